"""How programs are compiled: at which level, and side by side."""

import threading
from unittest import mock

import numpy as np
import pytest

import jaxdif
from jaxdif.runtime import programs


@pytest.fixture(autouse=True)
def nothing_compiled(monkeypatch, shared_programs):
    jaxdif.disable_cache()
    monkeypatch.setattr(programs, "_programs", {})


def doubled(x):
    return {"twice": 2 * x}


def summed(found):
    return found["twice"].sum()


def both(dtype="float64"):
    return programs.call(summed, (), (programs.call(doubled, (), (np.ones(3),), dtype),), dtype)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_rehearsal_compiles_programs_that_feed_each_other_side_by_side(monkeypatch, dtype):
    compile_program = programs._compile
    both_under_way = threading.Barrier(2, timeout=60)
    spy = mock.Mock(side_effect=lambda *own: (both_under_way.wait(), compile_program(*own))[1])
    monkeypatch.setattr(programs, "_compile", spy)
    with programs.rehearsal():
        assert both(dtype) == 0
    assert both(dtype) == 6
    assert spy.call_count == 2


def test_a_rehearsal_ends_at_a_program_that_is_there():
    both()
    with programs.rehearsal():
        both()
        pytest.fail("It went on.")
    assert both() == 6


def test_an_error_in_a_rehearsal_is_left_to_the_real_call():
    with programs.rehearsal():
        programs.call(summed, (), ({},))
    with pytest.raises(KeyError, match="twice"):
        programs.call(summed, (), ({},))


def test_only_a_small_minor_program_is_left_unoptimised(monkeypatch):
    spy = mock.Mock(wraps=programs._compile)
    monkeypatch.setattr(programs, "_compile", spy)
    for size, minor in [(3, True), (3, False), (100_000, True)]:
        programs.call(doubled, (), (np.ones(size),), build=programs.Build(minor=minor))
    assert [call.args[1] for call in spy.call_args_list] == ["quick", "usual", "usual"]
