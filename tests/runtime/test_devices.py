"""Several devices, accelerators, and single precision. Some need a process of their own."""

import functools
import json
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxdif
from jaxdif.irt.mml import fit
from jaxdif.runtime import programs
from tests.examples import ITEMS, RESULTS
from tests.support import close, exam, told

SCRIPT = """
import json, jax, jaxdif
from jaxdif.runtime import programs
data = jaxdif.simulate(600, 9, dif=0.6).data
tables = [
    jaxdif.logistic(data, "group", model="3PLcg").tidy()["statistic"],
    jaxdif.logistic(data, "group", se="bootstrap", n_boot=70).coef()["std_error"],
    jaxdif.nonparametric(data, "group", n_boot=1100).tidy()["p_value"],
    jaxdif.irt_lr(data, "group", anchor=["Item7", "Item8", "Item9"]).tidy()["statistic"][:6],
    jaxdif.study({"n": 300, "items": 8, "dif": 0.6}, "logistic", 20).tidy()["power"],
]
devices = max(key.devices for key in programs._programs)
print(json.dumps([devices, [x for table in tables for x in table]]))
"""


@pytest.mark.slow
def test_one_and_four_devices_agree():
    def run(devices):
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
        return json.loads(
            subprocess.run(
                [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, check=True
            ).stdout
        )

    one, alone = run(1)
    four, sharded = run(4)
    assert (one, four) == (1, 4)
    close(sharded, alone, 1e-7)


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_and_tpu_without_callbacks(monkeypatch):
    obtain = programs._obtain
    exported = set()

    def export_too(signature, arguments):
        function = functools.partial(signature.kernel, *signature.static)
        module = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(
            *arguments
        ).mlir_module()
        assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|outfeed)", module)
        exported.add(signature.kernel.__name__)
        return obtain(signature, arguments)

    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(programs, "_obtain", export_too)
    for name in ("ordinal", "nonparametric", "fit", "link"):
        RESULTS[name]()
    for method in ("em", "plf"):
        jaxdif.logistic(ITEMS, "g", model="3PL", method=method).coef()
    monkeypatch.setattr(fit, "MOST_EXACT", 0)  # so EM, its steps and the probes are run
    assert len(told(lambda: jaxdif.ml1(ITEMS, "g", weights=1 + np.arange(400) % 2))[0].predict())
    assert exported == {
        "solve_queue",
        "_information",
        "_statistics",
        "e_step_kernel",
        "newton_step_kernel",
        "hessian_kernel",
        "eap_kernel",
        "gradient_kernel",
        "draw_kernel",
        "link_parameters",
    }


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
    assert any(dtype == np.float32 for key in programs._programs for _, dtype in key.shapes)
