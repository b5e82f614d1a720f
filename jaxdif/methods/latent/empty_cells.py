"""An exact test of empty cells: answers that one group gave and another never did.

An estimate then diverges to infinity, and a test by standard errors sees nothing, however clear
the DIF is. So the emptiness is tested itself, much as in Fisher's exact test: if m people gave the
answer, and a share s of such people should come from the other group, then the chance that none
does is (1 - s)^m.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.errors import listing
from jaxdif.irt.model.traits import Distributions
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods.latent.effects import NODES
from jaxdif.methods.latent.fit import ItemCoefficients

_BEYOND_CHANCE = 0.001
"""The level of this second test, so strict that it barely adds to an item's Type I error rate."""


def p_values(latent: LatentSample, items: ItemCoefficients, trait: Distributions) -> ByFocal:
    """Return the p-value of an absent answer by item and focal group, or NaN if within chance.

    The groups' coefficients and traits must be on one scale.
    """
    counts = latent.responses.counts
    seen = latent.responses.seen
    occurs = counts > 0
    in_one_only = (occurs[1:] != occurs[0]) & (seen[1:] & seen[0])[..., None]

    theta, density = trait.points(NODES)
    chance = np.ones((counts.shape[1], len(counts) - 1))
    for focal, item, category in np.argwhere(in_one_only):
        pair = [0, focal + 1] if occurs[0, item, category] else [focal + 1, 0]
        observed_in = pair[0]
        curve = latent.item_set.take([item])
        (logs,) = curve.log_probabilities(items[observed_in, [item]], theta[pair].ravel())
        rates = (np.exp(logs[:, category]).reshape(2, -1) * density[pair]).sum(axis=1)
        expected = counts[pair, item].sum(axis=1) * rates
        units = _independent_units(latent, observed_in, item, category)
        all_in_one_group = (expected[0] / expected.sum()) ** units
        chance[item, focal] = min(chance[item, focal], all_in_one_group)

    # Bonferroni's bound, since any category could have been empty, in either group.
    p_value = chance * 2 * latent.responses.valid.sum(axis=1, keepdims=True)
    return np.where(p_value < _BEYOND_CHANCE, p_value, np.nan)


def _independent_units(latent: LatentSample, group: int, item: int, category: int) -> float:
    """Count the people of a group who gave an answer, or under clustering their clusters."""
    responses = latent.responses
    design = latent.sample.design
    if not design.is_clustered:
        return int(responses.counts[group, item, category])
    people = responses.answers.respondents[item]
    gave_it = (responses.group[people] == group) & (responses.answers.codes[item] == category)
    return design.units(np.arange(len(responses.group))[people][gave_it])


def _by_item(p_value: ByFocal) -> Float[np.ndarray, " items"]:
    """Return each item's p-value, by Bonferroni's bound over the focal groups."""
    return np.fmin.reduce(p_value, axis=1, initial=np.nan) * p_value.shape[1]


def combine_with_tests(tests: ItemTests, p_value: ByFocal) -> ItemTests:
    """Return the tests, with these p-values wherever they are smaller, or there was none."""
    assert tests.p_by_focal is not None
    return dataclasses.replace(
        tests,
        p_value=np.fmin(tests.p_or_nan, _by_item(p_value)),
        p_by_focal=np.fmin(tests.p_by_focal, p_value),
    )


def remarks(
    latent: LatentSample, p_value: ByFocal, flagged: Bool[np.ndarray, " items"]
) -> tuple[list[str], list[str]]:
    """Return a warning of unflagged items with empty cells, and a note on flagged ones."""
    is_empty = ~np.isnan(_by_item(p_value))

    def remark(chosen: Bool[np.ndarray, " items"], ending: str) -> list[str]:
        if not chosen.any():
            return []
        return [
            f"One group never gave an answer to {listing(latent.names[chosen])} that equally able "
            f"people of another group often gave. {ending}"
        ]

    caution = "That is a sign of DIF, so do not trust such an item, least of all as an anchor."
    sign = (
        "That is beyond chance, and counts as DIF. Check that the groups' answers are coded alike."
    )
    return remark(is_empty & ~flagged, caution), remark(is_empty & flagged, sign)
