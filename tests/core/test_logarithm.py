import jax
import numpy as np

from jaxdif.core.logarithm import log


def test_it_agrees_with_numpy_to_the_last_places(x64):
    rng = np.random.default_rng(0)
    edges = np.sqrt(2) ** np.arange(-4, 5)[:, None] * (1 + np.arange(-3, 4) * 2.0**-52)
    near_one = 1 + rng.normal(size=9999) * 10 ** rng.uniform(-15, -1, 9999)
    x = np.r_[np.exp(rng.uniform(-700, 700, 9999)), rng.random(9999), near_one, edges.ravel()]
    np.testing.assert_array_max_ulp(np.asarray(jax.jit(log)(x)), np.log(x), 3)


def test_what_is_not_finite_stays_so(x64):
    assert np.isnan(jax.jit(log)(np.array([np.nan, np.inf]))).all()


def test_it_has_derivatives(x64):
    assert jax.jit(jax.hessian(log))(4.0) == -1 / 16
