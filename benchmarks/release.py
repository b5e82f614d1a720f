"""A release, taken from the repository's history, to race against in fresh processes."""

import compileall
import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIRST = "f7bc97f"
LATEST = "59e3504"


@contextlib.contextmanager
def unpacked(commit):
    """A folder that holds the release's package, or None if the history is not at hand."""
    archive = subprocess.run(["git", "archive", commit, "jaxdif"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        yield Path(folder)


def output(folder, script, *arguments):
    """What a script prints, with the package in this folder and no compiled programs on disk."""
    compileall.compile_dir(folder / "jaxdif", quiet=1)  # as an installation does
    with tempfile.TemporaryDirectory() as cache:
        return subprocess.run(
            [sys.executable, "-c", script, *arguments],
            cwd=folder,
            env=os.environ | {"JAXDIF_CACHE": cache, "PYTHONPATH": str(folder)},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
