"""Whole processes, with an empty and with a filled cache, beside importing JAX and pandas."""

import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks.measure import DATA, clock, line, once

ROUNDS = 7
FILE, GROUP = DATA / "gmat.csv", "group"
if not FILE.exists():
    FILE, GROUP = "examples/exam.csv", "gender"

SCRIPT = f"""
import jaxdif
data = jaxdif.read({str(FILE)!r})
items = [name for name in data if name.startswith("Item")]
print(jaxdif.logistic(data, {GROUP!r}, items=items, model="4PL").tidy())
"""
IMPORTS = ["-c", "import jax, pandas"]
ON_FILE = [FILE, "--group", GROUP, "--items", "Item*"]
COMPILING = {
    'Python, logistic(model="4PL")': ["-c", SCRIPT],
    "jaxdif audit": ["-m", "jaxdif", "audit", *ON_FILE],
    "jaxdif calibrate": ["-m", "jaxdif", "calibrate", *ON_FILE],
}
OTHERS = {
    "jaxdif mantel-haenszel": ["-m", "jaxdif", "mantel-haenszel", *ON_FILE],
    "jaxdif --help": ["-m", "jaxdif", "--help"],
}


def process(arguments, cache="off"):
    environment = os.environ | {"JAXDIF_CACHE": cache}
    command = [sys.executable, *arguments]
    return once(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))


def one_round():
    """Each job's seconds, with those of the imports next to it, since a machine's speed drifts."""
    for name, arguments in COMPILING.items():
        with tempfile.TemporaryDirectory() as cache:
            first = process(arguments, cache)
            imports = process(IMPORTS)
            yield f"{name}, first time ever", first, imports
            yield f"{name}, filled cache", process(arguments, cache), imports
    imports = process(IMPORTS)
    for name, arguments in OTHERS.items():
        yield name, process(arguments), imports
    yield "import jax, pandas", imports, imports


def main():
    for rounds in zip(*(list(one_round()) for _ in range(ROUNDS))):
        seconds = statistics.median(own for _, own, _ in rounds)
        ratio = statistics.median(own / imports for _, own, imports in rounds)
        line(rounds[0][0], f"{clock(seconds)}: {ratio:.2f} times the imports")


main()
