"""What a result says about its matching."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.options import Options
from jaxdif.data.cells import Cells
from jaxdif.data.matching import Matching
from jaxdif.inference.tables import ratio

_SCORE_NAMES = {
    "zscore": "standardised score",
    "score": "score",
    "rest": "standardised rest score",
    "whole rest": "rest score",
    "logit": "logit score",
}
_LARGE_GAP = 0.3
"""In SDs of the score."""
_LARGE_SIGNAL = 250
"""The squared z of that gap. The bias of matching on a score grows with both."""
_USUAL_LENGTH = 20
"""That bound is for so many binary items. The bias is about inverse to a shorter score's length."""
_SHORT_LENGTH = 10
"""Below this, the bias swamps the test at ordinary sizes, and the remark becomes a warning."""
_THIN_SIGNAL = 1.5
"""In simulations, completed scores flagged under a tenth of fair items up to about this."""


def matched_on(matching: Matching, options: Options) -> str:
    """The matching variable in words."""
    if matching.score is None:
        is_column = isinstance(options.match, str)
        words = f"column {options.match!r}" if is_column else "the given values"
        if matching.bins and len(np.unique(matching.values(0))) > matching.bins:
            words += f" in {matching.bins} ranges"
    else:
        words = f"{_SCORE_NAMES[matching.score]} on {matching.scored.sum()} items"
        user_left_some_out = options.purify or options.anchor is not None
        if user_left_some_out and (matching.own_part > 0).any():
            words += " plus the tested item"
        if matching.sample.item_curves is not None:
            words += ", with expected points for omissions"
    if matching.sample.booklets:
        words += ", within booklets"
    return words


def unmatched_answers(matching: Matching) -> list[str]:
    """A warning if some answers come from people who answered no item of the score."""
    if all(item.complete for item in matching.sample.items):
        return []
    lost = matching.sample.answers.sum() - matching.cells.people.sum()
    if not lost:
        return []
    return [f"Left out {lost:,.0f} answers of people who answered no item of the matching score."]


def thin_scores(matching: Matching) -> list[str]:
    """A warning if a group's scores rest on so few answers that completing them is not enough.

    The bias grows with the groups' difference in one over the number of answers, and shows as that
    times the root of their effective size.
    """
    if matching.sample.item_curves is None:
        return []
    size = matching.sizes
    answers = ratio(matching.cells.people[matching.scored].sum(axis=0), size)
    thinness = ratio(np.ones_like(answers), answers)
    effective = ratio(size[:, 1:] * size[:, :1], size[:, 1:] + size[:, :1])
    difference = (effective * (thinness[:, 1:] - thinness[:, :1])).sum(axis=0)
    if not (np.abs(difference) > _THIN_SIGNAL * np.sqrt(effective.sum(axis=0))).any():
        return []
    mean = ratio((answers * size).sum(axis=0), size.sum(axis=0))
    return [
        f"Group {matching.sample.groups.names[mean.argmin()]!r} answered {mean.min():.1f} items of "
        f"the matching score on average, and another {mean.max():.1f}. That is too few to make up "
        "for in a sample of this size, so fair items are flagged too often. Match on more items, "
        "or use a latent method, such as ml1."
    ]


class Remarks(NamedTuple):
    warnings: list[str]
    notes: list[str]


def rough_matching(matching: Matching, cells: Cells, can_calibrate: bool) -> Remarks:
    """What to say if the groups are so far apart, for such a score, that fair items get flagged.

    People of equal score do not have equal ability if their groups differ, and the less so the
    shorter the score is.
    """
    gap, signal = _gaps(cells)
    if not (gap >= _LARGE_GAP).any():
        return Remarks([], [])
    # A rating of k steps tells about as much as √k binary items.
    steps = [len(item.points) - 1 if not item.is_keyed else 1 for item in matching.sample.items]
    length = np.sqrt(np.maximum(steps, 0))[matching.scored].sum()
    bound = _LARGE_SIGNAL * min(length / _USUAL_LENGTH, 1) ** 2
    if not ((gap >= _LARGE_GAP) & (signal >= bound)).any():
        return Remarks([], [])

    cause = "The sample is large"
    if length < _USUAL_LENGTH:
        cause = f"A score on {matching.scored.sum()} items is short for a sample of this size"
    remedy = "A latent method, such as ml1, matches on the trait itself."
    if can_calibrate:
        remedy = "Calibrate the p-values with null='irt' (--null irt)."
    message = (
        f"{cause}, and the groups' scores differ by {gap.max():.1f} SD. Unless the items are Rasch "
        f"items, a test matched on the score then flags fair items too often. {remedy}"
    )
    return Remarks([message], []) if length < _SHORT_LENGTH else Remarks([], [message])


def _gaps(cells: Cells) -> tuple[Float[np.ndarray, " focal"], Float[np.ndarray, " focal"]]:
    """Each focal group's distance from the reference in SDs of the score, and its squared z."""
    most_answered = cells.people.sum(axis=(1, 2)).argmax()
    people = np.einsum("bgck->bgc", cells.counts[most_answered])
    x = cells.x[most_answered]
    size = np.maximum(people.sum(axis=(0, 2)), 1e-300)
    mean = (people * x).sum(axis=(0, 2)) / size
    pooled_sd = np.sqrt((people * (x - mean[:, None]) ** 2).sum() / size.sum())
    gap = np.abs(mean[1:] - mean[0]) / max(pooled_sd, 1e-12)
    return gap, gap**2 / (1 / size[1:] + 1 / size[0])
