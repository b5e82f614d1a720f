"""The marginal likelihood against a literal version, and the ML1 step against a linear program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxdif import core
from jaxdif.core.irt import marginal, ml1, setup
from tests.support import close, exam

pytestmark = pytest.mark.usefixtures("quick_compile", "x64")
CASES = {
    "2PL": ("2PL", 0, 0),
    "missing": ("2PL", 0.2, 0),
    "4PL": ("4PL", 0.1, 0),
    "GPCM": ("GPCM", 0, 0),
    "covariates": ("GPCM", 0.1, 2),
}


def case(name):
    """Three weighted groups with their own intercepts and slopes, and a point off the optimum."""
    model, missing, covariates = CASES[name]
    rng = np.random.default_rng(0)
    codes = exam(150, 5).iloc[:, :5].to_numpy(np.int8).copy()
    if model == "GPCM":
        codes[:, :3] += rng.integers(0, 2, (150, 3), np.int8)
    codes[rng.random(codes.shape) < missing] = -1
    responses = setup.Responses(
        codes, np.arange(150) % 3, 3, rng.uniform(0.5, 2, 150), rng.normal(size=(150, covariates))
    )
    family = setup.item_family(responses, model)
    own = np.zeros((3, 5, family.size), bool)
    own[1:, :, 0] = not covariates
    own[1:, :, family.steps] = True
    own[0, :, family.effects] = True
    built = setup.build(responses, model, own=own)
    return responses, built, built.start + rng.normal(0, 0.2, len(built.start)) * built.free


@jax.numpy_rank_promotion("allow")
def literal(family, responses, items, trait):
    """Person by person, with each person's own normal density on one fine grid."""
    theta = jnp.linspace(-10, 10, 201)
    own = items[responses.group]
    mean, log_sd = trait[responses.group, :2].T
    x = responses.x
    logit = own[..., :1] * theta + jnp.einsum("pjc,pc->pj", own[..., family.effects], x)[..., None]
    if family.asymptotes:
        c = jax.nn.sigmoid(own[..., 2:3])
        u = jax.nn.sigmoid(own[..., 3:4])
        right = c + (u - c) * jax.nn.sigmoid(logit + own[..., 1:2])
        p = jnp.stack([1 - right, right], axis=-1)
    else:
        later = jnp.cumsum(logit[..., None] + own[:, :, None, family.steps], axis=-1)
        sums = jnp.concatenate([jnp.zeros_like(logit[..., None]), later], axis=-1)
        p = jax.nn.softmax(sums, where=responses.valid[:, None])
    codes = responses.codes[..., None]
    given = jnp.where(
        codes >= 0,
        jnp.take_along_axis(p, np.maximum(codes, 0)[..., None].astype(int), -1)[..., 0],
        1,
    )
    density = jax.scipy.stats.norm.pdf(
        theta, (mean + x @ trait[0, 2:])[:, None], jnp.exp(log_sd)[:, None]
    )
    return responses.weights @ jnp.log(0.1 * (given.prod(axis=1) * density).sum(axis=1))


@pytest.mark.parametrize("name", CASES)
def test_likelihood_and_information_equal_autodiff_of_the_literal_version(name):
    responses, model, point = case(name)
    structure, people = jax.tree.map(jnp.asarray, (model.structure, responses.people))
    loss = core.with_derivatives(
        lambda p: (
            -literal(model.family, responses, *marginal.coefficients(model.family, structure, p))
        )
    )
    ours = jax.jit(marginal.derivatives, static_argnums=0)(
        model.family, structure, people, setup.quadrature(112), 1e-9, point
    )
    for mine, theirs in zip(ours, jax.jit(loss)(point)):
        close(mine, theirs, 2e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_change_of_scale_leaves_the_likelihood_unchanged(name):
    responses, model, point = case(name)
    items, trait = model.coefficients(point)
    trait[:, 0] = 0
    trait[:, 2:] = 0
    sound = np.ones(items.shape, bool)
    sound[..., model.family.steps] = responses.valid[:, 1:]
    moved = ml1.identify(model.family, items, trait, sound, name != "covariates", 1.0)
    assert np.abs(moved.trait[1:, 0]).min() > 1e-3
    loglik = jax.jit(lambda items, trait: literal(model.family, responses, items, trait))
    close(loglik(moved.items, moved.trait), loglik(items, trait), 1e-7)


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
    grid = ml1.profile(values, slopes, np.linspace(-9, 9, 100_001), 0.5)
    assert ml1.profile(values, slopes, core.least_deviation(values, slopes, 0.5), 0.5) <= grid.min()


def test_a_flat_minimum_gives_its_middle():
    close(core.least_deviation(np.array([0.0, 1, 3, 9]), np.ones(4)), 2)


def test_data_sets_fit_as_a_batch():
    built = [core.irt_problem(exam(400, 6, seed=seed).iloc[:, :6]) for seed in range(3)]
    family = built[0][0]
    problems = [problem for _, problem in built]
    together = jax.jit(jax.vmap(lambda p: core.fit_irt(family, p)))(
        jax.tree.map(lambda *a: np.stack(a), *problems)
    )
    alone = jax.jit(core.fit_irt, static_argnums=0)
    close(together.parameters, [alone(family, problem).parameters for problem in problems], 1e-8)
