"""Test statistics, their p-values from distributions or replicates, and multiple testing."""

import math
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from jaxdif.core.inference import inverse
from jaxdif.errors import InputError
from jaxdif.stats.estimates import Estimate

ADJUSTMENTS = ("none", "holm", "bh", "by", "bonferroni", "hochberg")

ReplicatedStatistics = Float[np.ndarray, "*batch 1+replicates"]
"""An observed statistic and then its replicates, on the last axis."""

_FEW_TESTS = 64
_FEW_DEGREES = set(range(1, 17))
"""This many tests, with these degrees of freedom, take a plain loop under a millisecond."""
_LEAST_VARIANCE = 1e-9
"""A sum of counts with less variance than this is constant."""


def chi_square_p_value(statistic: np.ndarray, df: np.ndarray | int) -> np.ndarray:
    """Return the upper tail. A few are summed here, since SciPy's functions are slow to import."""
    pairs = np.broadcast(statistic, df)
    is_short = 0 < pairs.size <= _FEW_TESTS
    if not (is_short and set(np.ravel(df).tolist()) <= _FEW_DEGREES):
        return scipy.special.chdtrc(df, statistic)
    tails = [_chi_square_tail(float(value), int(degrees)) for value, degrees in pairs]
    return np.reshape(tails, pairs.shape)[()]


def _chi_square_tail(statistic: float, df: int) -> float:
    """Return Q(df / 2, h) for h = statistic / 2, by Q(a + 1, h) = Q(a, h) + hᵃ e⁻ʰ / Γ(a + 1).

    It starts from Q(0, h) = 0 or from Q(½, h) = erfc(√h).
    """
    h = statistic / 2
    if not 0 < h < math.inf:
        return {0: 1.0, math.inf: 0.0}.get(h, math.nan)
    tail = math.erfc(math.sqrt(h)) if df % 2 else 0.0
    for twice_a in range(df % 2, df, 2):
        a = twice_a / 2
        tail += math.exp(a * math.log(h) - h - math.lgamma(a + 1))
    return min(tail, 1.0)


def design_p_value(
    statistic: np.ndarray,
    df: np.ndarray | int,
    design_df: np.ndarray | float | None,
    inverted: np.ndarray | int = 1,
) -> np.ndarray:
    """Return the p-value of a chi-square that rests on a variance with ν = ``design_df`` df.

    A statistic that is only divided by a design effect is df times F(df, df ν) (Thomas and Rao,
    1987). Wald's has the covariance of p parameters ``inverted``. It is Hotelling's T², and times
    (ν - p + 1) / ν it is p times F(p, ν - p + 1) (Korn and Graubard, 1990). It needs p <= ν.
    """
    if design_df is None:
        return chi_square_p_value(statistic, df)
    tested = np.where(np.greater(df, 0), df, np.nan)
    left = design_df - inverted + 1
    if np.any(left <= 0):
        raise InputError(
            f"The replicates have {np.min(design_df):.4g} degrees of freedom, too few for Wald's "
            f"test of {np.max(inverted):.0f} parameters. Choose a smaller model (--model)."
        )
    blocks = tested / np.maximum(inverted, 1)
    return scipy.special.fdtrc(tested, blocks * left, statistic * left / (design_df * tested))


def normal_p_value(z: np.ndarray) -> np.ndarray:
    """Return the two-sided p-value of a standard normal statistic."""
    return 2 * scipy.special.ndtr(-np.abs(z))


def _quadratic_form(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("...a,...ab,...b->...", vector, matrix, vector)


def wald_statistic(
    estimate: Estimate,
    tested: Bool[np.ndarray, "*batch parameters"],
    *,
    skip_singular: bool = False,
) -> Float[np.ndarray, "*batch"]:
    """Return v' V⁻¹ v, for the hypothesis that the ``tested`` parameters are zero.

    With ``skip_singular``, a direction without variance adds nothing. Otherwise it counts as
    known almost exactly.
    """
    if skip_singular:
        pairs = tested[..., :, None] & tested[..., None, :]
        precision = np.linalg.pinv(np.where(pairs, estimate.covariance, 0), hermitian=True)
    else:
        precision, _ = inverse(estimate.covariance, tested)
    return _quadratic_form(estimate.value, precision)


def quadratic_form_test(
    score: Float[np.ndarray, "rows terms"], covariance: Float[np.ndarray, "rows terms terms"]
) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Return the score test U' V⁻ U of a vector U with covariance V, and its df, the rank of V."""
    if score.shape[1] == 1:  # two groups need no factorisation, and a null draws them often
        variance = covariance[:, 0, 0]
        statistic = score[:, 0] ** 2 / np.where(variance > 0, variance, np.inf)
        return statistic, (variance > _LEAST_VARIANCE).astype(int)
    df = np.linalg.matrix_rank(covariance, _LEAST_VARIANCE, hermitian=True)
    return _quadratic_form(score, np.linalg.pinv(covariance, 1e-12, hermitian=True)), df


def _relative_gain(rss: np.ndarray, rss_null: np.ndarray) -> np.ndarray:
    return np.maximum(rss_null - rss, 0) / np.maximum(rss, 1e-300)


def least_squares_ratio(rss: np.ndarray, rss_null: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Return n log(RSS0 / RSS1), the likelihood ratio of least squares under normal errors."""
    return people * np.log1p(_relative_gain(rss, rss_null))


class FTest(NamedTuple):
    statistic: np.ndarray
    p_value: np.ndarray


def f_test(rss: np.ndarray, rss_null: np.ndarray, df: np.ndarray, df_residual: np.ndarray) -> FTest:
    """Return the F test of nested models, from their residual sums of squares."""
    statistic = _relative_gain(rss, rss_null) * df_residual / np.maximum(df, 1)
    return FTest(statistic, scipy.special.fdtrc(df, df_residual, statistic))


def _adjustment_factors(method: str, tests: int) -> Float[np.ndarray, " tests"]:
    """Return a method's factors on the p-values, from the smallest p-value to the largest."""
    rank = np.arange(1.0, tests + 1)
    if method == "none":
        return np.ones(tests)
    if method == "bonferroni":
        return np.full(tests, float(tests))
    if method in ("holm", "hochberg"):
        return tests + 1 - rank
    if method == "bh":
        return tests / rank
    # Benjamini and Yekutieli allow for any dependence by the harmonic sum.
    return tests / rank * np.sum(1 / rank)


def adjust(p_values: Float[np.ndarray, " items"], method: str) -> Float[np.ndarray, " items"]:
    """Adjust p-values for multiple testing. NaN stays NaN, and does not count as a test."""
    if method == "none":
        return p_values
    tests = int(np.count_nonzero(~np.isnan(p_values)))
    order = np.argsort(p_values)[:tests]  # NaN sorts last
    scaled = np.minimum(p_values[order] * _adjustment_factors(method, tests), 1)

    # The adjusted values must rise with the raw ones. Holm steps down, and the others step up.
    adjusted = np.full(len(p_values), np.nan)
    if method == "holm":
        adjusted[order] = np.maximum.accumulate(scaled)
    else:
        adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted


def monte_carlo_p_values(replicates: ReplicatedStatistics) -> Float[np.ndarray, "*batch"]:
    """Return (1 + the replicates at least as large as the observed statistic) / (B + 1)."""
    observed = replicates[..., :1]
    rounding = 1e-9 * np.abs(observed)  # a tie must count, however it was summed
    return np.mean(replicates >= observed - rounding, axis=-1)


def monte_carlo_error(p_value: np.ndarray, replicates: int) -> np.ndarray:
    """Return the standard error of p-values from this many replicates."""
    return np.sqrt(p_value * (1 - p_value) / replicates)


def standardised_replicates(replicates: ReplicatedStatistics) -> ReplicatedStatistics:
    """Standardise statistics. The observed one counts in the moments, to stay exchangeable."""
    mean = replicates.mean(axis=-1, keepdims=True)
    sd = replicates.std(axis=-1, keepdims=True)
    return (replicates - mean) / np.where(sd > 0, sd, 1)


def westfall_young(
    replicates: Float[np.ndarray, "items 1+replicates"],
) -> Float[np.ndarray, " items"]:
    """Return Westfall and Young's family-wise p-values.

    Each item is compared with the largest replicate of itself and all weaker items.
    """
    tested = np.flatnonzero(~np.isnan(replicates[:, 0]))
    scaled = standardised_replicates(replicates[tested])
    weakest_first = np.argsort(scaled[:, 0])
    stepwise = monte_carlo_p_values(np.maximum.accumulate(scaled[weakest_first], axis=0))

    # No item may get a smaller p-value than a stronger one.
    adjusted = np.full(len(replicates), np.nan)
    adjusted[tested[weakest_first]] = np.maximum.accumulate(stepwise[::-1])[::-1]
    return adjusted


def too_few_replicates(
    replicates: int, tests: int, adjust: str, alpha: float, keyword: str = "n_boot"
) -> list[str]:
    """Return a warning if a lone item with DIF could not be flagged, however strong."""
    # The smallest p-value is 1 / (B + 1), which the adjustment multiplies by its first factor.
    factor = 1 if adjust == "max" else _adjustment_factors(adjust, max(tests, 1))[0]
    needed = int(factor / alpha + 1e-6)
    if replicates >= needed:
        return []
    return [
        f"{keyword}={replicates} is too small: a single item with DIF cannot reach alpha={alpha:g} "
        f"under adjust={adjust!r}. Use {keyword}={needed} at the very least, and better "
        f"{10 * needed - 1}."
    ]
