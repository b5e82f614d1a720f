"""Items that run against the others or have nothing to do with them, and a forgotten key."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float

from jaxdif.aliases import Label
from jaxdif.data.checks.subsample import Scores, Subsample, standardised
from jaxdif.errors import listing

_CLEAR = 3.0
"""A correlation of so many standard errors is taken to be real."""
_CLEARLY_AGAINST = -3.5
"""Stricter, since every item of every analysis gets the chance of a false alarm."""
_WEAK_SHARE = 0.35
"""An item is unrelated if its correlation is surely below this share of the median item's."""
_OUTLYING = 3.5
"""It must also lie so many SDs below the median, since a mixed test has a tail of weak items."""
_SDS_A_MEDIAN_DEVIATION = 1.4826
"""In a normal distribution."""
_NO_SCALE = 0.1
"""Items form no scale if the median item's correlation is surely below this."""
_SURELY = 2.0
"""The standard errors between a correlation and the most that it could well be."""
_SPARSE = 0.2
"""With a smaller share of answers the test may be adaptive, which takes its correlations to 0."""
_POWER_STEPS = 30
"""Enough to settle the signs of the first component, from a start that knows nothing of them."""
_KEYED_GAIN = 0.05
_KEYED_RELIABILITY = 0.4
"""Scoring by the commonest answers must reach this reliability, and gain that much over numbers."""
_INNER_MODES = 0.2
"""Skewed ratings are commonest at an end. Of keys, at least this share lies between the ends."""

_LEAST_GROUP = 50
_CLEAR_IN_GROUP = 4.0
"""In standard errors. Every item in every group gets the chance of a false alarm."""


class ItemRestCorrelations(NamedTuple):
    """How each item goes with the bulk of the others.

    Attributes
    ----------
    correlation, std_error
        With the sum of the other items that run in the commoner direction.
    direction
        -1 for an item that clearly runs against those, and otherwise 1.
    standard
        The standardised answers.
    all_agree
        Whether every item clearly goes with the rest, as in nearly all data.
    """

    correlation: Float[np.ndarray, " items"]
    std_error: Float[np.ndarray, " items"]
    direction: Float[np.ndarray, " items"]
    standard: Scores
    all_agree: bool


def correlations(glimpse: Subsample) -> ItemRestCorrelations:
    standard = standardised(glimpse.points, glimpse.seen)
    answers = np.full(len(standard), float(standard.shape[1]))
    if not glimpse.seen.all():
        answers = glimpse.seen.sum(axis=1, dtype=float)
    std_error = 1 / np.sqrt(answers)
    everything = np.ones(len(standard), bool)
    correlation = _with_rest(standard, glimpse.seen, answers, everything)
    all_agree = bool((correlation > _CLEAR * std_error).all())
    if not all_agree:
        # Reversed items cancel the others in the sum, so the sum of all cannot judge them.
        correlation = _with_rest(standard, glimpse.seen, answers, _commoner_direction(standard))
    direction = np.where(correlation < _CLEARLY_AGAINST * std_error, -1.0, 1.0)
    return ItemRestCorrelations(correlation, std_error, direction, standard, all_agree)


def _with_rest(
    standard: Scores,
    seen: Bool[np.ndarray, "items people"],
    answers: np.ndarray,
    summed: Bool[np.ndarray, " items"],
) -> Float[np.ndarray, " items"]:
    """Each item's correlation with the ``summed`` items but itself, among those who answered it."""
    total = summed.astype(np.float32) @ standard
    with_total = standard @ total
    is_complete = (answers == len(total)).all()
    total_squares = total @ total if is_complete else seen @ total**2
    # For z with sum(z²) = n: sum(z (t - z)) = sum(z t) - n, and sum((t - z)²) likewise expands.
    with_rest = with_total - summed * answers
    rest_squares = total_squares - summed * (2 * with_total - answers)
    return with_rest / np.sqrt(answers * np.maximum(rest_squares, 1))


def _commoner_direction(standard: Scores) -> Bool[np.ndarray, " items"]:
    """The items on the larger side of the first principal component; at a tie, the first item's."""
    loadings = np.linspace(1, 2, len(standard), dtype=np.float32)
    own_part = np.einsum("ip,ip->i", standard, standard)
    for _ in range(_POWER_STEPS):
        # Half of each item's variance is left out: with all of it the steps are slow, and with
        # none a negative eigenvalue could win.
        loadings = standard @ (loadings @ standard) - own_part * loadings / 2
        loadings /= np.abs(loadings).max()
    with_first = loadings * np.copysign(1, loadings[0]) >= 0
    return with_first if 2 * with_first.sum() >= len(with_first) else ~with_first


def misfits(glimpse: Subsample, found: ItemRestCorrelations, explained: set[Label]) -> list[str]:
    """Warnings about the items that run against the rest or apart from it, if not ``explained``."""
    # A very easy or hard binary item cannot correlate highly, whatever it measures.
    ceiling = _highest_correlations(glimpse)
    at_most = (found.correlation + _SURELY * found.std_error) / ceiling
    strength = np.abs(found.correlation) / ceiling
    typical = np.median(strength)
    spread = _SDS_A_MEDIAN_DEVIATION * np.median(np.abs(strength - typical))
    against = (found.direction < 0) & (strength > _WEAK_SHARE * typical)
    unrelated = ~against & (found.correlation < _CLEAR * found.std_error)
    unrelated &= at_most < _WEAK_SHARE * typical
    unrelated &= found.correlation / ceiling < typical - _OUTLYING * spread
    if glimpse.seen.mean() < _SPARSE:
        unrelated[:] = False
    elif np.median(at_most) < _NO_SCALE and not against.any():
        return [
            "The items hardly correlate, so they do not measure one thing that people could be "
            "matched on. Check that each row is one person, and any key; or choose one scale's "
            "items with items (--items)."
        ]

    def named(chosen: np.ndarray) -> list[Label]:
        return [name for name, is_chosen in zip(glimpse.names, chosen) if is_chosen]

    is_new = np.array([name not in explained for name in glimpse.names])
    against &= is_new
    unrelated &= is_new
    is_keyed = np.array([item.is_keyed for item in glimpse.items])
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


def _highest_correlations(glimpse: Subsample) -> Float[np.ndarray, " items"]:
    """With a normal trait: φ(Φ⁻¹(p)) / √(p (1 - p)) if a share p gives the commonest answer."""
    share = np.array([np.bincount(row[row >= 0]).max() / (row >= 0).sum() for row in glimpse.codes])
    share = np.maximum(share, 0.5)
    density = np.exp(-(scipy.special.ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi)
    return density / np.sqrt(share * (1 - share))


def forgotten_key(glimpse: Subsample, found: ItemRestCorrelations) -> list[str]:
    """A warning if numbered options form a better scale as right or wrong than as ratings.

    The commonest answer to an item stands in for its key.
    """
    options = np.array([len(item.points) for item in glimpse.items])
    rated = options > 2
    if not rated.any():
        return []
    codes = glimpse.codes[rated]
    commonest = np.array([np.bincount(row[row >= 0]).argmax() for row in codes])
    if np.mean((commonest > 0) & (commonest < options[rated] - 1)) < _INNER_MODES:
        return []

    as_keyed = standardised((codes == commonest[:, None]).astype(np.float32), codes >= 0)
    keyed = _reliability(as_keyed)
    as_ratings = _reliability(found.standard[rated] * found.direction[rated, None])
    if keyed < max(_KEYED_RELIABILITY, as_ratings + _KEYED_GAIN):
        return []
    return [
        "The answers behave like the options of multiple-choice items, but are analysed as "
        "ratings. Give each item's right answer with key (--key)."
    ]


def _reliability(standard: Scores) -> float:
    """Cronbach's alpha: k / (k - 1) (1 - the items' variances / the variance of their sum)."""
    items = len(standard)
    total_squares = (standard.sum(axis=0) ** 2).sum()
    if items < 2 or not total_squares:
        return 0.0
    return float(items / (items - 1) * (1 - (standard**2).sum() / total_squares))


def reversed_in_groups(glimpse: Subsample, found: ItemRestCorrelations) -> dict[Label, list[Label]]:
    """The items that clearly run against the rest in a group, and clearly with it in another."""
    codes, names = glimpse.groups
    sizes = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    large = np.flatnonzero(sizes >= _LEAST_GROUP)
    if len(large) < 2:
        return {}
    member = (codes == large[:, None]).astype(np.float32)
    people = sizes[large]
    standard = found.standard
    total = found.direction.astype(np.float32) @ standard
    centred = member * (total - (member @ total / people).astype(np.float32)[:, None])

    # Within a group, an item's sum of products with the total, less its own part in that.
    squares = standard**2 @ member.T - (standard @ member.T) ** 2 / people
    with_rest = standard @ centred.T - found.direction[:, None] * squares
    total_variance = np.einsum("gp,gp->g", centred, centred) / people
    z = with_rest / np.sqrt(np.maximum(squares * total_variance, 1))
    is_reversed = (z < -_CLEAR_IN_GROUP) & (z > _CLEAR_IN_GROUP).any(axis=1, keepdims=True)

    by_group: dict[Label, list[Label]] = {}
    for item, group in zip(*np.nonzero(is_reversed)):
        by_group.setdefault(names[large[group]], []).append(glimpse.names[item])
    return by_group


def reversal_warning(group: Label, items: list[Label]) -> str:
    return (
        f"These items run against the rest in group {group!r}, but not in all groups: "
        f"{listing(items, 40)}. They may be scored the other way round there. Correct the data, or "
        "leave them out with exclude (--exclude)."
    )
