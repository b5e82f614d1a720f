"""The solver, the queue, and the hand-written derivatives."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxdif
from jaxdif import core
from jaxdif.core import estimators, padding, regression
from jaxdif.core.binary import Logistic
from tests.support import close, exam

pytestmark = pytest.mark.usefixtures("quick_compile", "x64")


def problem(model="4PL", seed=0):
    data = exam(800, seed=seed, c=0.2, d=0.9)
    x, counts = core.tabulate(data.iloc[:, :10].to_numpy(), (data["g"] == "B").to_numpy())
    design = jax.tree.map(jnp.asarray, core.logistic_design(model))
    return regression.Problem(jnp.tile(x[0], (2, 1)), counts[0], design, jnp.zeros((2, 4)))


START = np.array([0.2, 1.1, 0.1, 0.8, -0.3, 1.7, 0.3, 0.95])


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_equals_scipy_on_a_bounded_rosenbrock(seed):
    rng = np.random.default_rng(seed)
    lower, upper = rng.uniform(-2, 0.5, 4), rng.uniform(0.6, 2, 4)
    lower[0] = upper[0]
    function = core.with_derivatives(
        lambda x: jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
    )
    ours = core.minimize(function, jnp.full(4, 0.55), jnp.asarray(lower), jnp.asarray(upper))
    theirs = optimize.minimize(
        optimize.rosen,
        np.full(4, 0.55),
        jac=optimize.rosen_der,
        bounds=np.c_[lower, upper],
        tol=1e-14,
    )
    assert ours.converged
    close(ours.parameters, theirs.x, 1e-5)


def test_the_solver_owns_up_to_running_out_of_steps():
    slope = core.with_derivatives(lambda x: x[0])
    assert not core.minimize(
        slope, jnp.zeros(1), jnp.full(1, -jnp.inf), jnp.ones(1), max_steps=20
    ).converged


@pytest.mark.parametrize("loss", ["ml", "nls", "complete"])
def test_hand_derivatives_equal_autodiff(loss):
    family, (x, counts, *_) = Logistic(loss), problem()
    curve, x, counts = jnp.asarray(START[:4]), x[0], counts[0]
    counts = family.styles(curve * 1.1, x, counts) if loss == "complete" else counts
    expected = core.with_derivatives(lambda curve: family.terms(curve, x, counts).value.sum())(
        curve
    )
    for ours, theirs in zip(family.derivatives(curve, x, counts), expected):
        close(ours, theirs, 1e-9)
    if loss != "complete":
        close(expected[0], jnp.sum(counts * family.losses(curve, x)))


@pytest.mark.parametrize("sweep", [estimators.em_sweep, estimators.plf_sweep])
@pytest.mark.parametrize("model", ["4PL", "4PLcgd", "3PLcg"])
def test_plain_sweeps_are_monotone(sweep, model):
    fit = problem(model)

    def step(point, _):
        return sweep(Logistic(), fit, point), regression.objective(Logistic(), fit)(point)[0]

    losses = jax.lax.scan(step, jnp.clip(START, *fit.design[1:]), length=60)[1]
    assert (np.diff(losses) <= 1e-9).all()
    assert losses[-1] < losses[0] - 1


def test_an_em_sweep_has_the_closed_form_asymptotes():
    fit = problem()
    styles = (
        Logistic()
        .styles(START.reshape(2, 4), np.asarray(fit.x), np.asarray(fit.counts))
        .sum(axis=1)
    )
    after = estimators.em_sweep(Logistic(), fit, jnp.asarray(START)).reshape(2, 4)
    close(
        after[:, 2:],
        np.c_[styles[:, 0], styles[:, :3].sum(axis=1)] / styles.sum(axis=1, keepdims=True),
        1e-7,
    )


@pytest.mark.parametrize(("width", "count"), [(1, 7), (3, 7), (4, 2)])
def test_the_queue_equals_separate_runs(width, count):
    jobs = [
        estimators.Job(problem(seed=seed), START, np.int32(200), np.float64(0), np.float64(0.01))
        for seed in range(7)
    ]
    jobs = jax.tree.map(lambda *a: jnp.stack(a), *jobs)
    queued = estimators.solve_queue(Logistic(), "newton", width, jobs, jnp.int32(count))
    alone = jax.vmap(lambda job: estimators.solve(Logistic(), "newton", job))(jobs)
    close(queued.value[:count], alone.value[:count])
    assert (queued.steps[:count] > 0).all() and (queued.steps[count:] == 0).all()


def test_buckets():
    sizes = np.array([padding.bucket(n) for n in range(1, 20_000)])
    assert (sizes >= np.arange(1, 20_000)).all() and len(set(sizes)) < 25


def test_the_public_core_batches_over_data_sets_and_equals_the_pandas_layer():
    sets = [exam(seed=seed, c=0.15) for seed in range(3)]
    responses, group = (
        np.stack([d.iloc[:, :10] for d in sets]),
        np.stack([d["g"] == "B" for d in sets]),
    )
    full, null = core.logistic_design("3PLcg"), core.logistic_design("3PLcg", shared="abcd")

    def run(responses, group):
        x, counts = core.tabulate(responses, group)
        test = core.logistic_test(x, counts, full, null)
        return test.p_value, core.logistic_covariance(x, counts, full, test.full)

    p_values, covariance = jax.jit(run)(responses, group)
    close(jax.jit(jax.vmap(run))(responses, group)[0], p_values)
    results = [jaxdif.logistic(data, "g", model="3PLcg") for data in sets]
    close(p_values, [result.tidy()["p_value"] for result in results], 1e-6)
    close(np.sqrt(covariance[0, 0, 0, 1, 0, 1]), results[0].coef()["std_error"][1], 1e-6)


@pytest.mark.parametrize("method", ["ml", "nls", "em", "plf"])
def test_the_core_follows_its_inputs_dtype_and_ignores_padding(method):
    x, counts, design, _ = problem("3PLcg")
    double = core.fit_logistic(x, counts, design, method=method)
    x, counts = jnp.pad(x, ((0, 0), (0, 5))), jnp.pad(counts, ((0, 0), (0, 5), (0, 0)))
    single = core.fit_logistic(x.astype("float32"), counts, design, method=method)
    assert single.curves.dtype == "float32" and single.solution.converged
    close(single.curves, double.curves, 0.01)


def test_importing_and_running_change_no_jax_setting():
    script = (
        "import jax, sys; before = dict(jax.config.values); import jaxdif, jaxdif.core;"
        "assert 'pandas' not in sys.modules;"
        "jaxdif.logistic(jaxdif.read('examples/exam.csv'), 'gender'); assert before == jax.config.values"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
