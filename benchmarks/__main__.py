"""Run benchmarks by name, each in a fresh process, so that its first call is cold."""

import argparse
import pkgutil
import subprocess
import sys
from pathlib import Path


def modules(folder):
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / folder)])]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(modules('speed'))}")
    for name in parser.parse_args().names or modules("speed"):
        print(f"\n## {name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.speed.{name}"], check=True)


main()
