"""What a first call has to import. Each library that it spares is a wait that users feel."""

import gc
import subprocess
import sys

import jaxdif
from tests.support import ROOT

SCRIPT = """
import contextlib, io, sys, jaxdif
from jaxdif.cli import main

def tell():
    print(sorted({"jax", "equinox", "scipy.special"} & set(sys.modules)))

data = jaxdif.read("examples/exam.csv")
tell()
for name in ("mantel_haenszel", "sibtest", "standardization", "breslow_day", "delta_plot"):
    str(getattr(jaxdif, name)(data, "gender"))
jaxdif.mantel_haenszel(data, "gender", purify=True).contrasts()
with contextlib.redirect_stdout(io.StringIO()):
    main(["mantel-haenszel", "examples/exam.csv", "--group", "gender"], standalone_mode=False)
tell()
jaxdif.logistic
tell()
"""


def test_each_library_is_imported_only_when_it_is_needed():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == ["[]", "['scipy.special']", "['jax', 'scipy.special']"]


def test_loading_a_name_leaves_the_garbage_collector_as_it_was():
    frozen = gc.get_freeze_count()
    for switch in (gc.disable, gc.enable):
        switch()
        assert jaxdif.__getattr__("read") is jaxdif.read
        assert gc.isenabled() == (switch is gc.enable)
    assert (gc.get_freeze_count() > 0) == (frozen > 0)
