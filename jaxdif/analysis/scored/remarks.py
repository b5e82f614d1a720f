"""What a result says about its matching."""

import numpy as np

from jaxdif.analysis.options import Options
from jaxdif.data.cells import Cells
from jaxdif.data.matching import Matching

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


def advice_to_calibrate(cells: Cells) -> list[str]:
    """A note if the groups are so large and so far apart that fair items will be flagged."""
    most_answered = cells.people.sum(axis=(1, 2)).argmax()
    people = np.einsum("bgck->bgc", cells.counts[most_answered])
    x = cells.x[most_answered]
    size = np.maximum(people.sum(axis=(0, 2)), 1e-300)
    mean = (people * x).sum(axis=(0, 2)) / size
    pooled_sd = np.sqrt((people * (x - mean[:, None]) ** 2).sum() / size.sum())

    gap = np.abs(mean[1:] - mean[0]) / max(pooled_sd, 1e-12)
    signal = gap**2 / (1 / size[1:] + 1 / size[0])
    if not ((gap >= _LARGE_GAP) & (signal >= _LARGE_SIGNAL)).any():
        return []
    return [
        f"The sample is large, and the groups' scores differ by {gap.max():.1f} SD. Unless the "
        "items are Rasch items, a test matched on the score then flags fair items too often. "
        "Calibrate the p-values with null='irt' (--null irt)."
    ]
