"""A checkpoint is known by all that defines it."""

import functools
import subprocess
import sys
import threading

import pytest

import jaxdif
from jaxdif.simulation import checkpoints, studies
from tests.support import ROOT

PREAMBLE = """
import dataclasses, enum, functools, types, typing
import jax, numpy as np, pandas as pd, jaxdif
from scipy.special import expit
"""
# Each defines ``generate`` in a way that depends on SHIFT.
GENERATORS = [
    "generate = functools.partial(jaxdif.simulate, dif=SHIFT)",
    "generate = lambda **k: jaxdif.simulate(dif=SHIFT, **k)",
    "def generate(dif=SHIFT, **k): return jaxdif.simulate(dif=dif, **k)",
    "def generate(*, dif=SHIFT, **k): return jaxdif.simulate(dif=dif, **k)",
    "generate = (lambda dif: lambda **k: jaxdif.simulate(dif=dif, **k))(SHIFT)",
    "dif = SHIFT\ndef inner(): return [dif for _ in 'a']\ndef generate(): return inner(), generate",
    "x = np.zeros(5000); x[2500] = SHIFT\ndef generate(): return expit(x), np.exp(x)",
    "x = pd.DataFrame({'b': [0, SHIFT], 'c': pd.Categorical(['p', 'q'])})\ngenerate = lambda: x",
    "x = pd.Series([1], ['SHIFT'])\ngenerate = lambda: x",
    "x = {'p', 'q', 'r', 'SHIFT'}\ngenerate = lambda: x",
    "x = np.random.default_rng(int(10 * SHIFT))\ngenerate = lambda: x",
    "@dataclasses.dataclass\nclass G:\n dif: float\n def __call__(self): ...\ngenerate = G(SHIFT)",
    "class G:\n @property\n def dif(self): return SHIFT\n def run(self): ...\ngenerate = G().run",
    "class G(typing.NamedTuple):\n dif: float = SHIFT\ngenerate = G()",
    "class G(enum.Enum):\n DIF = SHIFT\ngenerate = lambda: G.DIF",
    "@functools.cache\ndef dif(): return SHIFT\ngenerate = lambda: dif()",
    "@jax.jit\ndef dif(): return SHIFT\ngenerate = lambda: dif()",
    "own = types.ModuleType('own'); own.dif = SHIFT\ngenerate = lambda: own.dif",
    "@functools.wraps(jaxdif.simulate)\ndef generate(): return SHIFT",
]


def digest_of(source, shift):
    scope = {"__name__": "__main__"}
    exec(PREAMBLE + source.replace("SHIFT", str(shift)), scope)
    return checkpoints.digest(scope["generate"])


@pytest.mark.parametrize("source", GENERATORS)
def test_generators_are_the_same_only_if_all_that_they_use_is(source):
    assert digest_of(source, 0.2) == digest_of(source, 0.2) != digest_of(source, 1.5)


def test_another_process_knows_them_again():
    script = (
        "from tests.simulation.test_checkpoints import *\n"
        "print(*(digest_of(source, 0.2) for source in GENERATORS))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == [digest_of(source, 0.2) for source in GENERATORS]


def table(methods="mantel_haenszel", **keywords):
    return jaxdif.study({"n": 600, "items": 6}, methods, 4, **keywords).tidy()


def test_a_study_resumes_only_with_the_same_generator(tmp_path, monkeypatch):
    def generator(dif):
        return functools.partial(jaxdif.simulate, dif=dif)

    fair = table(generate=generator(0.01), checkpoint=tmp_path)
    unfair = table(generate=generator(1.5), checkpoint=tmp_path)
    assert unfair.equals(table(generate=generator(1.5))) and not unfair.equals(fair)
    monkeypatch.setattr(studies, "_run_chunk", lambda *_: pytest.fail("A chunk ran again."))
    assert table(generate=generator(0.01), checkpoint=tmp_path).equals(fair)


def test_a_function_among_a_methods_keywords_is_part_of_the_checkpoint(tmp_path):
    for weighting in (lambda x: 1.0, lambda x: x, lambda x: x):
        table({"nonparametric": {"weighting": weighting}}, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_generator_that_cannot_be_known_again_gets_no_checkpoint(tmp_path):
    lock = threading.Lock()

    def generate(**condition):
        with lock:
            return jaxdif.simulate(**condition)

    with pytest.warns(jaxdif.JaxdifWarning, match="No checkpoint.*lock"):
        assert table(generate=generate, checkpoint=tmp_path).equals(table())
    assert not list(tmp_path.iterdir())


def test_a_method_is_never_taken_for_another_of_its_name():
    lenient = functools.partial(jaxdif.mantel_haenszel, alpha=0.5)
    assert table({"MH": lenient}).equals(table({"MH": ("mantel_haenszel", {"alpha": 0.5})}))
    assert table([lenient]).index.tolist() == ["mantel_haenszel(alpha=0.5)"]

    def mantel_haenszel(data, group):
        return lenient(data, group)

    with pytest.raises(jaxdif.InputError, match="another function"):
        table(mantel_haenszel)


def test_a_study_has_no_reference_group():
    result = jaxdif.study({"n": 600, "items": 6}, jaxdif.mantel_haenszel, 2)
    assert not hasattr(result, "reference")
    with pytest.raises(jaxdif.InputError, match="no reference group"):
        _ = result.reference
