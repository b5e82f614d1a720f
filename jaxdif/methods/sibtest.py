"""SIBTEST: the mean gap between groups at equal true scores."""

import dataclasses
from typing import Any, Unpack

import numpy as np
from scipy import special

from jaxdif.analysis import conclusion, options
from jaxdif.analysis.by import score_based
from jaxdif.analysis.options import Options, Shared
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored import course as scored
from jaxdif.data import streams
from jaxdif.data.cells import Cells
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError, choice
from jaxdif.inference import status
from jaxdif.inference.tables import moments, ratio
from jaxdif.methods.mantel_haenszel import TableTest, statuses

_CLASSES = (0.059, 0.088)  # Roussos and Stout (1996)
_LEAST_STRATUM = 6


@score_based
def sibtest(
    data: Any, group: Any, *, dif: str = "uniform", **keywords: Unpack[Shared]
) -> scored.Analysis:
    """Shealy and Stout's SIBTEST with the regression correction, or Chalmers's test for crossing DIF.

    People are matched on the anchors without the tested item. The effect is beta, reference less focal.

    Parameters
    ----------
    data, group
        As in `logistic`, with two groups.
    dif
        ``"uniform"`` or ``"crossing"``.
    **keywords
        The options of every test, but for ``match``, ``include_tested`` and ``weights``.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.sibtest(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']
    """
    chosen = options.checked("sibtest", keywords, refuse=("match", "include_tested", "weights"))
    if choice("dif", dif, ("uniform", "crossing")) == "crossing" and chosen.booklet is not None:
        raise InputError(
            "The crossing test needs one score scale, so it does not support booklet. Use logistic."
        )
    people = streams.gather(data, group, chosen, "binary")
    method = Sibtest(people, chosen.alpha, {"dif": dif})
    method.title = f"SIBTEST: {dif} DIF"
    method.effect = (
        "beta, reference less focal"
        if dif == "uniform"
        else "beta, the gap's change across the crossing"
    )
    return scored.Analysis(method, people, chosen)


def _reliability(cells: Cells, anchors: np.ndarray) -> np.ndarray:
    """Cronbach's alpha of each row's matching score in each booklet and group.

    With missing answers it is that of a test as long as the mean number of anchors answered.
    """
    answers = cells.people * anchors[:, None, None]
    right = ratio(np.einsum("ibgc->ibg", cells.counts[..., 1]), cells.people)
    variances = ratio(answers * right * (1 - right) * cells.people, cells.people - 1)
    answers, variances = answers.sum(axis=0) - answers, variances.sum(axis=0) - variances
    length = ratio(answers, cells.people.max(axis=0))
    sd = (
        moments(cells.x, cells.counts.sum(axis=-1))[1][..., 0]
        / np.maximum(anchors.sum() - anchors, 1)[:, None, None]
    )
    return ratio(length, length - 1) * (1 - ratio(variances, answers * length * sd**2))


def _one_digit(values: np.ndarray) -> np.ndarray:
    unit = 10 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    return np.rint(values / unit) * unit


class Sibtest(TableTest):
    name = "sibtest"

    def cells(self, data: Sample, options: Options, anchors: np.ndarray) -> tuple[Matching, Cells]:
        matching = Matching(data, "whole rest", anchors)
        return matching, dataclasses.replace(
            matching.cells, extra=_reliability(matching.cells, anchors)
        )

    def test(self, cells: Cells) -> Outcome:
        assert cells.extra is not None
        # A stratum's neighbours are the nearest scores that occur, so move the empty cells to the end.
        people = cells.counts.sum(axis=-1)
        order = np.argsort(~people.any(axis=2, keepdims=True), axis=-1, kind="stable")
        x, people, right = (
            np.take_along_axis(a, order, axis=-1) for a in (cells.x, people, cells.counts[..., 1])
        )
        p, mean = ratio(right, people), moments(x, people)[0]
        variance = ratio(p * (1 - p), people - 1)
        true = mean + cells.extra[..., None] * (x - mean)
        slope = ratio(
            np.roll(p, -1, -1) - np.roll(p, 1, -1), np.roll(true, -1, -1) - np.roll(true, 1, -1)
        )
        corrected = p + slope * (true.mean(axis=2, keepdims=True) - true)

        place, occurring = (
            np.arange(x.shape[-1]),
            np.count_nonzero(people.any(axis=2), axis=-1, keepdims=True),
        )
        used = (
            ((people >= _LEAST_STRATUM) & (variance > 0)).all(axis=2)
            & (place > 0)
            & (place < occurring - 1)
        )
        weight = used * people.sum(axis=2)
        weight = ratio(weight, weight.sum(axis=(1, 2), keepdims=True))
        gap, spread = (
            used * (corrected[:, :, 0] - corrected[:, :, 1]),
            weight**2 * variance.sum(axis=2),
        )

        sides = np.array([True])[:, None, None, None]
        if self.arguments["dif"] == "crossing":
            sides = self._sides(x[:, :, 0], gap, people)
        betas, variances = (
            (sides * weight * gap).sum(axis=(2, 3)),
            (sides * spread).sum(axis=(2, 3)),
        )
        df, overall = np.count_nonzero(variances, axis=0), betas.sum(axis=0)
        reliable = ((cells.extra > 0) | ~used.any(axis=-1, keepdims=True)).all(axis=(1, 2))
        blank = np.where((df > 0) & reliable, 0, np.nan)
        statistic = ratio(betas**2, variances).sum(axis=0) + blank
        beta = (overall if len(betas) == 1 else np.abs(betas[0] - betas[1])) + blank
        return {
            "statistic": statistic,
            "df": df,
            "p_value": special.chdtrc(df, statistic),
            "effect": beta,
            "effect_class": conclusion.classes(beta, *_CLASSES),
            "status": np.where(reliable, statuses(df > 0), status.UNRELIABLE),
            "std_error": np.sqrt(variances.sum(axis=0)) + blank,
            "_favors": (overall < 0) + blank,
        }

    @staticmethod
    def _sides(x: np.ndarray, gap: np.ndarray, people: np.ndarray) -> np.ndarray:
        """The strata on each side of where a line through the gaps crosses zero, rounded as published software does."""
        larger = people.max(axis=2)
        weight = larger * (larger > 0.01 * people.sum(axis=(2, 3))[..., None])
        center, level = (moments(values, weight)[0] for values in (x, gap))
        slope = ratio(
            (weight * (x - center) * gap).sum(axis=-1), (weight * (x - center) ** 2).sum(axis=-1)
        )[..., None]
        above = x > _one_digit(center - level / np.where(slope != 0, slope, 1e-30))
        return np.array([above, ~above])
