"""The standard errors of effects between linked groups. They include the link's own error."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.analysis.latent.contrasts import GroupCurves, PairCovariance, PairEffects
from jaxdif.analysis.latent.fit import ItemCoefficients
from jaxdif.analysis.latent.separate.link import Link
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.stats.estimates import error_from_variance

Covary = Callable[[ItemCoefficients], ItemCoefficients]
"""From the weights of a sum of all linked coefficients, to each one's covariance with that sum."""


def errors_with_link(
    effects: PairEffects,
    curves: GroupCurves,
    link: Link,
    covariance: PairCovariance,
    covary: Covary,
    has_one_slope: bool,
) -> ByFocal:
    """By the delta method. ``covariance`` and ``covary`` take the link as known."""
    variance = effects.std_error(covariance) ** 2
    steps = curves.item_set.family.steps
    for column, focal in enumerate(range(1, len(curves.items))):
        used = link.used[:, focal]
        gradients, centre = _link_gradients(curves, focal, used)
        if has_one_slope:  # the stretch then comes from that slope, which is all but exact
            gradients[1] = 0

        # A further shift c and log stretch t move a by -a t, and each d by a (centre t - c).
        gradient = effects.gradient[:, column]
        in_focal = gradient[:, curves.item_set.family.size :]
        slope = curves.items[focal, :, 0]
        by_shift = -slope * in_focal[:, steps].sum(axis=1)
        response = np.stack([by_shift, -slope * in_focal[:, 0] - centre * by_shift])

        with_coefficients = np.stack([covary(weights) for weights in gradients])
        of_link = np.einsum("lgjk,mgjk->lm", gradients, with_coefficients)
        with_pair = np.concatenate([with_coefficients[:, 0], with_coefficients[:, focal]], axis=2)
        variance[:, column] += 2 * np.einsum("lj,ljk,jk->j", response, with_pair, gradient)
        variance[:, column] += np.einsum("lj,lm,mj->j", response, of_link, response)
    return error_from_variance(variance)


def _link_gradients(
    curves: GroupCurves, focal: int, used: Bool[np.ndarray, "items steps"]
) -> tuple[Float[np.ndarray, "2 groups items coefficients"], float]:
    """Those of the shift and the log stretch, and the mean of the difficulties that are used.

    The shift is the reference group's mean difficulty less the focal group's, and the log stretch
    is the same difference in their log SDs.
    """
    item, step = np.nonzero(used)
    gradients = np.zeros((2, *curves.items.shape))
    for group, sign in ((0, 1), (focal, -1)):
        slope = curves.items[group, item, 0]
        difficulty = -curves.items[group, item, 1 + step] / slope
        centred = difficulty - difficulty.mean()
        of_mean = np.full(len(item), 1 / len(item))
        of_log_sd = centred / max(centred @ centred, 1e-300)

        # b = -d / a changes by -(δd + b δa) / a.
        for gradient, by_difficulty in zip(gradients[:, group], (of_mean, of_log_sd)):
            gradient[item, 1 + step] = -sign * by_difficulty / slope
            np.add.at(gradient[:, 0], item, -sign * by_difficulty * difficulty / slope)
    return gradients, float(difficulty.mean())
