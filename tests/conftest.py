"""Strict JAX, so that a silent broadcast or cast fails a test."""

import os

import jax
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    """Commands under test keep their compiled programs out of the user's cache."""
    os.environ["JAXDIF_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
