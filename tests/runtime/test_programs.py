"""At which level programs are compiled."""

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


def test_only_a_small_minor_program_is_left_unoptimised(monkeypatch):
    spy = mock.Mock(wraps=programs._compile)
    monkeypatch.setattr(programs, "_compile", spy)
    for size, minor in [(3, True), (3, False), (100_000, True)]:
        programs.call(doubled, (), (np.ones(size),), build=programs.Build(minor=minor))
    assert [call.args[1] for call in spy.call_args_list] == ["quick", "usual", "usual"]
