"""The steps of Lord's and Raju's tests, from responses or from a table of item parameters."""

import dataclasses
import functools

import numpy as np
import pandas as pd
from scipy import linalg, special

from jaxdif.aliases import Column, Frame
from jaxdif.data import frames, groups, labels
from jaxdif.data.labels import Labels
from jaxdif.data.sample.loading import is_unread, load_in_memory
from jaxdif.data.sample.wide import most_group_labels
from jaxdif.errors import InputError
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.coefficients import LOG_SD, MOMENTS, SLOPE
from jaxdif.irt.model.items import FOR_RATINGS, MODELS
from jaxdif.irt.model.traits import Distributions
from jaxdif.methods._shared import conclusion
from jaxdif.methods._shared.batches import PendingFit
from jaxdif.methods._shared.conclusion import ByFocal, SignedEffects
from jaxdif.methods._shared.latent_sample import load_latent_sample
from jaxdif.methods._shared.model_spec import AUTO
from jaxdif.methods._shared.options import Call, Options
from jaxdif.methods.latent import empty_cells
from jaxdif.methods.latent.conclusion import ReportedModel, build_result, latent_curves
from jaxdif.methods.latent.effects import (
    GroupCurves,
    latent_contrasts,
    pair_covariance,
    pair_effects,
)
from jaxdif.methods.latent.fit import ItemCoefficients, ItemCovariance, LatentFit, pending_fit
from jaxdif.methods.latent.lord_raju import link as linking
from jaxdif.methods.latent.lord_raju.link import GroupParameters, Link
from jaxdif.methods.latent.lord_raju.statistics import ParameterTest, notes, purify_link
from jaxdif.results.base import Lazy
from jaxdif.results.dif import Contrasts, DIFResult
from jaxdif.stats import status
from jaxdif.stats.estimates import propagate

_PARAMETER_COLUMNS = ("a", "b", "se_a", "se_b", "cov_ab")
_ANY_SIZE = 10**9
"""A table does not tell its groups' sizes, so none of them counts as small."""


def set_up_tests(
    call: Call, data: Frame, group: Column, comparison: ParameterTest
) -> DIFResult | PendingFit[DIFResult]:
    spec = comparison.spec
    if frames.is_dask(data) and _holds_parameters(data):
        data = load_in_memory(data)
    if not is_unread(data):
        data = frames.as_frame(data)
        if _holds_parameters(data):
            call = call.described(title=f"{call.description.title}: {spec.model}")
            return _test_parameter_table(call, data, group, comparison)

    latent = load_latent_sample(data, group, spec, call.options)
    comparison.check(latent.responses.groups)
    latent.require_links()
    latent.require_slopes_of_one_kind(call.description.name)
    # Every item is the group's own and every trait is standard, so the groups are fitted apart.
    # A model of one slope keeps that common, and frees the groups' SDs in its place.
    description = latent.model_with_dif(latent.most_general_dif)
    latent.check_size(description.dif_coefficients.sum())
    model = build_mml_model(description.unlinked())
    call = call.described(title=f"{call.description.title}: {latent.title}")
    return pending_fit(latent, model, functools.partial(_finish, call, comparison))


def _finish(call: Call, comparison: ParameterTest, fit: LatentFit) -> DIFResult:
    latent = fit.latent
    given = _estimated_parameters(fit)
    decisions, link = purify_link(
        given, call.options, comparison, lambda link: _LinkedFit(fit, link).empty_cell_p_values()
    )

    linked = _LinkedFit(fit, link)
    no_errors = np.full_like(linked.trait, np.nan)
    curves = latent_curves(fit, linked.items, linked.covariance())
    reported = ReportedModel(curves, latent.trait(linked.trait, no_errors))
    assert decisions.tests.p_by_focal is not None
    contrasts = functools.partial(linked.contrasts, decisions.tests.p_by_focal[latent.kept])
    return build_result(call, fit, decisions, reported, contrasts, notes=notes(given, comparison))


def _estimated_parameters(fit: LatentFit) -> GroupParameters:
    """Return each group's slopes and difficulties, with their covariances, from the fit."""
    latent = fit.latent
    categories = latent.family.categories
    steps = latent.family.steps
    by_item = fit.items.swapaxes(0, 1)
    items, groups, each = by_item.shape

    # What the groups have in common is fixed at its estimate, which makes the rest independent.
    compared = steps if latent.has_one_slope else slice(0, categories)
    varied = np.zeros(len(fit.optimum.parameters), bool)
    varied[fit.terms.place[..., compared][fit.terms.scale[..., compared] != 0]] = True
    model = fit.optimum.model
    _, trait_places = model.split(model.structure.place[0])
    varied[trait_places[:, latent.family.shape]] = True  # a shape is the group's own
    conditional, _ = fit.optimum.information.inverse(varied)
    blocks = fit.by_item(fit.under_design(conditional)).reshape(items, groups, each, groups, each)
    covariances = np.einsum("jgkgl->jgkl", blocks)[..., :categories, :categories]

    # From (a, d) to (a, b = -d / a), by the delta method.
    a = by_item[..., SLOPE, None]
    d = by_item[..., steps]
    jacobian = -np.eye(categories) / a[..., None]
    jacobian[..., 0, 0] = 1
    jacobian[..., 1:, 0] = d / a**2

    # A step that diverges leaves the item's other steps usable. Any other coefficient does not.
    in_others = np.delete(fit.undetermined, steps, axis=2).any(axis=2, keepdims=True)
    has_diverged = fit.undetermined[..., steps] | in_others
    usable = latent.observed_steps()[..., steps] & ~has_diverged
    unusable = (~usable & latent.responses.valid[:, 1:]).any(axis=(0, 2))
    height = (
        special.expit(-by_item[:, 0, categories]) if latent.family.asymptotes else np.ones(items)
    )
    is_graded = latent.expand_mask(np.array([model.curve == "graded" for model in latent.models]))
    return GroupParameters(
        names=latent.sample.names,
        values=latent.expand_to_all_items(np.concatenate([a, -d / a], axis=-1)),
        covariances=latent.expand_to_all_items(propagate(jacobian, covariances)),
        item_set=linking.without_asymptotes(latent.expand_mask(latent.responses.valid), is_graded),
        has_one_slope=latent.has_one_slope,
        usable=latent.expand_mask(usable.swapaxes(0, 1) & fit.optimum.converged),
        height=latent.expand_to_all_items(height),
        status=latent.statuses((status.SEPARATED, unusable), *fit.problems),
        design_df=latent.sample.design.df,
    )


@dataclasses.dataclass(frozen=True)
class _LinkedFit:
    """A fit whose groups are put on the reference group's scale by a link."""

    fit: LatentFit
    link: Link

    @property
    def _maps(self) -> np.ndarray:
        family = self.fit.latent.family
        return self.link.maps(family.size, family.steps)

    def _mapped(self, coefficients: ItemCoefficients) -> ItemCoefficients:
        return np.einsum("gkl,gjl->gjk", self._maps, coefficients)

    @property
    def items(self) -> ItemCoefficients:
        return self._mapped(self.fit.items)

    @property
    def trait(self) -> np.ndarray:
        fitted = self.fit.trait_values
        log_sd = np.log(self.link.stretch) + fitted[:, LOG_SD]
        return np.c_[self.link.shift, log_sd, fitted[:, MOMENTS.stop :]]

    def covariance(self) -> ItemCovariance:
        """Return the covariance of the linked coefficients, taking the link as known."""
        return propagate(linalg.block_diag(*self._maps), self.fit.item_covariance)

    def empty_cell_p_values(self) -> ByFocal:
        latent = self.fit.latent
        traits = latent.family.distributions(self.trait)
        return latent.expand_to_all_items(empty_cells.p_values(latent, self.items, traits))

    def _covary(self, weights: ItemCoefficients) -> ItemCoefficients:
        place, scale = self.fit.terms
        unlinked = np.einsum("gkl,gjk->gjl", self._maps, weights)
        parameter_weights = np.zeros(len(self.fit.optimum.parameters))
        np.add.at(parameter_weights, place, scale * unlinked)
        with_parameters = self.fit.covariance.times(parameter_weights[:, None])[:, 0]
        return self._mapped((scale * with_parameters[place]).sum(axis=0))

    def contrasts(self, p_value: ByFocal) -> Contrasts:
        latent = self.fit.latent
        curves = GroupCurves.of(latent, self.items, self.trait)
        effects = pair_effects(curves)
        covariance = pair_covariance(self.covariance(), len(self.trait))
        link = self.link._replace(used=self.link.used[latent.kept])
        std_error = linking.errors_with_link(
            effects, curves, link, covariance, self._covary, latent.has_one_slope
        )
        return latent_contrasts(self.fit, effects.value, std_error, p_value)


# The tests on a table of item parameters


def _holds_parameters(frame: pd.DataFrame) -> bool:
    return {"item", *_PARAMETER_COLUMNS} <= set(frame.columns)


def _test_parameter_table(
    call: Call, frame: pd.DataFrame, group: Column, comparison: ParameterTest
) -> DIFResult:
    options = call.options
    _check(options, comparison)
    column = frames.column(frame, "group", group)
    distinct = labels.distinct(column, "groups", most_group_labels(options))
    sizes = dict.fromkeys(distinct.names, _ANY_SIZE)
    choice = groups.choose(sizes, column.name, options, grouped=True)
    comparison.check(len(choice.kept))
    chosen = ~distinct.among(choice.left_out.get(groups.NOT_CHOSEN, []))
    in_groups = Labels(distinct.codes[chosen], distinct.names).only(choice.kept)
    has_one_slope = MODELS[str(comparison.spec.model)].slope != "own"
    given = _read_parameters(frame[chosen], in_groups, has_one_slope)
    decisions, link = purify_link(given, options, comparison)

    items = len(given.names)
    about = dataclasses.replace(
        conclusion.about_call(call),
        matching="given item parameters",
        items=given.names,
        categories=[[0, 1]] * items,
        groups=choice.kept,
        sizes=[0] * len(choice.kept),
        notes=notes(given, comparison),
    )
    table = conclusion.item_table(decisions, choice.kept, answers=np.full(items, np.nan))
    p_value = decisions.tests.p_by_focal
    assert p_value is not None
    contrasts = Lazy(functools.partial(_contrasts, given, link, p_value, options.adjust))
    about = conclusion.raise_warnings(about, [], decisions)
    return DIFResult(about, table, decisions.history, _contrasts=contrasts)


def _check(options: Options, comparison: ParameterTest) -> None:
    selections = options.booklet, options.items, options.exclude
    if options.design_based or any(selection is not None for selection in selections):
        raise InputError(
            "A table of item parameters takes no weights, booklet, items or exclude. Select its "
            "rows instead."
        )
    if options.min_group is not None:
        raise InputError(
            "A table of item parameters does not tell the groups' sizes, so it takes no min_group. "
            "Choose the groups with focal (--focal)."
        )
    model = comparison.spec.model
    if not isinstance(model, str) or model == AUTO or comparison.spec.flexible:
        raise InputError(
            "A table of item parameters has no answers from which to choose models or to estimate "
            "a trait. Name one model for all items, and leave out trait."
        )
    if model in FOR_RATINGS:
        raise InputError(
            f"A table of item parameters is for binary items. For the {model} model, "
            "pass the responses."
        )


def _read_parameters(frame: pd.DataFrame, group: Labels, has_one_slope: bool) -> GroupParameters:
    """Read and check a table with a row for each item and group."""
    item, names = pd.factorize(frame["item"])
    a, b, se_a, se_b, cov_ab = (
        frames.numbers(frame[name], "an item parameter") for name in _PARAMETER_COLUMNS
    )
    unlabelled = (item < 0) | (group.codes < 0)
    repeated = pd.MultiIndex.from_arrays([item, group.codes]).duplicated()
    possible = np.isfinite(a + b) & (a != 0) & (se_b > 0) & (np.abs(cov_ab) <= se_a * se_b)
    bad = unlabelled | repeated | ~possible
    if bad.any():
        raise InputError(
            f"{frames.cell(frame['item'], bad)}, a row that is repeated, incomplete or impossible. "
            "Correct it."
        )

    shape = len(names), len(group.names)
    values = np.full((*shape, 2), np.nan)
    covariances = np.full((*shape, 2, 2), np.nan)
    values[item, group.codes] = np.c_[a, b]
    covariances[item, group.codes] = np.c_[se_a**2, cov_ab, cov_ab, se_b**2].reshape(-1, 2, 2)
    usable = ~np.isnan(values[..., 1:])
    return GroupParameters(
        names=names.tolist(),
        values=values,
        covariances=covariances,
        item_set=linking.without_asymptotes(
            np.ones((len(names), 2), bool), np.zeros(len(names), bool)
        ),
        has_one_slope=has_one_slope,
        usable=usable,
        height=np.ones(len(names)),
        status=status.from_problems((status.NOT_GIVEN, ~usable.all(axis=(1, 2)))),
    )


def _contrasts(given: GroupParameters, link: Link, p_value: ByFocal, adjust: str) -> Contrasts:
    """Return the contrasts, for independent items and equally large standard normal groups."""
    values, blocks = linking.with_intercepts(*linking.on_reference_scale(given, link))
    values = np.nan_to_num(values).swapaxes(0, 1)
    blocks = np.nan_to_num(blocks)
    trait = Distributions.normal(link.shift, np.log(link.stretch))
    no_points = np.zeros(given.item_set.valid.shape)
    curves = GroupCurves(given.item_set, no_points, values, trait, np.ones(values.shape[:2]))
    effects = pair_effects(curves)

    def covary(weights: ItemCoefficients) -> ItemCoefficients:
        return np.einsum("jgkl,gjl->gjk", blocks, weights)

    covariance = np.zeros((*p_value.shape, 4, 4))
    covariance[..., :2, :2] = blocks[:, :1]
    covariance[..., 2:, 2:] = blocks[:, 1:]
    std_error = linking.errors_with_link(
        effects, curves, link, covariance, covary, given.has_one_slope
    )

    is_absent = ~given.comparable[:, 1:, 0]
    effect = np.where(is_absent, np.nan, effects.value)
    return conclusion.make_contrasts(
        SignedEffects.on_ets_scales(effect, std_error, curves.item_set.is_binary),
        p_value=p_value,
        p_adjusted=conclusion.adjust_contrasts(p_value, adjust),
        answers=np.zeros(p_value.shape),
        statuses=status.from_problems((status.NOT_GIVEN, is_absent)),
    )
