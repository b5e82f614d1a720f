"""null="irt" at 40,000 x 20 beside the first release, in fresh processes that take turns."""

import json
import tempfile
from pathlib import Path

import numpy as np

import jaxdif
from benchmarks import release
from benchmarks.measure import clock, line, versus

ROUNDS = 3
DATA_SETS = 3
CASES = ("first call, with importing jaxdif and JAX", "warm, new data", "warm, the same data again")
# It prints the wall and the processor time of each case. The same data find their latent fit.
RACE = """
import json, sys, time, numpy, pandas
first, *others = map(pandas.read_pickle, sys.argv[2:])

def timed(data):
    start = numpy.array([time.perf_counter(), time.process_time()])
    import jaxdif
    getattr(jaxdif, sys.argv[1])(data, "group", null="irt").tidy()
    return [time.perf_counter(), time.process_time()] - start

cases = [first], others, [first] * 7
print(json.dumps([numpy.median([timed(data) for data in own], axis=0).tolist() for own in cases]))
"""


def written(folder):
    files = [Path(folder) / f"{seed}.pickle" for seed in range(DATA_SETS)]
    for seed, file in enumerate(files):
        data, _ = jaxdif.simulate(40_000, 20, model="3PL", gap=1, dif=0.3, n_dif=3, seed=seed)
        data.to_pickle(file)
    return files


def race(name, files, old):
    packages = [release.ROOT] if old is None else [release.ROOT, old]
    rounds = [
        [json.loads(release.output(package, RACE, name, *files)) for package in packages]
        for _ in range(ROUNDS)
    ]
    for case, (ours, *theirs) in zip(CASES, np.median(rounds, axis=0).swapaxes(0, 1)):
        line(f"{name}: {case}", f"{clock(ours[0])}, processor {clock(ours[1])}")
        wall, processor = theirs[0] if theirs else (None, None)
        versus(f"the release {release.FIRST}", wall, ours[0])
        versus("its processor time", processor, ours[1])


def main():
    with tempfile.TemporaryDirectory() as folder, release.unpacked(release.FIRST) as old:
        files = written(folder)
        for name in ("logistic", "mantel_haenszel", "nonparametric"):
            race(name, files, old)


main()
