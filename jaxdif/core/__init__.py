"""The engine: pure JAX, arrays in and Equinox modules out. The names listed here are public."""

from jaxdif.core.kernel import KernelDesign, kernel_design, kernel_statistic
from jaxdif.core.logistic import (
    LogisticFit,
    LogisticTest,
    fit_logistic,
    logistic_covariance,
    logistic_design,
    logistic_test,
    tabulate,
)
from jaxdif.core.regression import Design
from jaxdif.core.solver import Solution, minimize, with_derivatives

__all__ = [
    "Design",
    "KernelDesign",
    "LogisticFit",
    "LogisticTest",
    "Solution",
    "fit_logistic",
    "kernel_design",
    "kernel_statistic",
    "logistic_covariance",
    "logistic_design",
    "logistic_test",
    "minimize",
    "tabulate",
    "with_derivatives",
]
