"""The derivatives of the core's fits, against central differences of refits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdif import core
from tests.support import close

pytestmark = pytest.mark.usefixtures("x64")


def differences(function, point, step=1e-4):
    """The Jacobian of a function of a vector."""
    moves = step * np.eye(len(point))
    columns = [function(point + move) - function(point - move) for move in moves]
    return np.stack(columns, axis=-1) / (2 * step)


def bounded_minimum(inputs):
    """Parameters that are free, on a lower bound, on an upper bound and fixed; and the value."""
    scale, floor, ceiling, fixed = inputs
    weights = jnp.arange(4.0)  # the root of its zero has an infinite slope

    def loss(p):
        coupling = scale * jnp.cosh(p.sum() - 1) + jnp.sqrt(weights) @ p / 10
        return jnp.sum((p - jnp.array([0.0, -3, 3, 0])) ** 2) + coupling

    lower = jnp.array([-jnp.inf, floor, -jnp.inf, fixed])
    upper = jnp.array([jnp.inf, jnp.inf, ceiling, fixed])
    solution = core.minimize(core.with_derivatives(loss), jnp.zeros(4), lower, upper)
    return jnp.append(solution.parameters, solution.value)


INPUTS = np.array([0.7, -1.0, 0.5, 0.3])


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_a_minimum_follows_its_objective_and_its_active_bounds(jacobian):
    refit = jax.jit(bounded_minimum)
    close(refit(INPUTS)[1:4], INPUTS[1:], 1e-15)
    close(jacobian(refit)(INPUTS), differences(refit, INPUTS), 1e-6)


def test_the_value_has_batched_gradients_and_second_derivatives():
    def value(inputs):
        return bounded_minimum(inputs)[-1]

    batch = np.stack([INPUTS, INPUTS - [0, 5, 0, 0]])  # the second leaves its lower bound
    gradients = jax.jit(jax.vmap(jax.grad(value)))
    refit = jax.jit(value)
    close(gradients(batch), [differences(refit, inputs) for inputs in batch], 1e-6)
    expected = differences(lambda inputs: gradients(np.stack([inputs, inputs]))[0], INPUTS)
    close(jax.jit(jax.hessian(value))(INPUTS), expected, 1e-6)


def cells(inputs):
    """Two groups' cells. The second group's lower asymptote is estimated at its bound of 0."""
    stretch, tilt = inputs
    x = jnp.linspace(-2, 2, 7)
    right = jnp.array([[13.0, 14, 18, 27, 38, 45, 48], [0.5, 2, 12, 26, 35, 42, 45]])
    right = right * (1 + tilt * jnp.cos(x)[None])
    return x + stretch * x**2, jnp.stack([50 - right, right], axis=-1)


@pytest.mark.parametrize("method", ["nls", "em"])
def test_a_logistic_fit_follows_its_cells(method):
    def fitted(inputs):
        fit = core.fit_logistic(*cells(inputs), core.logistic_design("3PL"), method=method)
        return jnp.append(fit.curves, jnp.stack([fit.loglik, fit.solution.value]))

    refit = jax.jit(fitted)
    assert refit(np.zeros(2))[2] > 0 == refit(np.zeros(2))[6]
    close(jax.jit(jax.jacrev(fitted))(np.zeros(2)), differences(refit, np.zeros(2)), 1e-4)


@pytest.mark.slow
def test_a_likelihood_ratio_test_has_batched_gradients():
    full, null = core.logistic_design("2PL"), core.logistic_design("2PL", shared="abcd")

    def evidence(inputs):
        test = core.logistic_test(*cells(inputs), full, null)
        return test.statistic + jnp.log(test.p_value)

    batch = np.array([[0.0, 0.0], [0.05, -0.1]])
    refit = jax.jit(evidence)
    expected = [differences(refit, inputs) for inputs in batch]
    close(jax.jit(jax.vmap(jax.grad(evidence)))(batch), expected, 1e-5)


def test_a_root_follows_its_data_its_weights_and_what_its_equations_close_over():
    def root(inputs):
        estimator = core.MEstimator(
            lambda m, y, w: (w @ jnp.tanh(inputs[0] * (y - m)))[None], lambda y, w: y.mean()[None]
        )
        return estimator.root(inputs[1:4], inputs[4:])[0]

    inputs = np.array([0.5, 1.0, 2.0, 4.0, 1.0, 2.0, 0.5])
    close(jax.jit(jax.grad(root))(inputs), differences(jax.jit(root), inputs), 1e-6)


@pytest.mark.parametrize("method", ["robust", "haebara"])
def test_a_link_and_its_error_follow_the_item_parameters(method):
    rng = np.random.default_rng(0)
    first = rng.normal(0, 0.5, (5, 2))
    second = first + rng.normal(0.2, 0.1, (5, 2))

    def link(second):
        scales = core.link_scales([first, second.reshape(5, 2)])
        linked = core.link_parameters(core.Linking(core.LinkMethod(method)), scales)
        return jnp.append(linked.estimate, linked.linking)

    expected = differences(jax.jit(link), second.ravel(), step=1e-5)
    close(jax.jit(jax.jacrev(link))(second.ravel()), expected, 1e-6)
