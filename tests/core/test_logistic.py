"""The public logistic functions of the core, and their agreement with the pandas layer."""

import functools

import jax
import numpy as np
import pytest

import jaxdif
from jaxdif import core
from tests.core.problems import problem, responses
from tests.support import close, exam

pytestmark = pytest.mark.usefixtures("x64")
METHODS = ["ml", "nls", "em", "plf"]

fit_logistic = jax.jit(core.fit_logistic, static_argnames="method")


@functools.cache
def first_item(method):
    item = problem("3PLcg")
    return fit_logistic(item.x, item.counts, item.design, method=method)


def test_the_public_core_batches_over_data_sets_and_equals_the_pandas_layer():
    sets = [exam(seed=seed, c=0.15) for seed in range(3)]
    answers = np.stack([data.iloc[:, :10] for data in sets])
    group = np.stack([data["g"] == "B" for data in sets])
    full = core.logistic_design("3PLcg")
    null = core.logistic_design("3PLcg", shared="abcd")

    def run(answers, group):
        x, counts = core.tabulate(answers, group)
        test = core.logistic_test(x, counts, full, null)
        return test.p_value, core.logistic_covariance(x, counts, full, test.full)

    p_values, covariance = jax.jit(run)(answers, group)
    only_p_values = jax.jit(jax.vmap(lambda answers, group: run(answers, group)[0]))
    close(only_p_values(answers, group), p_values)
    results = [jaxdif.logistic(data, "g", model="3PLcg") for data in sets]
    close(p_values, [result.tidy()["p_value"] for result in results], 1e-6)
    close(np.sqrt(covariance[0, 0, 0, 1, 0, 1]), results[0].coef()["std_error"][1], 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_core_and_the_pandas_layer_agree_under_each_method(method):
    fit = first_item(method)
    result = jaxdif.logistic(responses(), "g", model="3PLcg", method=method)
    close(fit.loglik, result.tidy().loc["i0", "loglik"], 1e-6)

    # The table has the reference group's b0, b1 and c, then the focal group's differences.
    reference, focal = np.asarray(fit.curves)
    estimates = result.coef().query("item == 'i0'")["estimate"]
    close(np.r_[reference[:3], (focal - reference)[:2]], estimates, 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_core_follows_its_inputs_dtype_and_ignores_padding(method):
    item = problem("3PLcg")
    x = np.pad(item.x, ((0, 0), (0, 5))).astype("float32")
    counts = np.pad(item.counts, ((0, 0), (0, 5), (0, 0)))
    single = fit_logistic(x, counts, item.design, method=method)
    assert single.curves.dtype == "float32"
    assert single.solution.converged
    close(single.curves, first_item(method).curves, 0.01)
