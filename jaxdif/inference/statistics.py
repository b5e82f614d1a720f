"""Test statistics and their p-values. The likelihood ratio is in `jaxdif.core.inference`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from jaxdif.core.inference import inverse
from jaxdif.inference.estimate import Estimate

_LEAST_VARIANCE = 1e-9
"""A sum of counts with less variance than this is constant."""


def chi_square_p_value(statistic: np.ndarray, df: np.ndarray | int) -> np.ndarray:
    return special.chdtrc(df, statistic)


def normal_p_value(z: np.ndarray) -> np.ndarray:
    """Two-sided."""
    return 2 * special.ndtr(-np.abs(z))


def _quadratic_form(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("...a,...ab,...b->...", vector, matrix, vector)


def wald_statistic(
    estimate: Estimate,
    tested: Bool[np.ndarray, "*batch parameters"],
    *,
    skip_singular: bool = False,
) -> Float[np.ndarray, "*batch"]:
    """v' V⁻¹ v, for the hypothesis that the ``tested`` parameters are zero.

    With ``skip_singular``, a direction without variance adds nothing. Otherwise it counts as
    known almost exactly.
    """
    if skip_singular:
        pairs = tested[..., :, None] & tested[..., None, :]
        precision = np.linalg.pinv(np.where(pairs, estimate.covariance, 0), hermitian=True)
    else:
        precision, _ = inverse(estimate.covariance, tested)
    return _quadratic_form(estimate.value, precision)


def score_statistic(
    score: Float[np.ndarray, "rows terms"], covariance: Float[np.ndarray, "rows terms terms"]
) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """U' V⁻ U for a score U with covariance V, and its df, which is the rank of V."""
    if score.shape[1] == 1:  # two groups need no factorisation, and a null draws them often
        variance = covariance[:, 0, 0]
        statistic = score[:, 0] ** 2 / np.where(variance > 0, variance, np.inf)
        return statistic, (variance > _LEAST_VARIANCE).astype(int)
    df = np.linalg.matrix_rank(covariance, _LEAST_VARIANCE, hermitian=True)
    return _quadratic_form(score, np.linalg.pinv(covariance, 1e-12, hermitian=True)), df


def _relative_gain(rss: np.ndarray, rss_null: np.ndarray) -> np.ndarray:
    return np.maximum(rss_null - rss, 0) / np.maximum(rss, 1e-300)


def least_squares_ratio(rss: np.ndarray, rss_null: np.ndarray, people: np.ndarray) -> np.ndarray:
    """n log(RSS0 / RSS1), the likelihood ratio of least squares fits under normal errors."""
    return people * np.log1p(_relative_gain(rss, rss_null))


class FTest(NamedTuple):
    statistic: np.ndarray
    p_value: np.ndarray


def f_test(rss: np.ndarray, rss_null: np.ndarray, df: np.ndarray, df_residual: np.ndarray) -> FTest:
    """The F test of nested models, from their residual sums of squares."""
    statistic = _relative_gain(rss, rss_null) * df_residual / np.maximum(df, 1)
    return FTest(statistic, special.fdtrc(df, df_residual, statistic))
