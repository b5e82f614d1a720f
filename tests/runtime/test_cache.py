"""The cache of programs on disk, which is on unasked. Every `run` is a process of its own."""

import os
import shutil
import subprocess
import sys
import time
from unittest import mock

import jax
import numpy as np
import pytest

import jaxdif
from jaxdif.runtime import cache, programs
from tests.support import ROOT

SCRIPT = """
import importlib, jax, jaxdif, numpy
from jaxdif.runtime import programs

def counted(function, calls):
    return lambda *arguments: calls.append(1) or function(*arguments)

programs._lower = counted(programs._lower, traced := [])
programs._compile = counted(programs._compile, compiled := [])
print({job}, len(traced), len(compiled))
"""
ANALYSIS = (
    "jaxdif.logistic(jaxdif.simulate(900, 17, groups=9).data, 'group').tidy()['statistic'].sum()"
)
PROBE = "programs.call(importlib.import_module('{module}').kernel, (), (numpy.ones(()),))"


def run(job, cache, folder=ROOT):
    """The job's value, and how many programs were traced and compiled for it."""
    environment = os.environ | {"JAXDIF_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", SCRIPT.format(job=job)]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    value, traced, compiled = done.stdout.split()
    return float(value), int(traced), int(compiled)


@pytest.mark.slow
def test_a_second_process_neither_traces_nor_compiles(tmp_path):
    cache = tmp_path / "cache"
    statistic, _, compiled = run(ANALYSIS, cache)
    assert compiled == 1 and cache.stat().st_mode & 0o777 == 0o700
    assert run(ANALYSIS, cache) == (statistic, 0, 0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXDIF_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compiles(factor=2):
    """Whether a process that holds no program yet would compile this one. It must work anyway."""
    spy = mock.Mock(wraps=programs._compile)
    with mock.patch.multiple(programs, _compile=spy, _programs={}):
        assert programs.call(lambda x: factor * x, (), (np.ones(()),)) == factor
    return spy.called


def test_a_folder_that_is_unusable_or_open_to_others_costs_only_time(folder, monkeypatch, capfd):
    assert compiles() and not compiles()
    (file,) = folder.iterdir()
    file.chmod(0o666)
    assert compiles() and not compiles()
    folder.chmod(0o777)
    assert compiles() and compiles()
    monkeypatch.setenv("JAXDIF_CACHE", str(file / "below a file"))
    assert compiles() and compiles()
    assert capfd.readouterr().err == ""


def test_a_read_only_folder_still_serves_what_it_has(folder, monkeypatch):
    assert compiles(2)
    # Modes do not bind the superuser, so the system's refusal is mocked.
    for name in ("tempfile.mkstemp", "os.utime", "os.replace"):
        monkeypatch.setattr(name, mock.Mock(side_effect=PermissionError))
    assert not compiles(2)
    assert compiles(3) and compiles(3)


def test_a_write_that_fails_midway_leaves_nothing(folder, monkeypatch):
    monkeypatch.setattr("os.replace", mock.Mock(side_effect=OSError("No space left on device")))
    assert compiles()
    assert not list(folder.iterdir())


@pytest.mark.parametrize("damage", ["empty", "cut", "overwritten", "swapped"])
def test_a_damaged_file_is_replaced(folder, damage):
    assert compiles(2) and compiles(3)
    files = list(folder.iterdir())
    for file, other in zip(files, [file.read_bytes() for file in reversed(files)]):
        cut = file.read_bytes()[:-9]
        bodies = {"empty": b"", "cut": cut, "overwritten": cut + b"corrupted", "swapped": other}
        file.write_bytes(bodies[damage])
    assert compiles(2) and compiles(3)
    assert not compiles(2) and not compiles(3)


@pytest.mark.parametrize(
    ("name", "value"),
    [("jaxdif.runtime.cache._processor_features", lambda: "another"), ("jax.__version__", "9")],
)
def test_a_program_of_another_processor_or_version_is_not_taken(folder, monkeypatch, name, value):
    monkeypatch.setattr(cache, "_target", cache._target.__wrapped__)
    assert compiles()
    monkeypatch.setattr(name, value)
    assert compiles() and not compiles()


def test_the_cache_can_be_turned_off(folder, tmp_path, monkeypatch):
    jaxdif.disable_cache()
    assert compiles() and compiles()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXDIF_CACHE", "off")
    jaxdif.enable_cache()
    assert compiles() and compiles()
    assert not list(tmp_path.iterdir())
    jaxdif.enable_cache(folder)
    assert compiles() and not compiles()


def test_the_programs_used_longest_ago_make_room(folder, monkeypatch):
    assert compiles(2) and compiles(3)
    for file in folder.iterdir():
        os.utime(file, (0, 0))
    (folder / "notes.program").write_text("The user's own file.")
    size = max(file.stat().st_size for file in folder.iterdir())
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * size)
    assert not compiles(2) and compiles(5)
    assert not compiles(2) and not compiles(5) and compiles(3)
    assert (folder / "notes.program").exists()


def test_no_setting_of_jax_changes(folder):
    before = dict(jax.config.values)
    assert compiles() and not compiles()
    assert jax.config.values == before


def test_source_that_changed_under_a_running_process_gives_no_recipe(monkeypatch):
    monkeypatch.setattr(cache, "_sources", cache._sources.__wrapped__)
    monkeypatch.setattr("jaxdif._version.IMPORTED_AT", time.time())
    assert cache.recipe_key("kernel") is not None
    monkeypatch.setattr("jaxdif._version.IMPORTED_AT", 0)
    assert cache.recipe_key("kernel") is None


@pytest.mark.slow
def test_the_cache_follows_traced_code_in_any_folder_of_the_package(tmp_path):
    shutil.copytree(ROOT / "jaxdif", tmp_path / "jaxdif")
    source = tmp_path / "jaxdif" / "methods" / "probe.py"

    def probe():
        return run(PROBE.format(module="jaxdif.methods.probe"), tmp_path / "cache", tmp_path)

    def after_writing(body):
        source.write_text(f"def kernel(x):\n    return {body}\n")
        return probe()

    assert after_writing("2 * x") == (2, 1, 1)
    assert after_writing("3 * x") == (3, 1, 1)
    assert after_writing("3 * x  # the same program") == (3, 1, 0)
    assert probe() == (3, 0, 0)


@pytest.mark.slow
def test_the_cache_follows_traced_code_outside_the_package(tmp_path):
    for factor in (2, 3):
        (tmp_path / "probe.py").write_text(f"def kernel(x):\n    return {factor} * x\n")
        assert run(PROBE.format(module="probe"), tmp_path / "cache", tmp_path) == (factor, 1, 1)


def test_a_program_from_the_users_own_jax_cache_does_not_spoil_ours(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "jax"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    (tmp_path / "probe.py").write_text("def kernel(x):\n    return 2 * x + 1\n")
    # The first folder is filled along with JAX's cache, and the second while that is warm.
    again = "(jaxdif.enable_cache({!r}), programs._programs.clear(), jax.clear_caches(), {})[-1]"
    probe = PROBE.format(module="probe")
    jobs = [again.format(folder, probe) for folder in ("first", "first", "second", "second")]
    assert run(" + ".join(jobs), tmp_path / "cache", tmp_path) == (12, 4, 3)
    assert len(list((tmp_path / "first").iterdir())) == 1
    assert not list((tmp_path / "second").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other folders")
def test_the_usual_folder_is_the_systems(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXDIF_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jaxdif.enable_cache()
    assert [path.name for path in tmp_path.iterdir()] == ["jaxdif"]


def test_programs_that_differ_only_in_the_shape_of_an_unused_argument_are_kept_apart(tmp_path):
    def kernel(used, unused):
        return 2 * used

    jaxdif.enable_cache(tmp_path / "cache")
    assert [programs.call(kernel, (), (np.ones(()), np.ones(n))) for n in (2, 3)] == [2, 2]
