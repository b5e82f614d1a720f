"""20 million people by 40 items from Parquet, in a process of its own to measure peak memory."""

import subprocess
import sys
import tempfile

import jaxdif
from benchmarks.measure import clock, line, once, peak_memory, simulated


def write(path):
    import pyarrow
    from pyarrow import parquet

    million = pyarrow.Table.from_pandas(simulated(1_000_000, 40))
    with parquet.ParquetWriter(path, million.schema) as writer:
        for _ in range(20):
            writer.write_table(million)


if len(sys.argv) > 1:
    seconds = once(lambda: jaxdif.logistic(sys.argv[1], "group", model="4PL").tidy())
    line(
        "4PL by ML, 20,000,000 x 40 (int64) from Parquet",
        f"first call {clock(seconds)}, process peak {peak_memory():.2f} GB",
    )
else:
    with tempfile.TemporaryDirectory() as folder:
        write(f"{folder}/data.parquet")
        subprocess.run([sys.executable, "-m", __spec__.name, f"{folder}/data.parquet"], check=True)
