"""Several devices, accelerators, single precision, and the cache of programs. Most need a process of their own."""

import json
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxdif
from jaxdif.core import programs
from tests.examples import ITEMS, RESULTS
from tests.support import close, exam

SCRIPT = """
import json, jax, jaxdif
from jaxdif.core import programs
data = jaxdif.simulate(600, 9, dif=0.6).data
tables = [
    jaxdif.logistic(data, "group", model="3PLcg").tidy()["statistic"],
    jaxdif.logistic(data, "group", se="bootstrap", n_boot=70).coef()["std_error"],
    jaxdif.nonparametric(data, "group", n_boot=1100).tidy()["p_value"],
    jaxdif.irt_lr(data, "group", anchor=["Item7", "Item8", "Item9"]).tidy()["statistic"][:6],
    jaxdif.study({"n": 300, "items": 8, "dif": 0.6}, "logistic", 20).tidy()["power"],
]
print(json.dumps([max(key[2] for key in programs._programs), [x for table in tables for x in table]]))
"""


def test_one_and_four_devices_agree():
    def run(devices):
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
        return json.loads(
            subprocess.run(
                [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, check=True
            ).stdout
        )

    (one, alone), (four, sharded) = run(1), run(4)
    assert (one, four) == (1, 4)
    close(sharded, alone, 1e-7)


def test_every_kernel_lowers_for_cuda_and_tpu_without_callbacks(monkeypatch):
    compile_, exported = programs._compile, set()

    def export_too(function, arguments):
        module = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments).mlir_module()
        assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|outfeed)", module)
        exported.add(function.func.__name__)
        return compile_(function, arguments)

    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "_compile", export_too)
    for name in ("ordinal", "nonparametric", "fit", "link"):
        RESULTS[name]()
    for method in ("em", "plf"):
        jaxdif.logistic(ITEMS, "g", model="3PL", method=method).coef()
    assert (
        jaxdif.calibrate(ITEMS.mask(np.eye(400, 6, dtype=bool) & (ITEMS.columns != "g")), "g")
        .eap.notna()
        .all()
    )
    assert exported == {"solve_queue", "_information", "_statistics", "newton", "persons", "link_parameters"}


@pytest.mark.parametrize(
    ("function", "keywords"),
    [("logistic", {"model": "3PLcg"}), ("nonparametric", {}), ("ordinal", {}), ("ml1", {})],
)
def test_single_precision_is_close(function, keywords):
    data = exam(3000, c=0.1)
    single, double = (
        getattr(jaxdif, function)(data, "g", dtype=dtype, **keywords).tidy()
        for dtype in ("float32", "float64")
    )
    assert (single["status"] == "ok").all() and single["dif"].equals(double["dif"])
    close(single["p_value"], double["p_value"], 0.005)
    assert any(dtype == np.float32 for key in programs._programs for _, dtype in key[4:])


def test_the_cache_saves_compiling_and_a_bad_one_costs_only_time(tmp_path):
    script = (
        "import jaxdif; from jaxdif.core import programs; jaxdif.enable_cache(); compile_, compiled = "
        "programs._compile, [];programs._compile = lambda *a: compiled.append(1) or compile_(*a); data = "
        "jaxdif.simulate(900, 17, groups=9).data;print(jaxdif.logistic(data, "
        "'group').tidy()['statistic'].sum(), len(compiled))"
    )

    def run(folder):
        environment = os.environ | {"JAXDIF_CACHE": str(folder)}
        done = subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
        )
        assert done.stderr == ""
        return done.stdout.split()

    statistic, compiled = run(cache := tmp_path / "cache")
    assert compiled == "1" and cache.stat().st_mode & 0o777 == 0o700
    assert run(cache) == [statistic, "0"]
    (file,) = cache.iterdir()
    file.write_bytes(file.read_bytes()[:-9] + b"corrupted")
    assert run(cache) == run(file / "below a file") == [statistic, "1"]
    cache.chmod(0o777)
    assert run(cache) == [statistic, "1"]
