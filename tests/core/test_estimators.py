"""The sweeps of EM and PLF, the schedule, and the queue."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdif import core
from jaxdif.core import estimators, regression
from jaxdif.core.binary import Logistic
from jaxdif.core.estimators import StageJob, em_iteration, plf_iteration
from tests.core.problems import START, problem
from tests.support import close

pytestmark = pytest.mark.usefixtures("x64")


@functools.partial(jax.jit, static_argnums=0)
def losses_of_sweeps(sweep, fit):
    def step(point, _):
        loss = regression.objective(Logistic(), fit)(point).value
        return sweep(Logistic(), fit, point), loss

    start = jnp.clip(START, fit.design.lower, fit.design.upper)
    _, losses = jax.lax.scan(step, start, length=60)
    return losses


@pytest.mark.parametrize("sweep", [em_iteration, plf_iteration])
@pytest.mark.parametrize("model", ["4PL", "4PLcgd", "3PLcg"])
def test_plain_sweeps_are_monotone(sweep, model):
    losses = np.asarray(losses_of_sweeps(sweep, problem(model)))
    assert (np.diff(losses) <= 1e-9).all()
    assert losses[-1] < losses[0] - 1


def test_an_em_sweep_has_the_closed_form_asymptotes():
    fit = problem()
    styles = Logistic().styles(START.reshape(2, 4), np.asarray(fit.x), np.asarray(fit.counts))
    shares = styles.sum(axis=1) / styles.sum(axis=(1, 2))[:, None]
    after = jax.jit(em_iteration, static_argnums=0)(Logistic(), fit, START).reshape(2, 4)
    close(after[:, 2], shares[:, 0], 1e-7)
    close(after[:, 3], shares[:, :3].sum(axis=1), 1e-7)


def test_em_starts_with_its_free_asymptotes_off_their_bounds():
    design = core.logistic_design("3PL")
    on_bounds = np.tile([0.5, 2.0, 0.0, 1.0], 2)
    sweeps, newton = estimators.stages("em")
    moved = sweeps.starting_point(on_bounds, design.lower, design.upper)
    close(moved, np.tile([0.5, 2.0, 0.001, 1.0], 2))
    close(newton.starting_point(on_bounds, design.lower, design.upper), on_bounds)


@jax.jit
def solve_separately(jobs):
    return jax.vmap(functools.partial(estimators.solve, Logistic(), "newton"))(jobs)


@pytest.mark.parametrize(("width", "count"), [(1, 7), (3, 7), (4, 2)])
def test_the_queue_equals_separate_runs(width, count):
    jobs = [
        StageJob(problem(seed=seed), START, np.int32(200), np.float64(0), np.float64(0.01))
        for seed in range(7)
    ]
    jobs = jax.tree.map(lambda *arrays: np.stack(arrays), *jobs)
    queue = jax.jit(functools.partial(estimators.solve_queue, Logistic(), "newton", width))
    queued = jax.device_get(queue(jobs, np.int32(count)))
    close(queued.value[:count], solve_separately(jobs).value[:count])
    assert (queued.steps[:count] > 0).all()
    assert (queued.steps[count:] == 0).all()
