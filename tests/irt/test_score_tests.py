"""The pieces of the score tests, against a literal likelihood, and traced as one function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import expit, logsumexp

from jaxdif.core import sweep
from jaxdif.irt.e_step import passes
from jaxdif.irt.e_step.likelihood import opg_e_step, without_padding
from jaxdif.irt.e_step.passes import BlockedResponses, EStepOptions
from jaxdif.irt.model.items import MODELS
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.irt.score_test import model as building
from jaxdif.irt.score_test.information import (
    NormalPrior,
    Parameters,
    item_information,
    louis_rescaling,
    quadratic_approximation,
)
from jaxdif.irt.score_test.lagrange_multiplier import (
    chi_square,
    each_item_freed,
    matrix_times_vector,
)
from jaxdif.irt.score_test.levenberg_marquardt import evaluate_likelihood
from jaxdif.irt.score_test.model import build_score_test_models
from jaxdif.runtime.batching import run_routine
from tests.latent_support import dense, described, responses_of
from tests.support import close, exam

ITEMS, PEOPLE = 6, 300
QUADRATURE = Quadrature(32, reach=5.2)
NODES = np.linspace(-5.2, 5.2, 32)


def set_up(seed=0):
    """A 2PL with normal traits, some answers missing, and a point with DIF."""
    rng = np.random.default_rng(seed)
    codes = exam(PEOPLE, ITEMS, seed=seed, gap=0.5).iloc[:, :-1].to_numpy(copy=True)
    codes[rng.random(codes.shape) < 0.1] = -1
    responses = responses_of(codes, groups=2)
    description = described(responses, [MODELS["2PL"]] * ITEMS, intercepts=True, slopes=True)
    (model,) = build_score_test_models([description], np.zeros(ITEMS, bool))
    point = Parameters(*(values + rng.normal(0, 0.1, values.shape) for values in model.start))
    return codes, BlockedResponses(responses), model, point


def logliks(codes, point):
    """Each person's, written out."""
    group = np.arange(len(codes)) % 2
    theta = point.trait[group, :1] + np.exp(point.trait[group, 1:]) * NODES
    slopes = point.common[:, 0] + point.dif[group, :, 1]
    intercepts = point.common[:, 1] + point.dif[group, :, 0]
    right = expit(slopes[..., None] * theta[:, None] + intercepts[..., None])
    chances = np.select([codes[..., None] == 1, codes[..., None] == 0], [right, 1 - right], 1)
    prior = -(NODES**2) / 2 - logsumexp(-(NODES**2) / 2)
    return logsumexp(np.log(chances).sum(axis=1) + prior, axis=1)


def slopes_of(function, at, step):
    moves = step * np.eye(len(at))
    return np.stack([(function(at + h) - function(at - h)) / (2 * step) for h in moves], axis=-1)


def test_a_pass_gives_the_score_its_cross_product_and_the_observed_information():
    codes, data, model, point = set_up()
    likelihood = run_routine(evaluate_likelihood(data, model, QUADRATURE, point))
    arrangement = model.order

    def scores(vector):
        return slopes_of(lambda v: logliks(codes, arrangement.parameters(v, point)), vector, 1e-5)

    here = arrangement.vector(point)
    no_prior = NormalPrior(0 * here, 0 * here)
    opg = quadratic_approximation(
        model.family,
        arrangement,
        model.directions,
        no_prior,
        np.zeros(len(here), bool),
        point,
        likelihood.opg.sums,
        0 * likelihood.item_information.added,
    )
    literal = scores(here)
    close(likelihood.loglik, logliks(codes, point).sum())
    close(opg.linear_term, literal.sum(axis=0), atol=1e-6)
    close(dense(opg.information), literal.T @ literal, atol=1e-3)

    # Under the 2PL, Louis's estimate is the second derivative.
    item = model.places.common[2]

    def score_of_item(own):
        moved = here.copy()
        moved[item] = own
        return scores(moved).sum(axis=0)[item]

    close(
        likelihood.item_information.louis[:, 2].sum(axis=0),
        -slopes_of(score_of_item, here[item], 1e-3),
        2e-3,
    )


@pytest.mark.parametrize("most_by_group", [1000, 0])
def test_the_statistics_can_be_traced_from_the_answers_on(x64, monkeypatch, most_by_group):
    monkeypatch.setattr(building, "_MOST_BY_GROUP", most_by_group)
    _, data, model, point = set_up()
    free = model.free(np.zeros_like(model.testable))
    tested = model.is_dif[model.item_places]

    def chi_squares(opg, point, xp):
        known = (model.directions, model.prior, model.is_dif, model.nominal_per_person, free)
        directions, prior, is_dif, per_person, is_free = jax.tree.map(xp.asarray, known)
        places, is_tested = xp.asarray(model.item_places), xp.asarray(tested)
        within = item_information(opg, per_person)
        near = quadratic_approximation(
            model.family,
            model.order,
            directions,
            prior,
            is_dif,
            point,
            opg.sums,
            within.added,
        )
        swept = sweep.Sweep(near.information, near.linear_term, is_free, most_free=2).swept()
        estimate, covariance = each_item_freed(swept, places, is_free[places], is_tested)
        scaling = louis_rescaling(model.family, within, per_person, directions).matrix(-1)
        return chi_square(matrix_times_vector(scaling, estimate), covariance, is_tested)

    def from_answers(jobs, point):
        _, opg = jax.vmap(lambda job: opg_e_step(model.family, most_by_group > 0, job))(jobs)
        unpadded = without_padding(opg, ITEMS)
        return chi_squares(unpadded, point, jnp)

    jobs = passes.jobs(data.parts, model.coefficients(point), EStepOptions(None, QUADRATURE))
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *jobs)
    in_numpy = chi_squares(
        run_routine(evaluate_likelihood(data, model, QUADRATURE, point)).opg, point, np
    )
    assert in_numpy.max() > 1
    close(jax.jit(from_answers)(stacked, point), in_numpy, rtol=1e-4)
