"""The groups' item parameters, their mean/sigma link to the reference scale, and its error."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from jaxdif.aliases import Label
from jaxdif.errors import InputError, listing
from jaxdif.irt.model.coefficients import SLOPE, ItemSet
from jaxdif.irt.model.items import MODELS
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods.latent.calibration.parameter_tables import CAUSE, imprecise_difficulties
from jaxdif.methods.latent.effects import GroupCurves, PairCovariance, PairEffects
from jaxdif.methods.latent.fit import ItemCoefficients
from jaxdif.stats.estimates import error_from_variance, propagate, standard_errors

ByStep = Bool[np.ndarray, "items groups steps"]
Covary = Callable[[ItemCoefficients], ItemCoefficients]
"""A function from the weights of a sum of linked coefficients to each one's covariance with it."""


def without_asymptotes(
    valid: Bool[np.ndarray, "items categories"], is_graded: Bool[np.ndarray, " items"]
) -> ItemSet:
    return ItemSet.of([MODELS["GRM" if graded else "GPCM"] for graded in is_graded], valid)


@dataclasses.dataclass(frozen=True)
class GroupParameters:
    """Each item's slope and its steps' difficulties in each group, on that group's own scale.

    Attributes
    ----------
    item_set
        The items' curves, but for their asymptotes.
    usable
        The steps whose estimates can be used.
    height
        The range of each item's curve, 1 - c.
    design_df
        The degrees of freedom of the covariances, if they are from replicate weights.
    """

    names: list[Label]
    values: Float[np.ndarray, "items groups 1+steps"]
    covariances: Float[np.ndarray, "items groups 1+steps 1+steps"]
    item_set: ItemSet
    has_one_slope: bool
    usable: ByStep
    height: Float[np.ndarray, " items"]
    status: Shaped[np.ndarray, " items"]
    design_df: float | None = None

    @property
    def comparable(self) -> ByStep:
        """The steps that are usable both in the group and in the reference."""
        return self.usable & self.usable[:, :1]

    @property
    def slopes(self) -> Float[np.ndarray, "items groups"]:
        return np.where(self.usable.any(axis=2), self.values[..., SLOPE], np.nan)

    @functools.cached_property
    def vague(self) -> ByStep:
        """The comparable steps that would spoil a link."""
        errors = standard_errors(self.covariances)
        slopes = self.slopes
        step_errors = np.where(self.usable, errors[..., 1:], np.nan)
        by_group = [
            imprecise_difficulties(slopes[:, group], errors[:, group, SLOPE], step_errors[:, group])
            for group in range(slopes.shape[1])
        ]
        is_imprecise = np.stack(by_group, axis=1)
        is_reversed = slopes * slopes[:, :1] < 0  # it rises in one group, and falls in the other
        return self.comparable & (is_imprecise | is_imprecise[:, :1] | is_reversed[..., None])

    def vague_names(self, among: Bool[np.ndarray, " items"]) -> list[Label]:
        is_vague = self.vague[:, 1:].any(axis=(1, 2))
        return [name for name, chosen in zip(self.names, is_vague & among) if chosen]


class Link(NamedTuple):
    """The map of each group's trait θ to ``shift + stretch * θ``, on the reference scale.

    ``used`` marks the difficulties that it rests on.
    """

    shift: Float[np.ndarray, " groups"]
    stretch: Float[np.ndarray, " groups"]
    used: ByStep

    def maps(self, size: int, steps: slice) -> Float[np.ndarray, "groups size size"]:
        """Return the matrices that take (a, d) to (a / stretch, d - a shift / stretch)."""
        maps = np.tile(np.eye(size), (len(self.shift), 1, 1))
        maps[:, SLOPE, SLOPE] = 1 / self.stretch
        maps[:, steps, SLOPE] = (-self.shift / self.stretch)[:, None]
        return maps


def link(given: GroupParameters, anchors: np.ndarray) -> Link:
    """Equate the mean and SD of the anchors' difficulties; with one slope, that slope."""
    used = given.comparable & ~given.vague & anchors[:, None, None]
    if used.any(axis=2).sum(axis=0).min() < 2:
        vague = given.vague_names(anchors)
        reason = f" In {listing(vague)}, {CAUSE}." if vague else ""
        raise InputError(
            f"Linking needs two or more anchor items with finite estimates in each group.{reason} "
            "Add anchor items."
        )
    in_reference = np.where(used, given.values[:, :1, 1:], np.nan)
    in_group = np.where(used, given.values[..., 1:], np.nan)
    over_steps = (0, 2)
    if given.has_one_slope:
        slopes = np.nanmean(given.slopes, axis=0)
        stretch = slopes / slopes[0]
    else:
        stretch = np.nanstd(in_reference, over_steps) / np.nanstd(in_group, over_steps)
    if not (np.isfinite(stretch) & (stretch > 0)).all():
        raise InputError(
            "The anchor items are all equally difficult, so they cannot link the scales. Add "
            "anchor items."
        )
    shift = np.nanmean(in_reference, over_steps) - stretch * np.nanmean(in_group, over_steps)
    return Link(shift, stretch, used)


def on_reference_scale(given: GroupParameters, link: Link) -> tuple[np.ndarray, np.ndarray]:
    """Return the linked parameters a / stretch and shift + stretch b, with their covariances."""
    factor = np.tile(link.stretch[:, None], given.values.shape[-1])
    factor[:, SLOPE] = 1 / link.stretch
    values = given.values * factor
    values[..., 1:] += link.shift[:, None]
    return values, given.covariances * factor[:, :, None] * factor[:, None]


def with_intercepts(values: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert (a, b) to (a, d = -a b), and their covariances by the delta method."""
    slope = values[..., SLOPE, None]
    jacobian = -slope[..., None] * np.eye(values.shape[-1])
    jacobian[..., 0, 0] = 1
    jacobian[..., 1:, 0] = -values[..., 1:]
    changed = np.concatenate([slope, -slope * values[..., 1:]], axis=-1)
    return changed, propagate(jacobian, covariances)


def errors_with_link(
    effects: PairEffects,
    curves: GroupCurves,
    link: Link,
    covariance: PairCovariance,
    covary: Covary,
    has_one_slope: bool,
) -> ByFocal:
    """Return the effects' errors by the delta method, with the link's, which the arguments omit."""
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
        slope = curves.items[focal, :, SLOPE]
        by_shift = -slope * in_focal[:, steps].sum(axis=1)
        response = np.stack([by_shift, -slope * in_focal[:, SLOPE] - centre * by_shift])

        with_coefficients = np.stack([covary(weights) for weights in gradients])
        link_covariance = np.einsum("lgjk,mgjk->lm", gradients, with_coefficients)
        with_pair = np.concatenate([with_coefficients[:, 0], with_coefficients[:, focal]], axis=2)
        variance[:, column] += 2 * np.einsum("lj,ljk,jk->j", response, with_pair, gradient)
        variance[:, column] += np.einsum("lj,lm,mj->j", response, link_covariance, response)
    return error_from_variance(variance)


def _link_gradients(
    curves: GroupCurves, focal: int, used: Bool[np.ndarray, "items steps"]
) -> tuple[Float[np.ndarray, "2 groups items coefficients"], float]:
    """Return the gradients of the shift and the log stretch, and the anchors' mean difficulty.

    The shift is the reference group's mean difficulty less the focal group's, and the log stretch
    is the same difference in their log SDs.
    """
    item, step = np.nonzero(used)
    gradients = np.zeros((2, *curves.items.shape))
    for group, sign in ((0, 1), (focal, -1)):
        slope = curves.items[group, item, SLOPE]
        difficulty = -curves.items[group, item, 1 + step] / slope
        centred = difficulty - difficulty.mean()
        mean_gradient = np.full(len(item), 1 / len(item))
        log_sd_gradient = centred / max(centred @ centred, 1e-300)

        # b = -d / a changes by -(δd + b δa) / a.
        for gradient, by_difficulty in zip(gradients[:, group], (mean_gradient, log_sd_gradient)):
            gradient[item, 1 + step] = -sign * by_difficulty / slope
            np.add.at(gradient[:, SLOPE], item, -sign * by_difficulty * difficulty / slope)
    return gradients, float(difficulty.mean())
