# The engine's public names. The package reads this list too.

from jaxdif.core.irt.areas import lord_statistic as lord_statistic
from jaxdif.core.irt.areas import raju_area as raju_area
from jaxdif.core.irt.curves import ItemFamily as ItemFamily
from jaxdif.core.irt.estimate import IRTFit as IRTFit
from jaxdif.core.irt.estimate import IRTProblem as IRTProblem
from jaxdif.core.irt.estimate import fit_irt as fit_irt
from jaxdif.core.irt.estimate import irt_problem as irt_problem
from jaxdif.core.irt.ml1 import least_deviation as least_deviation
from jaxdif.core.irt.structure import coefficients as irt_coefficients
from jaxdif.core.kernel import KernelDesign as KernelDesign
from jaxdif.core.kernel import kernel_design as kernel_design
from jaxdif.core.kernel import kernel_statistic as kernel_statistic
from jaxdif.core.link_methods import Method as LinkMethod
from jaxdif.core.link_problem import Linking as Linking
from jaxdif.core.link_problem import link_scales as link_scales
from jaxdif.core.linking import Linked as Linked
from jaxdif.core.linking import link_parameters as link_parameters
from jaxdif.core.logistic import LogisticFit as LogisticFit
from jaxdif.core.logistic import LogisticTest as LogisticTest
from jaxdif.core.logistic import fit_logistic as fit_logistic
from jaxdif.core.logistic import logistic_covariance as logistic_covariance
from jaxdif.core.logistic import logistic_design as logistic_design
from jaxdif.core.logistic import logistic_test as logistic_test
from jaxdif.core.logistic import tabulate as tabulate
from jaxdif.core.m_estimation import MEstimator as MEstimator
from jaxdif.core.minimization import Solution as Solution
from jaxdif.core.minimization import minimize as minimize
from jaxdif.core.regression import Design as Design
from jaxdif.core.solver import with_derivatives as with_derivatives
from jaxdif.core.wild import kernel_bootstrap as kernel_bootstrap

# A stub exports a name only if it is imported under its own name, or listed here.
__all__ = ["LinkMethod", "irt_coefficients"]
