"""Run benchmarks by name, each in a fresh process. The table of peers comes last."""

import argparse
import pkgutil
import subprocess
import sys
import time
from pathlib import Path

SPEED = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / "speed")])]
PARTS = {name: f"benchmarks.speed.{name}" for name in SPEED} | {"peers": "benchmarks.peers"}
STUDIES = "The studies of error rates run one at a time: python -m benchmarks.studies.NAME."


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description=__doc__, epilog=STUDIES
    )
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(PARTS)}")
    names = parser.parse_args().names or list(PARTS)
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"no part {unknown[0]!r}; choose from {', '.join(PARTS)}")

    start = time.perf_counter()
    failed = []
    for name in sorted(names, key=lambda name: name == "peers"):
        print(f"\n## {name}, at minute {(time.perf_counter() - start) / 60:.1f}", flush=True)
        if subprocess.run([sys.executable, "-m", PARTS[name]]).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


main()
