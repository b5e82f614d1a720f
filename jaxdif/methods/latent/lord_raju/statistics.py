"""Link the groups' item parameters on the anchors, and test their differences."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxdif.core.lord_raju import lord_statistic, raju_area
from jaxdif.errors import InputError, listing
from jaxdif.methods._shared import rows
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods._shared.item_tests import Decisions, ItemTests, Purification
from jaxdif.methods._shared.model_spec import ModelSpec
from jaxdif.methods._shared.options import Options
from jaxdif.methods.latent import empty_cells
from jaxdif.methods.latent.calibration import parameter_tables
from jaxdif.methods.latent.lord_raju import link as linking
from jaxdif.methods.latent.lord_raju.link import GroupParameters, Link
from jaxdif.stats.effects import largest
from jaxdif.stats.significance import design_p_value, normal_p_value

_NO_INFORMATION = 1e12
"""The variance that takes a group's parameter out of an item's test."""
_AREA_NODES = np.linspace(-20, 20, 401)
"""The grid of the areas, wide enough for the curves of all but flat items to have met again."""


@dataclasses.dataclass(frozen=True)
class ParameterTest:
    """The choice of test: Raju's, of the signed or the unsigned area, or else Lord's."""

    spec: ModelSpec
    raju: bool = False
    signed: bool = False

    def check(self, groups: int) -> None:
        if self.raju and groups > 2:
            raise InputError(
                f"raju compares two groups, not {groups}. Choose one focal group with focal "
                "(--focal), or use lord."
            )


def purify_link(
    given: GroupParameters,
    options: Options,
    comparison: ParameterTest,
    empty_cell_p_values: Callable[[Link], ByFocal] | None = None,
) -> tuple[Decisions, Link]:
    """Link and test in rounds. Return the decisions, and the link of the round that they report.

    ``empty_cell_p_values`` gives the p-values of answers that a group never gave.
    """
    candidates = options.anchors(given.names) & given.usable[:, 0].any(axis=1)
    rounds = Purification(options, given.names, candidates)
    links = []
    while not rounds.done:
        links.append(linking.link(given, rounds.anchors))
        tests = _test(given, links[-1], comparison)
        if empty_cell_p_values is not None:
            tests = empty_cells.combine_with_tests(tests, empty_cell_p_values(links[-1]))
        rounds.record(tests)
    decisions = rounds.verdict()
    return decisions, links[decisions.round]


def notes(given: GroupParameters, comparison: ParameterTest) -> list[str]:
    vague = given.vague_names(np.ones(len(given.names), bool))
    if not vague:
        return []
    advice = "Their areas are vague too, so judge them by contrasts() (--contrasts)."
    if not comparison.raju:
        advice = "They are tested by their intercepts."
    return [f"The link does not rest on {listing(vague)}: {parameter_tables.CAUSE}. {advice}"]


def _test(given: GroupParameters, link: Link, comparison: ParameterTest) -> ItemTests:
    values, covariances = linking.on_reference_scale(given, link)
    is_compared = given.comparable.max(axis=2)
    values[~is_compared] = np.eye(values.shape[-1])[0]  # a harmless stand-in
    covariances[~is_compared] = _NO_INFORMATION * np.eye(values.shape[-1])
    coefficients, _ = linking.with_intercepts(values, covariances)
    family = given.item_set.family

    def expected_score(theta: np.ndarray) -> Float[np.ndarray, "items groups nodes"]:
        logs = given.item_set.log_probabilities(coefficients.swapaxes(0, 1), theta).swapaxes(0, 1)
        return np.exp(logs) @ np.arange(family.categories)

    if family.categories > 2:
        scores = expected_score(_AREA_NODES)
        area = np.trapezoid(np.abs(scores[:, 1:] - scores[:, :1]), _AREA_NODES)
    else:
        # Curves of one slope do not cross, so their signed area is also the unsigned one.
        pairs = _pairs(len(link.shift))
        signed = comparison.signed or given.has_one_slope
        area, error = raju_area(values[:, pairs], covariances[:, pairs], signed)
    size = area if comparison.signed else np.abs(area)
    effect = largest(given.height[:, None] * is_compared[:, 1:] * size)
    typical_score = expected_score(link.shift.mean(keepdims=True))[..., 0]
    favors = np.where(is_compared, typical_score, -np.inf).argmax(axis=1)

    if comparison.raju:
        z = area[:, 0] / np.maximum(error[:, 0], 1e-300)
        p_value = normal_p_value(z)
        if given.design_df is not None:
            p_value = design_p_value(z**2, 1, given.design_df)
        tests = ItemTests(
            statistic=z,
            p_value=p_value,
            p_by_focal=p_value[:, None],
            effect=effect,
            favors=favors,
            columns={"std_error": given.height * error[:, 0]},
        )
    else:
        statistic, df, p_by_focal = _lord(given, values, covariances)
        df_per_group = df / np.maximum(is_compared[:, 1:].sum(axis=1), 1)
        tests = ItemTests(
            statistic=statistic,
            df=df,
            p_value=design_p_value(statistic, df, given.design_df, df_per_group),
            p_by_focal=p_by_focal,
            effect=effect,
            favors=favors,
        )

    tested = is_compared[:, 1:].any(axis=1)
    blanked = rows.spread([rows.take(tests, tested)], [tested], len(tested))
    return dataclasses.replace(blanked, status=given.status)


def _pairs(groups: int) -> np.ndarray:
    return np.array([(0, focal) for focal in range(1, groups)])


def _lord(
    given: GroupParameters, values: np.ndarray, covariances: np.ndarray
) -> tuple[Float[np.ndarray, " items"], Float[np.ndarray, " items"], ByFocal]:
    """Return the statistic of all groups, its degrees of freedom, and the p-values by group."""
    # A vague difficulty would hide any DIF. The intercept of such an item is still precise.
    is_vague = given.vague[:, 1:].any(axis=(1, 2))
    values = values.copy()
    covariances = covariances.copy()
    if not given.has_one_slope:
        changed = linking.with_intercepts(values[is_vague], covariances[is_vague])
        values[is_vague], covariances[is_vague] = changed

    steps = given.comparable
    counted = np.concatenate([steps.any(axis=2, keepdims=True), steps], axis=2)
    counted[..., 0] &= not given.has_one_slope
    both = counted[..., None] & counted[..., None, :]
    values = np.where(counted, values, 0)
    covariances = np.where(both, covariances, _NO_INFORMATION * np.eye(values.shape[-1]))

    pairs = _pairs(values.shape[1])
    by_pair = lord_statistic(values[:, pairs], covariances[:, pairs])
    df = counted[:, 1:].sum(axis=2)
    p_by_focal = np.where(df > 0, design_p_value(by_pair, df, given.design_df, df), np.nan)
    return lord_statistic(values, covariances), df.sum(axis=1), p_by_focal
