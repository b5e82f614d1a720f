"""Use item-rest correlations to detect reversed items, unrelated items and a forgotten key."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxdif.aliases import Label
from jaxdif.data.checks.subsample import Scores, Subsample, standardised
from jaxdif.errors import listing

_CLEAR = 3.0
"""A correlation of this many standard errors is taken to be real."""
_CLEARLY_AGAINST = -3.5
"""The bound for a negative correlation is stricter, since every item risks a Type I error."""
_WEAK_SHARE = 0.35
"""An item is unrelated if its correlation is surely below this share of the median item's."""
_OUTLYING = 3.5
"""It must also lie this many SDs below the median, since a mixed test has a tail of weak items."""
_SDS_A_MEDIAN_DEVIATION = 1.4826
"""The ratio of the SD to the median absolute deviation in a normal distribution."""
_NO_SCALE = 0.1
"""Items form no scale if the median item's correlation is surely below this."""
_SURELY = 2.0
"""A correlation's upper confidence bound lies this many standard errors above it."""
_SPARSE = 0.2
"""With a smaller share of answers the test may be adaptive, which takes its correlations to 0."""
_POWER_STEPS = 30
"""This many power iterations settle the first component's signs, from an uninformed start."""
_KEYED_GAIN = 0.05
_KEYED_RELIABILITY = 0.4
"""Scoring by the commonest answers must reach this reliability, and gain that much over numbers."""
_INNER_MODES = 0.2
"""Skewed ratings are commonest at an end. Of keys, at least this share lies between the ends."""

_LEAST_GROUP = 50
_CLEAR_IN_GROUP = 4.0
"""The bound on z within a group is strict, since every item in every group risks a Type I error."""


class ItemRestCorrelations(NamedTuple):
    """Each item's correlation with the bulk of the others.

    Attributes
    ----------
    correlation, std_error
        The correlation with the sum of the other items of the commoner direction, and its error.
    direction
        The sign -1 for an item that clearly runs against those, and otherwise 1.
    standard
        The standardised answers.
    all_agree
        True if every item clearly correlates positively with the rest, as in nearly all data.
    """

    correlation: Float[np.ndarray, " items"]
    std_error: Float[np.ndarray, " items"]
    direction: Float[np.ndarray, " items"]
    standard: Scores
    all_agree: bool


def correlations(subsample: Subsample) -> ItemRestCorrelations:
    """Return each item's item-rest correlation, allowing for reversed items."""
    standard = standardised(subsample.points, subsample.seen)
    answers = np.full(len(standard), float(standard.shape[1]))
    if not subsample.seen.all():
        answers = subsample.seen.sum(axis=1, dtype=float)
    std_error = 1 / np.sqrt(answers)
    everything = np.ones(len(standard), bool)
    correlation = _with_rest(standard, subsample.seen, answers, everything)
    all_agree = bool((correlation > _CLEAR * std_error).all())
    if not all_agree:
        # Reversed items cancel the others in the sum, so the sum of all cannot judge them.
        correlation = _with_rest(standard, subsample.seen, answers, _commoner_direction(standard))
    direction = np.where(correlation < _CLEARLY_AGAINST * std_error, -1.0, 1.0)
    return ItemRestCorrelations(correlation, std_error, direction, standard, all_agree)


def _with_rest(
    standard: Scores,
    seen: Bool[np.ndarray, "items people"],
    answers: np.ndarray,
    summed: Bool[np.ndarray, " items"],
) -> Float[np.ndarray, " items"]:
    """Return each item's correlation with the other ``summed`` items, among its respondents."""
    total = summed.astype(np.float32) @ standard
    with_total = standard @ total
    is_complete = (answers == len(total)).all()
    total_squares = total @ total if is_complete else seen @ total**2
    # For z with sum(z²) = n: sum(z (t - z)) = sum(z t) - n, and sum((t - z)²) likewise expands.
    with_rest = with_total - summed * answers
    rest_squares = total_squares - summed * (2 * with_total - answers)
    return with_rest / np.sqrt(answers * np.maximum(rest_squares, 1))


def _commoner_direction(standard: Scores) -> Bool[np.ndarray, " items"]:
    """Return the items on the larger side of the first component; at a tie, the first item's."""
    loadings = np.linspace(1, 2, len(standard), dtype=np.float32)
    item_squares = np.einsum("ip,ip->i", standard, standard)
    for _ in range(_POWER_STEPS):
        # Half of each item's variance is left out: with all of it the steps are slow, and with
        # none a negative eigenvalue could win.
        loadings = standard @ (loadings @ standard) - item_squares * loadings / 2
        loadings /= np.abs(loadings).max()
    with_first = loadings * np.copysign(1, loadings[0]) >= 0
    return with_first if 2 * with_first.sum() >= len(with_first) else ~with_first


def misfits(
    subsample: Subsample, item_rest: ItemRestCorrelations, explained: set[Label]
) -> list[str]:
    """Return warnings about reversed and unrelated items, but for those ``explained`` already."""
    # A very easy or hard binary item cannot correlate highly, whatever it measures.
    ceiling = _highest_correlations(subsample)
    at_most = (item_rest.correlation + _SURELY * item_rest.std_error) / ceiling
    strength = np.abs(item_rest.correlation) / ceiling
    typical = np.median(strength)
    spread = _SDS_A_MEDIAN_DEVIATION * np.median(np.abs(strength - typical))
    against = (item_rest.direction < 0) & (strength > _WEAK_SHARE * typical)
    unrelated = ~against & (item_rest.correlation < _CLEAR * item_rest.std_error)
    unrelated &= at_most < _WEAK_SHARE * typical
    unrelated &= item_rest.correlation / ceiling < typical - _OUTLYING * spread
    if subsample.seen.mean() < _SPARSE:
        unrelated[:] = False
    elif np.median(at_most) < _NO_SCALE and not against.any():
        return [
            "The items hardly correlate, so they do not measure one thing that people could be "
            "matched on. Check that each row is one person, and any key; or choose one scale's "
            "items with items (--items)."
        ]

    def named(chosen: np.ndarray) -> list[Label]:
        return [name for name, is_chosen in zip(subsample.names, chosen) if is_chosen]

    is_new = np.array([name not in explained for name in subsample.names])
    against &= is_new
    unrelated &= is_new
    is_keyed = np.array([item.is_keyed for item in subsample.items])
    warnings = []
    if (against & ~is_keyed).any():
        warnings.append(
            f"These items run against the rest: {listing(named(against & ~is_keyed), 40)}. In a "
            "score they cancel the others, and fair items are flagged. Turn them with reverse "
            "(--reverse), or if they were scored wrongly leave them out with exclude."
        )
    if ((against | unrelated) & is_keyed).any():
        warnings.append(
            f"The key may be wrong for {listing(named((against | unrelated) & is_keyed), 40)}: "
            "abler people do not give that answer more often. Correct the key, or leave the item "
            "out with exclude (--exclude)."
        )
    if (unrelated & ~is_keyed).any():
        warnings.append(
            f"These items are unrelated to the rest: {listing(named(unrelated & ~is_keyed), 40)}. "
            "If they do not belong to the scale, leave them out with exclude (--exclude)."
        )
    return warnings


def _highest_correlations(subsample: Subsample) -> Float[np.ndarray, " items"]:
    """Return the ceiling under a normal trait: φ(Φ⁻¹(p)) / √(p (1 - p)), for modal share p."""
    share = np.array(
        [np.bincount(row[row >= 0]).max() / (row >= 0).sum() for row in subsample.codes]
    )
    share = np.maximum(share, 0.5)
    density = np.exp(-(scipy.special.ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi)
    return density / np.sqrt(share * (1 - share))


def forgotten_key(subsample: Subsample, item_rest: ItemRestCorrelations) -> list[str]:
    """Return a warning if numbered options scale better as right or wrong than as ratings.

    The commonest answer to an item stands in for its key.
    """
    options = np.array([len(item.points) for item in subsample.items])
    rated = options > 2
    if not rated.any():
        return []
    codes = subsample.codes[rated]
    commonest = np.array([np.bincount(row[row >= 0]).argmax() for row in codes])
    if np.mean((commonest > 0) & (commonest < options[rated] - 1)) < _INNER_MODES:
        return []

    as_keyed = standardised((codes == commonest[:, None]).astype(np.float32), codes >= 0)
    keyed = _reliability(as_keyed)
    as_ratings = _reliability(item_rest.standard[rated] * item_rest.direction[rated, None])
    if keyed < max(_KEYED_RELIABILITY, as_ratings + _KEYED_GAIN):
        return []
    return [
        "The answers behave like the options of multiple-choice items, but are analysed as "
        "ratings. Give each item's right answer with key (--key)."
    ]


def _reliability(standard: Scores) -> float:
    """Return Cronbach's alpha: k / (k - 1) (1 - the items' variances / their sum's variance)."""
    items = len(standard)
    total_squares = (standard.sum(axis=0) ** 2).sum()
    if items < 2 or not total_squares:
        return 0.0
    return float(items / (items - 1) * (1 - (standard**2).sum() / total_squares))


def reversed_in_groups(
    subsample: Subsample, item_rest: ItemRestCorrelations
) -> dict[Label, list[Label]]:
    """Return by group the items that run against the rest there, but with it in another.

    A translation that is miskeyed does this.
    """
    codes, names = subsample.groups
    sizes = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    large = np.flatnonzero(sizes >= _LEAST_GROUP)
    if len(large) < 2:
        return {}
    member = (codes == large[:, None]).astype(np.float32)
    people = sizes[large]
    standard = item_rest.standard
    total = item_rest.direction.astype(np.float32) @ standard
    centred = member * (total - (member @ total / people).astype(np.float32)[:, None])

    # Within a group, an item's sum of products with the total, less its own part in that.
    squares = standard**2 @ member.T - (standard @ member.T) ** 2 / people
    with_rest = standard @ centred.T - item_rest.direction[:, None] * squares
    total_variance = np.einsum("gp,gp->g", centred, centred) / people
    z = with_rest / np.sqrt(np.maximum(squares * total_variance, 1))
    is_reversed = (z < -_CLEAR_IN_GROUP) & (z > _CLEAR_IN_GROUP).any(axis=1, keepdims=True)

    by_group: dict[Label, list[Label]] = {}
    for item, group in zip(*np.nonzero(is_reversed)):
        by_group.setdefault(names[large[group]], []).append(subsample.names[item])
    return by_group


def reversal_warning(group: Label, items: list[Label]) -> str:
    return (
        f"These items run against the rest in group {group!r}, but not in all groups: "
        f"{listing(items, 40)}. They may be scored the other way round there. Correct the data, or "
        "leave them out with exclude (--exclude)."
    )
