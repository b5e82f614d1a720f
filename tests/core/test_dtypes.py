"""Every kernel traces without an implicit cast, and answers in the precision of its inputs.

Nothing is compiled. The logistic curve's kernels are run in both precisions by other tests.
"""

import functools

import jax
import numpy as np
import pytest

from jaxdif import core
from jaxdif.core import estimators, polytomous, regression
from jaxdif.core.binary import Logistic
from jaxdif.core.covariates import WithCovariates
from jaxdif.core.estimators import StageJob
from jaxdif.core.link_methods import CURVE_METHODS, MOMENT_METHODS, default_tuning
from jaxdif.core.link_problem import Scales
from jaxdif.core.regression import Design, Problem
from jaxdif.irt.e_step import passes
from jaxdif.irt.e_step.likelihood import e_step_kernel, eap_kernel, gradient_kernel
from jaxdif.irt.e_step.passes import BlockedResponses, EStepOptions
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.items import MODELS
from jaxdif.irt.model.quadrature import Quadrature
from tests.latent_support import described, responses_of

pytestmark = pytest.mark.usefixtures("x64")
COUNT = np.int32(1)


@pytest.fixture(params=["float32", "float64"])
def trace(request):
    """A function that traces ``kernel(*static, *arguments)`` with all floats in one precision."""
    dtype = np.dtype(request.param)

    def cast(array):
        return array.astype(dtype) if array.dtype.kind == "f" else array

    def traced(kernel, static, *arguments):
        function = functools.partial(kernel, *static)
        results = jax.tree.leaves(jax.eval_shape(function, *jax.tree.map(cast, arguments)))
        assert {result.dtype for result in results if result.dtype.kind == "f"} == {dtype}

    return traced


def stacked(job):
    return jax.tree.map(lambda array: np.asarray(array)[None], job)


def blank_problem(curve, categories, features=(), parameters=3):
    """Two strata of five cells. Only the shapes matter."""
    design = Design(np.ones((2, curve, parameters)), np.zeros(parameters), np.ones(parameters))
    x = np.ones((2, 5, *features))
    return Problem(x, np.ones((2, 5, categories)), design, np.zeros((2, curve)))


REGRESSIONS = {
    "multinomial": (polytomous.Multinomial(), "newton", blank_problem(6, 4)),
    "cumulative": (polytomous.Cumulative(), "newton", blank_problem(6, 4)),
    "covariates": (WithCovariates("ml", 3), "em", blank_problem(7, 2, features=(7,))),
    "large": (Logistic("nls"), "newton", blank_problem(4, 2, parameters=40)),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_regressions(trace, name):
    family, algorithm, problem = REGRESSIONS[name]
    start = problem.design.lower
    job = StageJob(problem, start, np.int32(1), np.float64(0), np.float64(0))
    trace(estimators.solve_queue, (family, algorithm, 1), stacked(job), COUNT)
    trace(regression.information, (family,), problem, start, problem.counts)


def test_the_logistic_covariance(trace):
    problem = blank_problem(4, 2)
    trace(regression.curve_covariance, (Logistic(),), problem, problem.design.lower)


def test_the_kernel_statistic(trace):
    design = core.kernel_design(np.arange(5.0), np.ones((2, 5)))
    trace(core.kernel_statistic, (), design, np.ones((2, 5, 3)))


@pytest.mark.parametrize("name", [*MOMENT_METHODS, *CURVE_METHODS])
def test_linking_methods(trace, name):
    method = core.LinkMethod(name, scale="both")
    items = np.ones((5, 4))
    weights = np.ones(5)
    trace(method.start, (), items, items, weights, default_tuning())
    trace(method.equations, (), np.zeros(2), items, items, weights, default_tuning())


LINKINGS = {
    "sampled": core.Linking(core.LinkMethod(shift_only=True)),
    "trend": core.Linking(error="esw", parents=(0, 0, 2), trend=True),
    "joint": core.Linking(error="jackknife", parents=(0, 0), joint=True),
}


@pytest.mark.parametrize("name", LINKINGS)
def test_linking_errors(trace, name):
    count = len(LINKINGS[name].parents) + 1
    sampling = np.ones((count, 10, 10)) if name == "sampled" else None
    present = np.ones((count, 5), bool)
    scales = Scales(np.ones((count, 5, 4)), present, np.arange(5), default_tuning(), sampling)
    trace(core.link_parameters, (LINKINGS[name],), scales)


@pytest.mark.parametrize(("curvature", "covariates"), [("em", 1), ("probed", 0)])
def test_latent_passes(trace, curvature, covariates):
    rng = np.random.default_rng(0)
    codes = rng.integers(0, [2, 2, 3, 4], (40, 4))
    responses = responses_of(codes, 2, x=rng.normal(size=(40, covariates)))
    models = [MODELS[name] for name in ("2PL", "4PL", "GPCM", "GRM")]
    model = build_mml_model(described(responses, models, flexible=True))
    method = EStepOptions(curvature, Quadrature.precise(8))
    job = stacked(
        passes.jobs(BlockedResponses(responses).parts, model.coefficients(model.start), method)[0]
    )
    trace(e_step_kernel, (model.family, curvature), job, COUNT)
    trace(gradient_kernel if covariates else eap_kernel, (model.family,), job, COUNT)


def test_a_whole_latent_fit(trace):
    family, problem = core.irt_problem(np.random.default_rng(0).integers(0, 3, (40, 4)), "GRM")
    trace(core.fit_irt, (family,), problem)


def test_lord_and_raju(trace):
    estimates = np.ones((2, 2))
    covariances = np.ones((2, 2, 2))
    trace(core.lord_statistic, (), estimates, covariances)
    trace(core.raju_area, (), estimates, covariances)
