"""Millions of people by 40 items from Parquet, each job in a process of its own for its memory."""

import subprocess
import sys
import tempfile

import jaxdif
from benchmarks.measure import clock, line, once, peak_memory, simulated

JOBS = {
    "4PL by ML": (20, lambda path: jaxdif.logistic(path, "group", model="4PL")),
    "calibrate": (5, lambda path: jaxdif.calibrate(path, "group")),
}


def write(path, millions):
    import pyarrow
    from pyarrow import parquet

    million = pyarrow.Table.from_pandas(simulated(1_000_000, 40))
    with parquet.ParquetWriter(path, million.schema) as writer:
        for _ in range(millions):
            writer.write_table(million)


if len(sys.argv) > 1:
    name, path = sys.argv[1:]
    millions, job = JOBS[name]
    seconds = once(lambda: job(path).tidy())
    line(
        f"{name}, {millions},000,000 x 40 (int64) from Parquet",
        f"first call {clock(seconds)}, process peak {peak_memory():.2f} GB",
    )
else:
    for name, (millions, _) in JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/data.parquet"
            write(path, millions)
            subprocess.run([sys.executable, "-m", __spec__.name, name, path], check=True)
