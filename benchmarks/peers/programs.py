"""How a peer is found and timed, in R or in Python."""

import dataclasses
import importlib.metadata
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Run(NamedTuple):
    """A call's seconds, and a figure of its result that shows it did the same job, if any."""

    seconds: float
    figure: float | None


@dataclasses.dataclass(frozen=True)
class InR:
    """A ``call`` on the items ``Y`` and the groups ``g``. Its value is ``fit`` in ``figure``.

    Starting R, loading the package, reading the data and ``setup`` are not timed.
    """

    package: str
    what: str
    call: str
    setup: str = ""
    figure: str = "NA"
    turns: int = 1

    def name(self, version: str) -> str:
        return " ".join(filter(None, ["R", self.package, version])) + f", {self.what}"

    def version(self) -> str | None:
        if not shutil.which("Rscript"):
            return None
        asked = ["Rscript", "-e", f"cat(format(packageVersion('{self.package}')))"]
        return subprocess.run(asked, capture_output=True, text=True).stdout.strip() or None

    def run(self, data: pd.DataFrame) -> Run:
        script = f"""
            suppressMessages(library({self.package}))
            d <- read.csv('data.csv'); Y <- d[names(d) != 'group']; g <- d$group
            {self.setup}
            seconds <- system.time(fit <- {self.call})[['elapsed']]
            cat('\\n', seconds, format({self.figure}, digits = 12))
        """
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder) / "data.csv", index=False)
            (Path(folder) / "peer.R").write_text(script)
            done = subprocess.run(["Rscript", "peer.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{self.call} failed in R:\n{done.stderr}")
        seconds, figure = done.stdout.split()[-2:]
        return Run(float(seconds), None if figure == "NA" else float(figure))


@dataclasses.dataclass(frozen=True)
class InPython:
    """A ``call`` on the data, which may return a figure. The median of the turns is a warm one."""

    title: str
    distribution: str
    what: str
    call: Callable[[pd.DataFrame], float | None]
    turns: int = 3

    def name(self, version: str) -> str:
        return " ".join(filter(None, [self.title, version])) + f", {self.what}"

    def version(self) -> str | None:
        try:
            return importlib.metadata.version(self.distribution)
        except importlib.metadata.PackageNotFoundError:
            return None

    def run(self, data: pd.DataFrame) -> Run:
        start = time.perf_counter()
        figure = self.call(data)
        return Run(time.perf_counter() - start, figure)


Peer = InR | InPython
