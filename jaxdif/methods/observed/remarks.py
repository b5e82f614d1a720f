"""The description of a result's matching, and the warnings about it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.data.frames import THETA
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.matching import Matching
from jaxdif.methods._shared.options import Options
from jaxdif.methods._shared.type1_warning import groups_differ
from jaxdif.stats.tables import ratio

if TYPE_CHECKING:
    from jaxdif.methods.observed.theta.estimates import TraitFit


_SCORE_NAMES = {
    "zscore": "standardised score",
    "score": "score",
    "rest": "standardised rest score",
    "whole rest": "rest score",
    "logit": "logit score",
}
_HARMLESS_IMBALANCE = 1.5
"""In simulations, completed scores kept the Type I error rate under 10% up to about this."""


def matched_on(matching: Matching, options: Options, trait: TraitFit | None = None) -> str:
    """Describe the matching variable in words."""
    if matching.score is None:
        words = _given_variable(options) if trait is None else trait.in_words()
        if matching.bins and len(np.unique(matching.values(0))) > matching.bins:
            joint = " " if trait is None else ", "
            words += f"{joint}in {matching.bins} ranges"
    else:
        words = f"{_SCORE_NAMES[matching.score]} on {matching.scored.sum()} items"
        user_left_some_out = options.purify or options.anchor is not None
        if user_left_some_out and (matching.studied_item_sign > 0).any():
            words += " plus the tested item"
        if matching.sample.item_curves is not None:
            words += ", with expected points for omissions"
    if matching.sample.booklets:
        words += ", within booklets"
    return words


def _given_variable(options: Options) -> str:
    if not isinstance(options.match, str):
        return "the given values"
    words = f"column {options.match!r}"
    return f"{words} of the data (no trait was estimated)" if options.match == THETA else words


def unmatched_answers(matching: Matching) -> list[str]:
    """Return a warning if some answers come from people who answered no item of the score."""
    if all(item.complete for item in matching.sample.items):
        return []
    lost = matching.sample.answers.sum() - matching.cells.people.sum()
    if not lost:
        return []
    return [f"Left out {lost:,.0f} answers of people who answered no item of the matching score."]


def short_score_warning(matching: Matching) -> list[str]:
    """Return a warning if a group's scores rest on too few answers for completing them to work.

    The bias grows with the groups' difference in one over the number of answers, and shows as that
    times the root of their effective size.
    """
    if matching.sample.item_curves is None:
        return []
    size = matching.sizes
    answers = ratio(matching.cells.people[matching.scored].sum(axis=0), size)
    reciprocal = ratio(np.ones_like(answers), answers)
    effective = ratio(size[:, 1:] * size[:, :1], size[:, 1:] + size[:, :1])
    difference = (effective * (reciprocal[:, 1:] - reciprocal[:, :1])).sum(axis=0)
    if not (np.abs(difference) > _HARMLESS_IMBALANCE * np.sqrt(effective.sum(axis=0))).any():
        return []
    mean = ratio((answers * size).sum(axis=0), size.sum(axis=0))
    return [
        f"Group {matching.sample.groups.names[mean.argmin()]!r} answered {mean.min():.1f} items of "
        f"the matching score on average, and another {mean.max():.1f}. That is too few to make up "
        "for in a sample of this size, so fair items are flagged too often. Match on more items, "
        "or use irt_score (jaxdif irt-score)."
    ]


class ScoreGap(NamedTuple):
    """The differences in the groups' scores, among those who answered the most answered item.

    ``moments`` holds each group's mean of the standardised score z, and of (z² - 1) / √2.
    """

    sizes: Float[np.ndarray, " groups"]
    moments: Float[np.ndarray, "groups 2"]

    @classmethod
    def of(cls, cells: Cells) -> ScoreGap:
        row = cells.people.sum(axis=(1, 2)).argmax()
        people = np.einsum("bgck->gbc", cells.counts[row]).reshape(cells.x.shape[2], -1)
        everyone = people.sum(axis=0) / people.sum()
        score = cells.x[row, :, 0].ravel()
        centred = score - score @ everyone
        z = centred / (np.sqrt(centred**2 @ everyone) or 1)
        sizes = people.sum(axis=1)
        totals = people @ np.array([z, (z**2 - 1) / np.sqrt(2)]).T
        present = sizes > 0
        return cls(sizes[present], totals[present] / sizes[present, None])

    @property
    def is_clear(self) -> bool:
        return groups_differ(self.sizes, self.moments)

    def in_words(self) -> str:
        gap = f"{np.ptp(self.moments[:, 0]):.1f}"
        if gap == "0.0":
            return "The groups' scores differ in spread"
        return f"The groups' scores differ by {'up to ' if len(self.sizes) > 2 else ''}{gap} SD"
