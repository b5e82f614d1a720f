"""Link the groups' item parameters on the anchors, and test their differences."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from jaxdif.aliases import Label
from jaxdif.analysis import rows
from jaxdif.analysis.item_tests import ItemTests
from jaxdif.analysis.options import Options
from jaxdif.analysis.purification import Purification, Verdict
from jaxdif.core.irt import areas, setup
from jaxdif.errors import InputError
from jaxdif.inference.effects import largest
from jaxdif.inference.statistics import chi_square_p_value, normal_p_value

SeparateModel = Literal["2PL", "1PL", "Rasch", "3PL"]

_NO_INFORMATION = 1e12
"""The variance that takes a group out of an item's test."""


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Which test: Raju's, of the signed or the unsigned area, or else Lord's."""

    model: str
    raju: bool = False
    signed: bool = False

    @property
    def has_one_slope(self) -> bool:
        return self.model in setup.ONE_SLOPE


class GroupParameters(NamedTuple):
    """Each item's (a, b) in each group, on that group's own scale.

    ``sound`` marks the estimates that can be used, and ``height`` is 1 - c.
    """

    values: Float[np.ndarray, "items groups 2"]
    covariances: Float[np.ndarray, "items groups 2 2"]
    sound: Bool[np.ndarray, "items groups"]
    height: Float[np.ndarray, " items"]
    status: Shaped[np.ndarray, " items"]

    @property
    def comparable(self) -> Bool[np.ndarray, "items groups"]:
        """Sound in the group and in the reference."""
        return self.sound & self.sound[:, :1]


class Link(NamedTuple):
    """A group's own trait θ is ``shift + stretch * θ`` on the reference scale."""

    shift: Float[np.ndarray, " groups"]
    stretch: Float[np.ndarray, " groups"]


def purified(
    given: GroupParameters, names: list[Label], options: Options, comparison: Comparison
) -> tuple[Verdict, Link]:
    """The verdict, and the link of the round that it reports."""
    groups = given.sound.shape[1]
    if comparison.raju and groups > 2:
        raise InputError(
            f"raju compares two groups, not {groups}. Use lord, or pass two groups at a time."
        )
    rounds = Purification(options, names, options.anchors(names) & given.sound[:, 0])
    links = []
    while not rounds.done:
        links.append(_link(given, rounds.anchors, comparison.has_one_slope))
        rounds.record(_test(given, links[-1], comparison))
    verdict = rounds.verdict()
    return verdict, links[verdict.round]


def _link(given: GroupParameters, anchors: np.ndarray, has_one_slope: bool) -> Link:
    """Equate the mean and SD of the anchors' difficulties; with one slope, that slope."""
    used = given.comparable & anchors[:, None]
    if used.sum(axis=0).min() < 2:
        raise InputError(
            "Linking needs two or more anchor items with finite estimates in each group. Add "
            "anchor items."
        )
    in_reference = np.where(used, given.values[:, :1, 1], np.nan)
    in_group = np.where(used, given.values[..., 1], np.nan)
    if has_one_slope:
        slopes = np.nanmean(np.where(given.sound, given.values[..., 0], np.nan), axis=0)
        stretch = slopes / slopes[0]
    else:
        stretch = np.nanstd(in_reference, axis=0) / np.nanstd(in_group, axis=0)
    if not (np.isfinite(stretch) & (stretch > 0)).all():
        raise InputError(
            "The anchor items are all equally difficult, so they cannot link the scales. Add "
            "anchor items."
        )
    shift = np.nanmean(in_reference, axis=0) - stretch * np.nanmean(in_group, axis=0)
    return Link(shift, stretch)


def _on_reference_scale(given: GroupParameters, link: Link) -> tuple[np.ndarray, np.ndarray]:
    """a / stretch and shift + stretch b, with their covariances. Unsound ones get a stand-in."""
    factor = np.c_[1 / link.stretch, link.stretch]
    values = given.values * factor
    values[..., 1] += link.shift
    covariances = given.covariances * factor[:, :, None] * factor[:, None]
    values[~given.comparable] = 1.0, 0.0
    covariances[~given.comparable] = _NO_INFORMATION * np.eye(2)
    return values, covariances


def _test(given: GroupParameters, link: Link, comparison: Comparison) -> ItemTests:
    values, covariances = _on_reference_scale(given, link)
    comparable = given.comparable
    focal_is_compared = comparable[:, 1:]

    # Curves of one slope do not cross, so their signed area is also the unsigned one.
    pairs = np.array([(0, focal) for focal in range(1, len(link.shift))])
    signed = comparison.signed or comparison.has_one_slope
    area, error = areas.raju_area(values[:, pairs], covariances[:, pairs], signed)
    size = area if comparison.signed else np.abs(area)
    effect = largest(given.height[:, None] * focal_is_compared * size)
    typical_person = link.shift.mean()
    logit = values[..., 0] * (typical_person - values[..., 1])
    favors = np.where(comparable, logit, -np.inf).argmax(axis=1)

    if comparison.raju:
        z = area[:, 0] / np.maximum(error[:, 0], 1e-300)
        columns = {"std_error": given.height * error[:, 0]}
        tests = ItemTests(
            statistic=z, p_value=normal_p_value(z), effect=effect, favors=favors, columns=columns
        )
    else:
        compared = slice(1, 2) if comparison.has_one_slope else slice(0, 2)
        estimates = values[..., compared]
        statistic = areas.lord_statistic(estimates, covariances[..., compared, compared])
        df = focal_is_compared.sum(axis=1) * estimates.shape[-1]
        p_value = chi_square_p_value(statistic, df)
        tests = ItemTests(statistic=statistic, df=df, p_value=p_value, effect=effect, favors=favors)

    tested = focal_is_compared.any(axis=1)
    blanked = rows.map_arrays(lambda column: np.where(tested, column, np.nan), tests)
    return dataclasses.replace(blanked, status=given.status)
