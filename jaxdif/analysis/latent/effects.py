"""The size and the direction of DIF in a latent model."""

import numpy as np
from jaxtyping import Float, Int

from jaxdif.analysis.latent.fit import ItemCoefficients, LatentFit
from jaxdif.irt.mml.model import ByCoefficient
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.stats.effects import largest

GAMMA = "γ, the DIF in the intercept (the largest, if there are several)"

_FIFTHS = np.array([-1.28, -0.52, 0, 0.52, 1.28])
"""The median of each fifth of a standard normal trait."""


def favored_group(
    data: LatentSample, items: ItemCoefficients, trait: Float[np.ndarray, "groups trait"]
) -> Int[np.ndarray, " items"]:
    """The group whose curve gives the most points to people of all groups, or -1 if none does."""
    family = data.family
    seen = data.responses.seen
    theta = (trait[:, :1] + np.exp(trait[:, 1:2]) * _FIFTHS).ravel()
    probabilities = np.exp(data.item_set.log_probabilities(items, theta))
    points = (probabilities @ np.arange(family.categories)).mean(axis=-1)

    most = np.where(seen, points, -np.inf)
    fewest = np.where(seen, points, np.inf)
    are_level = most.max(axis=0) - fewest.min(axis=0) < 1e-10
    return np.where(are_level, -1, most.argmax(axis=0))


def largest_gamma(fit: LatentFit, own: ByCoefficient) -> Float[np.ndarray, " items"]:
    """Each item's largest difference from the reference group, among these intercepts."""
    differences = (fit.items - fit.items[:1]) * own
    gamma = differences[..., fit.data.family.steps].swapaxes(0, 1)
    seen = fit.data.responses.seen
    compared = seen[0] & seen[1:].any(axis=0)
    return np.where(compared, largest(gamma.reshape(len(gamma), -1)), np.nan)
