"""The marginal likelihood against a literal version, and the ML1 step against a linear program."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxdif
from jaxdif import core
from jaxdif.core import least_deviations
from jaxdif.irt.e_step import layout
from jaxdif.irt.e_step.passes import BlockedResponses, EStepOptions
from jaxdif.irt.mml.em_newton import StoppingRule, em_newton
from jaxdif.irt.mml.fit import MMLFit
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.items import MODELS
from jaxdif.irt.model.quadrature import Quadrature
from jaxdif.methods.latent.fit import person_gradients
from jaxdif.methods.latent.ml1 import l1_condition, sampler
from jaxdif.methods.latent.ml1.l1_condition import identify_estimate
from jaxdif.runtime.batching import run_routine
from tests.latent_support import dense, described, responses_of
from tests.support import close, exam

pytestmark = pytest.mark.usefixtures("x64")
CASES = {
    "2PL": (["2PL"] * 5, 0, False),
    "mixed and flexible": (["GRM", "GRM", "GPCM", "4PL", "3PL"], 0, True),
    "covariates": (["GPCM"] * 5, 2, False),
}


def case(name):
    """Three weighted groups with their own intercepts and slopes, and a point off the optimum."""
    names, covariates, flexible = CASES[name]
    rng = np.random.default_rng(0)
    codes = exam(150, 5).iloc[:, :5].to_numpy(np.int8).copy()
    if name != "2PL":
        codes[:, :3] += rng.integers(0, 2, (150, 3), np.int8)
        codes[:, 0] += rng.integers(0, 2, 150, np.int8)
    codes[rng.random(codes.shape) < 0.1] = -1
    x = rng.normal(size=(150, covariates))
    responses = responses_of(codes, 3, rng.uniform(0.5, 2, 150), x)
    models = [MODELS[name] for name in names]
    full = described(responses, models, intercepts=True, slopes=not covariates, flexible=flexible)
    built = build_mml_model(full)
    point = built.start + rng.normal(0, 0.15, len(built.start)) * built.free
    return names, codes, responses, built, point


def literal_chances(name, item, categories, pull):
    """Each category's probability, from the textbook's formula."""
    logits = pull[..., None] + item[:, None, 1:categories]
    if name in ("3PL", "4PL"):
        c, u = jax.nn.sigmoid(item[:, None, -2]), jax.nn.sigmoid(item[:, None, -1])
        right = c + (u - c) * jax.nn.sigmoid(logits[..., 0])
        return jnp.stack([1 - right, right], axis=-1)
    zero = jnp.zeros_like(pull[..., None])
    if name == "GRM":
        return -jnp.diff(jnp.concatenate([zero + 1, jax.nn.sigmoid(logits), zero], axis=-1))
    return jax.nn.softmax(jnp.concatenate([zero, jnp.cumsum(logits, axis=-1)], axis=-1))


@jax.numpy_rank_promotion("allow")
def literal(names, codes, responses, family, items, trait):
    """Each person's log-likelihood, on one fine grid of the trait itself."""
    theta = jnp.linspace(-10, 10, 161)
    own = trait[responses.group]

    def kernel(z):
        bumps = jnp.exp(-0.5 * (z[..., None] - jnp.linspace(-3, 3, 7)[: family.bumps]) ** 2)
        return jnp.exp(-0.5 * z**2 + (bumps * own[:, None, family.shape]).sum(axis=-1))

    shares = kernel(theta[None]) / kernel(theta[None]).sum(axis=1, keepdims=True)
    centre = shares @ theta
    spread = jnp.sqrt(shares @ theta**2 - centre**2)
    mean = own[:, 0] + responses.x @ trait[0, family.trait_effects]
    joint = kernel(
        centre[:, None] + (spread / jnp.exp(own[:, 1]))[:, None] * (theta - mean[:, None])
    )
    joint /= joint.sum(axis=1, keepdims=True)

    for j, name in enumerate(names):
        item = items[responses.group, j]
        pull = item[:, :1] * theta + (item[:, family.effects] * responses.x).sum(axis=1)[:, None]
        chances = literal_chances(name, item, codes[:, j].max() + 1, pull)
        of_answer = chances[np.arange(len(codes)), :, np.maximum(codes[:, j], 0)]
        joint *= jnp.where(codes[:, j, None] >= 0, of_answer, 1)
    return jnp.log(joint.sum(axis=1))


@functools.cache
def literal_derivatives(name):
    """The people's gradients, and the loss with its gradient and Hessian."""
    names, codes, responses, model, point = case(name)
    structure = jax.tree.map(jnp.asarray, model.structure)

    def by_person(parameters):
        coefficients = core.irt_coefficients(model.family, structure, parameters)
        return literal(names, codes, responses, model.family, *coefficients)

    loss = core.with_derivatives(
        lambda p: model.penalty.value(p) - responses.weights @ by_person(p)
    )
    return jax.jit(lambda p: (jax.jacfwd(by_person)(p), *loss(p)))(point)


def in_form(form, responses, monkeypatch):
    """The data with their blocks in one form, which these few items would never call for."""
    stack = layout._Stack(form, np.arange(150), 16 if form == "all items" else 8)
    if form == "booklets":
        lacks_first = responses.answers.codes[0] < 0
        has_item = np.arange(5) >= np.array([[0], [1]])
        stack = stack._replace(booklets=layout._Booklets(has_item, lacks_first.astype(int)))
    monkeypatch.setattr(layout, "_stacks", lambda _: [stack])
    return BlockedResponses(responses)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("2PL", "booklets"),
        ("2PL", "listed"),
        pytest.param("mixed and flexible", "all items", marks=pytest.mark.slow),
        pytest.param("covariates", "listed", marks=pytest.mark.slow),
    ],
)
def test_likelihood_information_and_scores_equal_autodiff_of_the_literal_version(
    name, form, monkeypatch
):
    _, _, responses, model, point = case(name)
    scores, value, gradient, hessian = literal_derivatives(name)
    data = in_form(form, responses, monkeypatch)
    method = EStepOptions("exact", Quadrature.precise(112), 1e-9)
    one_pass = StoppingRule(max_steps=1, gain=0.0, near_gain=0)
    ours = run_routine(em_newton(data, model, point, method, one_pass, 1.0))
    used = ours.order.position
    close(model.penalty.value(point) - ours.loglik, value, 2e-5)
    close(ours.gradient, gradient, 2e-5)
    close(dense(ours.curvature)[np.ix_(used, used)], hessian[: len(used), : len(used)], 2e-5)

    fit = MMLFit(data, model, point, *[None] * 5, method.quadrature, None, None)
    for people, theirs in person_gradients(fit):
        close(theirs.toarray(), scores[people], 2e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_change_of_scale_leaves_the_likelihood_unchanged(name):
    names, codes, responses, model, point = case(name)
    family = model.family
    _, items, trait = model.coefficients(point)
    trait[:, 0] = 0
    trait[:, family.trait_effects] = 0
    sound = np.ones(items.shape, bool)
    sound[..., family.steps] = responses.valid[:, 1:]
    moved = identify_estimate(family, items, trait, sound, name != "covariates", 1)
    assert np.abs(moved.trait[1:, 0]).min() > 1e-3
    loglik = jax.jit(functools.partial(literal, names, codes, responses, family))
    close(loglik(*moved).sum(), loglik(items, trait).sum(), 1e-7)
    close(l1_condition.unidentified(family, *moved, trait), items)


@pytest.mark.parametrize("seed", range(10))
def test_least_deviation_equals_a_linear_program(seed):
    values, slopes = np.random.default_rng(seed).normal(size=(2, 12))
    slopes[0] = 0
    constraints = np.c_[slopes, np.eye(12), -np.eye(12)]
    best = optimize.linprog(
        np.r_[0, np.ones(24)],
        A_eq=constraints,
        b_eq=values,
        bounds=[(None, None)] + 24 * [(0, None)],
    )
    close(core.least_deviation(values, slopes), best.x[0])
    close(jax.jit(core.least_deviation)(values, slopes), best.x[0])
    grid = least_deviations.profile(values, slopes, np.linspace(-9, 9, 100_001), 0.5)
    assert (
        least_deviations.profile(values, slopes, core.least_deviation(values, slopes, 0.5), 0.5)
        <= grid.min()
    )


@pytest.mark.parametrize("power", [1, 0.5])
def test_the_draws_least_deviation_equals_the_one_by_sorting(power):
    values, slopes = np.random.default_rng(0).normal(size=(2, 4, 12, 50))
    slopes[1] = 1  # a flat minimum
    slopes[2, :5] = 0
    values[2, 6] = 1e9
    values[3] = slopes[3] = 0
    by_sorting = core.least_deviation(values.swapaxes(1, 2), slopes.swapaxes(1, 2), power)
    close(jax.jit(sampler._least_deviation, static_argnums=2)(values, slopes, power), by_sorting)


def test_a_flat_minimum_gives_its_middle():
    close(core.least_deviation(np.array([0.0, 1, 3, 9]), np.ones(4)), 2)


def test_data_sets_fit_as_a_batch():
    data_sets = [exam(400 + 300 * seed, 6, seed=seed).iloc[:, :6] for seed in range(3)]
    built = [core.irt_problem(data) for data in data_sets]
    family = built[0][0]
    problems = jax.tree.map(lambda *a: np.stack(a), *(problem for _, problem in built))
    together = jax.jit(jax.vmap(lambda p: core.fit_irt(family, p)))(problems)
    for data, parameters, loglik in zip(data_sets, together.parameters, together.loglik):
        alone = jaxdif.calibrate(data)
        close(parameters[:12], alone.tidy()[["a", "d"]].to_numpy().ravel(), 1e-4)
        close(loglik, alone.loglik, 1e-4)
