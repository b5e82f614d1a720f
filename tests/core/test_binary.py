"""The hand-written derivatives of the logistic curve's losses."""

import jax
import jax.numpy as jnp
import pytest

from jaxdif import core
from jaxdif.core.binary import Logistic
from tests.core.problems import START, problem
from tests.support import close

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("loss", ["ml", "nls", "complete"])
def test_hand_derivatives_equal_autodiff(loss):
    family = Logistic(loss)
    fit = problem()
    curve = jnp.asarray(START[:4])
    x = fit.x[0]
    counts = fit.counts[0]
    if loss == "complete":
        counts = family.styles(curve * 1.1, x, counts)

    by_autodiff = core.with_derivatives(lambda curve: family.terms(curve, x, counts).value.sum())
    expected = jax.jit(by_autodiff)(curve)
    for ours, theirs in zip(jax.jit(family.derivatives)(curve, x, counts), expected):
        close(ours, theirs, 1e-9)
    if loss != "complete":
        close(expected[0], jnp.sum(counts * family.losses(curve, x)))
