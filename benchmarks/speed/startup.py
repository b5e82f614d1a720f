"""Whole processes: a command with an empty and a filled cache, beside importing JAX and pandas."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.measure import DATA, clock, line, once, versus


def process(*arguments, **environment):
    return once(
        lambda: subprocess.run(
            arguments, env=os.environ | environment, check=True, capture_output=True
        )
    )


def main():
    file, group = (
        ((DATA / "gmat.csv"), ["group", "--exclude", "criterion"])
        if DATA.exists()
        else ("examples/exam.csv", ["gender"])
    )
    command = sys.executable, "-m", "jaxdif", "logistic", file, "--model", "4PL", "--group", *group
    rounds = []
    for _ in range(7):  # in turns, so that a busy moment falls on all alike
        with tempfile.TemporaryDirectory() as cache:
            first, second = (process(*command, JAXDIF_CACHE=cache) for _ in range(2))
        rounds.append(
            (
                process(sys.executable, "-c", "import jax, pandas"),
                first,
                second,
                process(*command[:3], "--help"),
            )
        )
    imports, *others = map(statistics.median, zip(*rounds))
    line("import jax, pandas", clock(imports))
    for label, seconds in zip(
        ("4PL by ML, first run ever", "4PL by ML, filled cache", "jaxdif --help"), others
    ):
        line(label, f"{clock(seconds)}: {seconds / imports:.2f} times the imports")
    script = (
        f"library(difNLR); d <- read.csv('{file}'); "
        "difNLR(d[1:20], d$group, focal.name = 1, model = '4PL')"
    )
    try:
        theirs = process("Rscript", "-e", script)
    except (OSError, subprocess.CalledProcessError):
        theirs = None
    versus("R's whole process with difNLR nls, against the filled cache", theirs, others[1])


main()
