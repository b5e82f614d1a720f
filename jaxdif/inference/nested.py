"""Tests of some terms of fitted covariate models, item by item."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core.inference import likelihood_ratio
from jaxdif.stats.design import design_effect
from jaxdif.stats.estimates import Estimate
from jaxdif.stats.significance import wald_statistic


@dataclasses.dataclass(frozen=True)
class CovariateFits:
    """Every item's fit of one formula. The parameters are those of the logit, of c, and of d.

    Attributes
    ----------
    estimate
        The parameters, which are NaN for a constant item, with their covariance.
    inverse_information
        The covariance that the model alone would give, from the expected information.
    estimated
        Which parameters are free.
    at_bound
        Whether c, and whether d, is 0 or 1 for somebody.
    loss, baseline_loglik
        What was minimised, and the log-likelihood of one probability for everyone.
    """

    estimate: Estimate
    inverse_information: Float[np.ndarray, "items parameters parameters"]
    estimated: Bool[np.ndarray, " parameters"]
    at_bound: Bool[np.ndarray, "items 2"]
    loss: Float[np.ndarray, " items"]
    baseline_loglik: Float[np.ndarray, " items"]


Tested = Bool[np.ndarray, " parameters"]


def _among(tested: Tested, matrices: np.ndarray) -> np.ndarray:
    return matrices[:, tested][:, :, tested]


def wald_test(fits: CovariateFits, tested: Tested) -> Float[np.ndarray, " items"]:
    """The statistic of the hypothesis that these parameters are zero."""
    some = Estimate(fits.estimate.value[:, tested], _among(tested, fits.estimate.covariance))
    return wald_statistic(some, tested[tested], skip_singular=True)


def likelihood_ratio_test(
    full: CovariateFits, null: CovariateFits, tested: Tested, *, design_based: bool
) -> Float[np.ndarray, " items"]:
    """The likelihood ratio against a model that lacks these parameters."""
    statistic = likelihood_ratio(-full.loss, -null.loss)
    if not design_based:
        return statistic
    model_based = _among(tested, full.inverse_information)
    under_design = _among(tested, full.estimate.covariance)
    return statistic / design_effect(model_based, under_design, tested[tested])
