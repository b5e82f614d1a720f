"""Estimates and tests from several plausible values, pooled as multiple imputations.

The values are on the first axis of every argument.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxdif.core.inference import inverse

_MOST_DF = 1e12
"""Where the values agree, F has this many degrees of freedom, and so is a chi-square."""
_LEAST_INCREASE = 1e-12
_LEAST_P = 1e-300
"""A p-value that has underflowed to 0 has no chi-square."""


class PooledTest(NamedTuple):
    """A pooled test, whose ``statistic`` is ``df`` times F, on the scale of a chi-square."""

    statistic: Float[np.ndarray, "*batch"]
    df: Float[np.ndarray, "*batch"]
    p_value: Float[np.ndarray, "*batch"]


def between(
    estimates: Float[np.ndarray, "values *batch parameters"],
) -> Float[np.ndarray, "*batch parameters parameters"]:
    """Return (1 + 1/m) B, which Rubin's (1987) rules add to the mean of the m covariances."""
    count = len(estimates)
    centred = estimates - estimates.mean(axis=0)
    products = np.einsum("m...p,m...q->...pq", centred, centred)
    return (1 + 1 / count) * products / (count - 1)


def from_estimates(
    estimates: Float[np.ndarray, "values *batch parameters"],
    within: Float[np.ndarray, "*batch parameters parameters"],
    tested: Bool[np.ndarray, "*batch parameters"],
    design_df: float | None,
) -> PooledTest:
    """Test that the ``tested`` parameters are zero, by D1 of Li, Raghunathan and Rubin (1991).

    ``within`` is the mean covariance. If it has only ``design_df`` degrees of freedom, the
    statistic is scaled as in `design_p_value`, and the two limits on F's add up as reciprocals
    (Barnard and Rubin, 1999). The p-value is NaN if those are too few.
    """
    count = np.maximum(tested.sum(axis=-1), 1)
    precision, _ = inverse(within, tested)
    mean = estimates.mean(axis=0)
    increase = np.einsum("...pq,...pq->...", precision, between(estimates)) / count
    increase = np.maximum(increase, _LEAST_INCREASE)
    statistic = np.einsum("...p,...pq,...q->...", mean, precision, mean) / (1 + increase)

    t = count * (len(estimates) - 1)
    df_if_many = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    df_if_few = t * (1 + 1 / count) * (1 + 1 / increase) ** 2 / 2
    denominator = np.minimum(np.where(t > 4, df_if_many, df_if_few), _MOST_DF)
    f = statistic / count
    if design_df is not None:
        left = np.where(count <= design_df, design_df - count + 1, np.nan)
        f = f * left / design_df
        denominator = 1 / (1 / denominator + 1 / left)
    return PooledTest(statistic, count.astype(float), special.fdtrc(count, denominator, f))


def from_tests(
    statistics: Float[np.ndarray, "values ..."],
    df: Float[np.ndarray, "values ..."],
    p_values: Float[np.ndarray, "values ..."],
) -> PooledTest:
    """Pool chi-squares by D2 of Li, Meng, Raghunathan and Rubin (1991), without the estimates.

    A test that is no plain chi-square on the common degrees of freedom, as under replicate
    weights, counts as the chi-square that has its p-value.
    """
    values = len(p_values)
    common = np.maximum(np.nan_to_num(df).max(axis=0), 1)
    is_plain = np.isclose(special.chdtrc(common, statistics), p_values, rtol=1e-9, atol=0)
    equivalent = special.chdtri(common, np.maximum(p_values, _LEAST_P))
    chi_squares = np.where(is_plain, statistics, equivalent)

    increase = (1 + 1 / values) * np.sqrt(chi_squares).var(axis=0, ddof=1)
    increase = np.maximum(increase, _LEAST_INCREASE)
    excess = chi_squares.mean(axis=0) / common - (values + 1) / (values - 1) * increase
    f = np.maximum(excess, 0) / (1 + increase)
    denominator = common ** (-3 / values) * (values - 1) * (1 + 1 / increase) ** 2
    p_value = special.fdtrc(common, np.minimum(denominator, _MOST_DF), f)
    return PooledTest(common * f, common, p_value)
