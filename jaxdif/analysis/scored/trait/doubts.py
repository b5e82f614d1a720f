"""Two ways in which parameters by group make a test on the trait flag fair items."""

import numpy as np

from jaxdif.analysis.scored.base import CellCountTest, Round
from jaxdif.analysis.scored.trait.estimates import TraitFit
from jaxdif.analysis.scored.trait.replicas import test_replicas
from jaxdif.core import padding
from jaxdif.data.sample.matching import Matching
from jaxdif.methods._shared.type1_warning import (
    USUAL_LEVEL,
    Cause,
    FalseAlarms,
    critical_value,
    rejection_rate,
)

_FAIR_TESTS = 150
"""The replicas hold about so many. A rate of 5% is then found to within 1.8 points."""
_MOST_REPLICAS = 25
_TOO_HIGH = 0.12
"""Four of those standard errors above 5%."""
_MANY_ITEMS = 40
"""So many give a smooth estimate, which needs no check."""
_NOISE_OF_AN_ANCHOR = 1.5
"""With k anchors, a statistic's variance is about 1 + this / k. By simulation, from 1 to 5."""

_LUMPS = Cause(
    "With parameters by group, the same answers give each group another estimate of the trait, and "
    "there are too few items to even that out.",
    weight=1,
    remedy="Or leave match out, to match on the score.",
)
_FEW_ANCHORS = Cause(
    "So few anchors put the groups on one scale only roughly, and the test ignores that error.",
    weight=1,
    remedy="Or name more items in anchor (--anchor).",
)


def false_alarms_from_lumps(
    test: CellCountTest, last: Round, matching: Matching, fit: TraitFit
) -> FalseAlarms | None:
    """The share of the anchors that is flagged in replicas of the data, if it is too high.

    Where some items have parameters by group, the same answers give each group another estimate. In
    a short test, a stratum then holds other patterns in each group, which looks like DIF.
    """
    fair = fit.data.widened_mask(~fit.freed) & ~np.isnan(last.tests.p_or_nan)
    compares_strata = test.common_grid  # a regression smooths over them
    if not (compares_strata and fair.any()) or len(fit.freed) >= _MANY_ITEMS:
        return None
    count = min(padding.divide_up(_FAIR_TESTS, int(fair.sum())), _MOST_REPLICAS)
    drawn = test_replicas(test, matching, fit, fit.at.items, count)
    p_values = drawn.p_or_nan.reshape(count, -1)[:, fair]
    if np.mean(p_values < USUAL_LEVEL) < _TOO_HIGH:
        return None
    alpha = fit.data.options.alpha
    return FalseAlarms(max(float(np.mean(p_values < alpha)), alpha), alpha, [_LUMPS])


def false_alarms_from_few_anchors(last: Round, fit: TraitFit) -> FalseAlarms | None:
    """The rate among the other items, if the user named so few anchors that it is too high."""
    options = fit.data.options
    flags_by_p = last.tests.count > 0 and last.tests.flags is None
    if options.anchor is None or 2 * fit.freed.sum() < len(fit.freed) or not flags_by_p:
        return None
    variance = 1 + _NOISE_OF_AN_ANCHOR / max(int((~fit.freed).sum()), 1)
    # The anchors fix a scale's origin and its unit, so their error reaches two terms at most.
    df = np.array(1 if last.tests.df is None else np.clip(np.nanmax(last.tests.df), 1, 2))

    def rate(alpha: float) -> float:
        return float(rejection_rate(critical_value(df, alpha), df, np.zeros(()), variance))

    if rate(USUAL_LEVEL) < _TOO_HIGH:
        return None
    return FalseAlarms(rate(options.alpha), options.alpha, [_FEW_ANCHORS])
