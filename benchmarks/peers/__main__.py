"""Time each job beside its peers, in a fresh process, and print one Markdown table."""

import argparse
import multiprocessing
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor

from benchmarks.peers.comparison import compare, without_times
from benchmarks.peers.jobs import JOBS

HEADINGS = ("Job", "Warm", "First", "Peer", "Peer's time", "Times faster, warm")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(JOBS)}")
    names = parser.parse_args().names or list(JOBS)
    if unknown := [name for name in names if name not in JOBS]:
        parser.error(f"no job {unknown[0]!r}; choose from {', '.join(JOBS)}")

    rows = []
    has_failed = False
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            try:
                rows += fresh.submit(compare, name).result()
            except Exception:  # the other jobs' minutes are not lost
                traceback.print_exc()
                rows += without_times(JOBS[name], "failed")
                has_failed = True

    print()
    for row in (HEADINGS, ["---"] * len(HEADINGS), *rows):
        print(f"| {' | '.join(row)} |")
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
