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
def private_cache(tmp_path_factory):
    """Commands under test keep their compiled programs out of the user's cache."""
    os.environ["JAXDIF_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def no_disk_cache(monkeypatch):
    """A command turns the cache on for its process, which must not reach the next test."""
    monkeypatch.setattr(cache, "_folder", None)


@pytest.fixture
def quick_compile():
    """For tests that compile many programs and run each once."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
