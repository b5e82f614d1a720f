"""The options that programs are compiled with."""

from unittest import mock

import jax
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


@pytest.fixture
def compilations(monkeypatch):
    """The calls of XLA's compiler, with their options."""
    spy = mock.create_autospec(jax.stages.Lowered.compile, side_effect=jax.stages.Lowered.compile)
    monkeypatch.setattr(jax.stages.Lowered, "compile", spy)
    return spy


def run_with(options, size=3):
    """Run a program as a process would that has not compiled it yet."""
    with mock.patch.multiple(programs, _CPU_OPTIONS={"usual": options}, _programs={}):
        return programs.call(doubled, (), (np.ones(size),))["twice"].tolist()


UNOPTIMISED = {"xla_backend_optimization_level": "0"}


def test_an_option_that_xla_lacks_is_dropped_alone_and_tried_once(compilations):
    options = {"xla_of_another_release": False} | UNOPTIMISED
    assert run_with(options) == [2, 2, 2]
    assert compilations.call_args.args[1] == UNOPTIMISED
    compilations.reset_mock()
    assert run_with(options, size=1) == [2]
    assert [call.args[1] for call in compilations.call_args_list] == [UNOPTIMISED]


def test_the_installed_xla_can_still_leave_a_program_unoptimised():
    assert UNOPTIMISED.items() <= programs._options("quick").items()


def test_the_cache_files_a_program_under_the_options_that_it_got(tmp_path):
    jaxdif.enable_cache(tmp_path / "cache")
    files = []
    for options in ({}, {"xla_of_another_release": False}, UNOPTIMISED):
        run_with(options)
        files.append(len(list((tmp_path / "cache").iterdir())))
    assert files == [1, 1, 2]


def test_an_error_of_the_compiler_is_raised_at_once(compilations):
    with pytest.raises(jax.errors.JaxRuntimeError, match="highest"):
        run_with({"xla_backend_optimization_level": "highest"})
    run_with(UNOPTIMISED)
    compilations.reset_mock()
    compilations.side_effect = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")
    with pytest.raises(jax.errors.JaxRuntimeError, match="RESOURCE_EXHAUSTED"):
        run_with(UNOPTIMISED)
    assert compilations.call_count == 1
