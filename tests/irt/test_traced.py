"""The core's many-group fit and score test: against `calibrate`, a literal formula, and refits."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import jaxdif
from jaxdif import core
from tests.support import close

pytestmark = pytest.mark.usefixtures("x64")

ITEMS, PEOPLE, NODES = 5, 900, 32
GROUP = np.arange(PEOPLE) % 3


def answers(seed):
    """Three groups with gaps, DIF in the first item of the last, and some answers missing."""
    rng = np.random.default_rng(seed)
    logit = 1.4 * (rng.normal(-0.3 * GROUP)[:, None] - np.linspace(-1, 1, ITEMS))
    logit[GROUP == 2, 0] -= 1.2
    codes = (rng.random(logit.shape) < expit(logit)).astype(int)
    codes[:, 1:][rng.random((PEOPLE, ITEMS - 1)) < 0.05] = -1
    return codes


def problem_of(codes, group=GROUP, **keywords):
    return core.irt_problem(codes, nodes=NODES, group=group, **keywords)


@jax.jit(static_argnums=0)
def analysed(family, problem):
    fit = core.fit_irt(family, problem)
    return fit, core.irt_score_test(family, problem, fit)


def test_the_fit_is_that_of_calibrate_and_a_freed_item_gets_walds_test():
    codes = answers(0)
    family, problem = problem_of(codes, anchor=[1, 2, 3, 4])
    fit, test = analysed(family, problem)
    _, trait = core.irt_coefficients(family, problem.structure, np.asarray(fit.parameters))

    data = np.where(codes < 0, np.nan, codes)
    calibration = jaxdif.calibrate(data, GROUP, anchor=[1, 2, 3, 4], dif="uniform")
    gammas = calibration.coef().query("parameter == 'gamma'")
    assert fit.converged
    close(fit.loglik, calibration.loglik, atol=1e-2)
    close(trait[:, 0], calibration.trait()["mean"], atol=2e-3)
    close(test.estimate[:, 0, 1], gammas["estimate"], atol=2e-3)
    close(test.std_error[:, 0, 1], gammas["std_error"], atol=2e-3)
    assert test.p_value[0] < 1e-4 < test.p_value[1:].min()


def test_the_statistic_is_raos_on_a_literal_likelihood():
    codes = answers(1)
    family, problem = problem_of(codes)
    fit, test = analysed(family, problem)
    items, trait = core.irt_coefficients(family, problem.structure, np.asarray(fit.parameters))
    z = problem.nodes

    def loglik(vector):
        a, d, mean, log_sd, gamma = np.split(vector, np.cumsum([ITEMS, ITEMS, 2, 2]))
        theta = np.r_[0, mean][GROUP, None] + np.exp(np.r_[0, log_sd])[GROUP, None] * z
        logit = a[:, None] * theta[:, None] + d[:, None]
        logit[:, 0] += np.r_[0, gamma][GROUP, None]
        chances = np.where(codes[..., None] < 0, 1, expit((2 * codes[..., None] - 1) * logit))
        return logsumexp(np.log(chances).sum(axis=1) - z**2 / 2, axis=1).sum()

    def derivative(function):
        steps = 1e-3 * np.eye(2 * ITEMS + 6)
        return lambda at: np.array([function(at + h) - function(at - h) for h in steps]) / 2e-3

    null = np.r_[items[0].T.ravel(), trait[1:].T.ravel(), 0, 0]
    gradient, hessian = derivative(loglik)(null), derivative(derivative(loglik))(null)
    literal = gradient @ np.linalg.solve(-hessian, gradient)
    close(test.statistic[0], literal, rtol=2e-3)
    close(test.p_value, stats.chi2.sf(test.statistic, 2))
    assert test.df.tolist() == [2] * ITEMS


def test_a_batch_is_its_members_and_neither_row_order_nor_the_reference_matters():
    codes = answers(2)
    rows = np.random.default_rng(0).permutation(PEOPLE)
    families, problems = zip(
        problem_of(codes),
        problem_of(codes[rows], GROUP[rows]),
        problem_of(codes, 2 - GROUP),
        problem_of(answers(3)),
    )
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *problems)
    _, tests = jax.vmap(lambda problem: analysed(families[0], problem))(stacked)
    close(tests.statistic[3], analysed(families[3], problems[3])[1].statistic, rtol=1e-4)
    close(tests.statistic[1], tests.statistic[0], rtol=1e-3)
    close(tests.statistic[2], tests.statistic[0], rtol=1e-2)


def test_the_gradient_in_the_weights_is_that_of_refits():
    family, problem = problem_of(answers(4), dif=None)
    problem = problem._replace(effort=problem.effort._replace(gain=np.array(1e-10)))
    weights = problem.people.weights
    direction = weights * np.random.default_rng(0).normal(size=weights.shape)

    @jax.jit
    def figures(step):
        people = problem.people._replace(weights=weights + step * direction)
        fit = core.fit_irt(family, problem._replace(people=people))
        _, trait = core.irt_coefficients(family, problem.structure, fit.parameters)
        return jax.numpy.stack([trait[2, 0], fit.loglik])

    close(jax.jacrev(figures)(0.0), (figures(0.01) - figures(-0.01)) / 0.02, rtol=2e-3)


def test_ratings_have_a_dif_parameter_for_each_step_and_for_the_slope():
    ratings = np.maximum(answers(5), 0) + np.maximum(answers(5)[:, ::-1], 0) * (np.arange(5) != 2)
    _, problem = problem_of(ratings, model="GPCM", dif="both")
    assert np.count_nonzero(problem.structure.scale[1]) == 2 * (4 * 3 + 2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"group": GROUP + 1}, "group must give"),
        ({"group": GROUP[1:]}, "group must give"),
        ({"group": np.array(["a", "b", "c"])[GROUP]}, "group must give"),
        ({"dif": "both", "model": "Rasch"}, "dif must be"),
        ({"model": "GRM"}, "middle category"),
    ],
)
def test_a_problem_that_cannot_be_set_up_is_refused(keywords, message):
    codes = np.maximum(answers(0), 0)
    if keywords.get("model") == "GRM":
        codes[:, 0] *= np.where(GROUP == 0, 1, 2)
    with pytest.raises(ValueError, match=message):
        problem_of(codes, **keywords)
