"""The core must follow its inputs' dtype, so here any implicit cast between dtypes is an error."""

import jax
import pytest


@pytest.fixture(autouse=True)
def strict_dtypes():
    """A global setting, since a context manager would not reach the engine's worker threads."""
    before = jax.config.jax_numpy_dtype_promotion
    jax.config.update("jax_numpy_dtype_promotion", "strict")
    yield
    jax.config.update("jax_numpy_dtype_promotion", before)
