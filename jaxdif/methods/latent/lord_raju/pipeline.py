"""The tests on responses."""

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
from jaxdif.methods.latent.effects import GroupCurves, latent_contrasts, pair_effects, paired
from jaxdif.methods.latent.fit import ItemCoefficients, ItemCovariance, LatentFit, pending_fit
from jaxdif.methods.latent.lord_raju import link as linking
from jaxdif.methods.latent.lord_raju.link import GroupParameters, Link
from jaxdif.methods.latent.lord_raju.statistics import ParameterTest, notes, purify_link
from jaxdif.results.base import Lazy
from jaxdif.results.contrasts import Contrasts
from jaxdif.results.dif import DIFResult
from jaxdif.stats import status
from jaxdif.stats.estimates import propagate

_PARAMETER_COLUMNS = ("a", "b", "se_a", "se_b", "cov_ab")
_ANY_SIZE = 10**9
"""A table does not tell its groups' sizes, so none of them counts as small."""


def set_up_tests(
    call: Call, data: Frame, group: Column, comparison: ParameterTest
) -> DIFResult | PendingFit[DIFResult]:
    wanted = comparison.wanted
    if frames.is_dask(data) and holds_parameters(data):
        data = load_in_memory(data)
    if not is_unread(data):
        data = frames.as_frame(data)
        if holds_parameters(data):
            call = call.described(title=f"{call.description.title}: {wanted.model}")
            return _test_parameter_table(call, data, group, comparison)

    latent = load_latent_sample(data, group, wanted, call.options)
    comparison.check(latent.responses.groups)
    latent.require_links()
    latent.require_slopes_of_one_kind(call.description.name)
    # Every item is the group's own and every trait is standard, so the groups are fitted apart.
    # A model of one slope keeps that common, and frees the groups' SDs in its place.
    description = latent.model_with_dif(latent.fullest_dif)
    latent.check_size(description.dif_coefficients.sum())
    model = build_mml_model(description.unlinked())
    call = call.described(title=f"{call.description.title}: {latent.title}")
    return pending_fit(latent, model, functools.partial(_finish, call, comparison))


def _finish(call: Call, comparison: ParameterTest, fit: LatentFit) -> DIFResult:
    latent = fit.data
    given = _estimated(fit)
    verdict, link = purify_link(
        given, call.options, comparison, lambda link: _Linked(fit, link).of_empty_cells()
    )

    linked = _Linked(fit, link)
    no_errors = np.full_like(linked.trait, np.nan)
    reported = ReportedModel(
        latent_curves(fit, linked.items, linked.covariance()), latent.trait(linked.trait, no_errors)
    )
    assert verdict.tests.p_by_focal is not None
    later = functools.partial(linked.contrasts, verdict.tests.p_by_focal[latent.kept])
    return build_result(call, fit, verdict, reported, later, notes=notes(given, comparison))


def _estimated(fit: LatentFit) -> GroupParameters:
    data = fit.data
    categories = data.family.categories
    steps = data.family.steps
    by_item = fit.items.swapaxes(0, 1)
    items, groups, each = by_item.shape

    # What the groups have in common is held at its estimate, which makes the rest independent.
    compared = steps if data.has_one_slope else slice(0, categories)
    varied = np.zeros(len(fit.optimum.parameters), bool)
    varied[fit.terms.place[..., compared][fit.terms.scale[..., compared] != 0]] = True
    model = fit.optimum.model
    _, of_traits = model.split(model.structure.place[0])
    varied[of_traits[:, data.family.shape]] = True  # a shape is the group's own
    conditional, _ = fit.optimum.information.inverse(varied)
    blocks = fit.by_item(fit.under_design(conditional)).reshape(items, groups, each, groups, each)
    of_slope_and_intercepts = np.einsum("jgkgl->jgkl", blocks)[..., :categories, :categories]

    # From (a, d) to (a, b = -d / a), by the delta method.
    a = by_item[..., SLOPE, None]
    d = by_item[..., steps]
    jacobian = -np.eye(categories) / a[..., None]
    jacobian[..., 0, 0] = 1
    jacobian[..., 1:, 0] = d / a**2

    # A step that runs off leaves the item's other steps sound. Any other coefficient does not.
    in_others = np.delete(fit.undetermined, steps, axis=2).any(axis=2, keepdims=True)
    is_wild = fit.undetermined[..., steps] | in_others
    sound = data.observed_steps()[..., steps] & ~is_wild
    unsound = (~sound & data.responses.valid[:, 1:]).any(axis=(0, 2))
    height = special.expit(-by_item[:, 0, categories]) if data.family.asymptotes else np.ones(items)
    is_graded = data.expand_mask(np.array([model.curve == "graded" for model in data.models]))
    return GroupParameters(
        names=data.sample.names,
        values=data.expand_to_all_items(np.concatenate([a, -d / a], axis=-1)),
        covariances=data.expand_to_all_items(propagate(jacobian, of_slope_and_intercepts)),
        item_set=linking.without_asymptotes(data.expand_mask(data.responses.valid), is_graded),
        has_one_slope=data.has_one_slope,
        sound=data.expand_mask(sound.swapaxes(0, 1) & fit.optimum.converged),
        height=data.expand_to_all_items(height),
        status=data.statuses((status.SEPARATED, unsound), *fit.troubles),
        design_df=data.sample.design.df,
    )


@dataclasses.dataclass(frozen=True)
class _Linked:
    """A fit on the reference scale."""

    fit: LatentFit
    link: Link

    @property
    def _maps(self) -> np.ndarray:
        family = self.fit.data.family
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
        """The link counts as known here, so it has no error."""
        return propagate(linalg.block_diag(*self._maps), self.fit.item_covariance)

    def of_empty_cells(self) -> ByFocal:
        data = self.fit.data
        traits = data.family.distributions(self.trait)
        return data.expand_to_all_items(empty_cells.p_values(data, self.items, traits))

    def _covary(self, weights: ItemCoefficients) -> ItemCoefficients:
        place, scale = self.fit.terms
        on_own_scales = np.einsum("gkl,gjk->gjl", self._maps, weights)
        of_parameters = np.zeros(len(self.fit.optimum.parameters))
        np.add.at(of_parameters, place, scale * on_own_scales)
        with_parameters = self.fit.covariance.times(of_parameters[:, None])[:, 0]
        return self._mapped((scale * with_parameters[place]).sum(axis=0))

    def contrasts(self, p_value: ByFocal) -> Contrasts:
        data = self.fit.data
        curves = GroupCurves.of(data, self.items, self.trait)
        effects = pair_effects(curves)
        covariance = paired(self.covariance(), len(self.trait))
        link = self.link._replace(used=self.link.used[data.kept])
        std_error = linking.errors_with_link(
            effects, curves, link, covariance, self._covary, data.has_one_slope
        )
        return latent_contrasts(self.fit, effects.value, std_error, p_value)


# The tests on a table of item parameters


def holds_parameters(frame: pd.DataFrame) -> bool:
    return {"item", *_PARAMETER_COLUMNS} <= set(frame.columns)


def _test_parameter_table(
    call: Call, frame: pd.DataFrame, group: Column, comparison: ParameterTest
) -> DIFResult:
    options = call.options
    _check(options, comparison)
    column = frames.column(frame, "group", group)
    found = labels.distinct(column, "groups", most_group_labels(options))
    choice = groups.choose(
        dict.fromkeys(found.names, _ANY_SIZE), column.name, options, grouped=True
    )
    comparison.check(len(choice.kept))
    chosen = ~found.among(choice.left_out.get(groups.NOT_CHOSEN, []))
    in_groups = Labels(found.codes[chosen], found.names).only(choice.kept)
    has_one_slope = MODELS[str(comparison.wanted.model)].slope != "own"
    given = _given(frame[chosen], in_groups, has_one_slope)
    verdict, link = purify_link(given, options, comparison)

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
    table = conclusion.item_table(verdict, choice.kept, answers=np.full(items, np.nan))
    p_value = verdict.tests.p_by_focal
    assert p_value is not None
    later = Lazy(functools.partial(_contrasts, given, link, p_value, options.adjust))
    about = conclusion.raise_warnings(about, [], verdict)
    return DIFResult(about, table, verdict.history, _contrasts=later)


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
    model = comparison.wanted.model
    if not isinstance(model, str) or model == AUTO or comparison.wanted.flexible:
        raise InputError(
            "A table of item parameters has no answers from which to choose models or to estimate "
            "a trait. Name one model for all items, and leave out trait."
        )
    if model in FOR_RATINGS:
        raise InputError(
            f"A table of item parameters is for binary items. For the {model} model, "
            "pass the responses."
        )


def _given(frame: pd.DataFrame, group: Labels, has_one_slope: bool) -> GroupParameters:
    """A table with a row for each item and group, checked."""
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
    sound = ~np.isnan(values[..., 1:])
    return GroupParameters(
        names=names.tolist(),
        values=values,
        covariances=covariances,
        item_set=linking.without_asymptotes(
            np.ones((len(names), 2), bool), np.zeros(len(names), bool)
        ),
        has_one_slope=has_one_slope,
        sound=sound,
        height=np.ones(len(names)),
        status=status.from_problems((status.NOT_GIVEN, ~sound.all(axis=(1, 2)))),
    )


def _contrasts(given: GroupParameters, link: Link, p_value: ByFocal, adjust: str) -> Contrasts:
    """With groups of equal size, each standard normal on its own scale, and independent items."""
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
