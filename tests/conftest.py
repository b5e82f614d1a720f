"""Strict JAX, so that a silent broadcast or cast fails a test."""

import os

import jax
import pytest

from jaxdif.runtime import cache

jax.config.update("jax_numpy_rank_promotion", "raise")
# The suite is mostly compilation, which this shortens by a quarter.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
)


@pytest.fixture(autouse=True, scope="session")
def programs_folder(tmp_path_factory):
    """The workers of one run share their compiled programs, and leave the user's cache alone."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "programs"
    folder.mkdir(mode=0o700, exist_ok=True)
    os.environ["JAXDIF_CACHE"] = str(folder)
    return folder


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def shared_programs(monkeypatch, programs_folder):
    """A test that chooses another folder must not pass it on to the next."""
    monkeypatch.setattr(cache, "_folder", programs_folder)


@pytest.fixture
def quick_compile():
    """For tests that compile many programs and run each once."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
