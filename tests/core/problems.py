"""A small logistic regression, for the tests of the parts that fit it."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxdif import core
from jaxdif.core.regression import Problem
from tests.support import exam

START = np.array([0.2, 1.1, 0.1, 0.8, -0.3, 1.7, 0.3, 0.95])
"""Both groups' (b0, b1, c, d), well inside their bounds and far from the optimum."""


@functools.cache
def responses(seed=0):
    return exam(800, seed=seed, c=0.2, d=0.9)


def problem(model="4PL", seed=0):
    """The first item of the `responses`."""
    data = responses(seed)
    focal = (data["g"] == "B").to_numpy()
    x, counts = jax.jit(core.tabulate)(data.iloc[:, :10].to_numpy(), focal)
    design = jax.tree.map(jnp.asarray, core.logistic_design(model))
    return Problem(jnp.tile(x[0], (2, 1)), counts[0], design, precision=jnp.zeros((2, 4)))
