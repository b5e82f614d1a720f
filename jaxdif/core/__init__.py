"""The engine: pure JAX, arrays in and Equinox modules out. The names listed here are public."""

from jaxdif.core.irt.areas import lord_statistic, raju_area
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.estimate import IRTFit, IRTProblem, fit_irt, irt_problem
from jaxdif.core.irt.ml1 import least_deviation
from jaxdif.core.irt.structure import coefficients as irt_coefficients
from jaxdif.core.kernel import KernelDesign, kernel_design, kernel_statistic
from jaxdif.core.link_methods import Method as LinkMethod
from jaxdif.core.link_problem import Linking, link_scales
from jaxdif.core.linking import Linked, link_parameters
from jaxdif.core.logistic import (
    LogisticFit,
    LogisticTest,
    fit_logistic,
    logistic_covariance,
    logistic_design,
    logistic_test,
    tabulate,
)
from jaxdif.core.m_estimation import MEstimator
from jaxdif.core.regression import Design
from jaxdif.core.solver import Solution, minimize, with_derivatives

__all__ = [
    "Design",
    "IRTFit",
    "IRTProblem",
    "ItemFamily",
    "KernelDesign",
    "LinkMethod",
    "Linked",
    "Linking",
    "LogisticFit",
    "LogisticTest",
    "MEstimator",
    "Solution",
    "fit_irt",
    "fit_logistic",
    "irt_coefficients",
    "irt_problem",
    "kernel_design",
    "kernel_statistic",
    "least_deviation",
    "link_parameters",
    "link_scales",
    "logistic_covariance",
    "logistic_design",
    "logistic_test",
    "lord_statistic",
    "minimize",
    "raju_area",
    "tabulate",
    "with_derivatives",
]
