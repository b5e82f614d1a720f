"""The bounded Newton solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxdif import core
from tests.support import close

pytestmark = pytest.mark.usefixtures("x64")


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@jax.jit
def minimize_rosenbrock(start, lower, upper):
    return core.minimize(core.with_derivatives(rosenbrock), start, lower, upper)


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_equals_scipy_on_a_bounded_rosenbrock(seed):
    rng = np.random.default_rng(seed)
    lower = rng.uniform(-2, 0.5, 4)
    upper = rng.uniform(0.6, 2, 4)
    lower[0] = upper[0]
    start = np.full(4, 0.55)
    ours = minimize_rosenbrock(start, lower, upper)
    theirs = optimize.minimize(
        optimize.rosen, start, jac=optimize.rosen_der, bounds=np.c_[lower, upper], tol=1e-14
    )
    assert ours.converged
    close(ours.parameters, theirs.x, 1e-5)


def test_the_solver_owns_up_to_running_out_of_steps():
    slope = core.with_derivatives(lambda x: x[0])
    ended = core.minimize(slope, jnp.zeros(1), jnp.full(1, -jnp.inf), jnp.ones(1), max_steps=20)
    assert not ended.converged
