"""The tests on responses."""

import dataclasses
import functools

import numpy as np
from scipy import linalg, special

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.latent import contrasts, empty_cells
from jaxdif.analysis.latent.contrasts import latent_contrasts
from jaxdif.analysis.latent.fit import ItemCoefficients, ItemCovariance, LatentFit
from jaxdif.analysis.latent.result import ReportedModel, build_result, latent_curves
from jaxdif.analysis.latent.separate import tables
from jaxdif.analysis.latent.separate.comparison import ParameterTest, notes, purify_link
from jaxdif.analysis.latent.separate.errors import errors_with_link
from jaxdif.analysis.latent.separate.link import GroupParameters, Link, without_asymptotes
from jaxdif.analysis.latent.unfinished import PendingFit
from jaxdif.data import frames
from jaxdif.data.sample.loading import is_unread, load_in_memory
from jaxdif.methods._shared.conclusion import ByFocal
from jaxdif.methods._shared.latent_sample import load_latent_sample
from jaxdif.methods._shared.options import Call
from jaxdif.results.contrasts import Contrasts
from jaxdif.results.dif import DIFResult
from jaxdif.stats import status
from jaxdif.stats.estimates import propagate


def set_up_tests(
    call: Call, data: Frame, group: Column, comparison: ParameterTest
) -> DIFResult | PendingFit[DIFResult]:
    wanted = comparison.wanted
    if frames.is_dask(data) and tables.holds_parameters(data):
        data = load_in_memory(data)
    if not is_unread(data):
        data = frames.as_frame(data)
        if tables.holds_parameters(data):
            return tables._test_parameter_table(
                _with_model(call, str(wanted.model)), data, group, comparison
            )

    latent = load_latent_sample(data, group, wanted, call.options)
    comparison.check(latent.responses.groups)
    latent.require_links()
    latent.require_slopes_of_one_kind(call.description.name)
    # Every item is the group's own and every trait is standard, so the groups are fitted apart.
    # A model of one slope keeps that common, and frees the groups' SDs in its place.
    own = latent.differing(latent.fullest_dif)
    latent.check_size(own.sum())
    model = latent.build(own, means=False, sds=latent.has_one_slope)
    call = _with_model(call, latent.title)
    return PendingFit(latent, model, functools.partial(_finish, call, comparison))


def _with_model(call: Call, model: str) -> Call:
    return call.described(title=f"{call.description.title}: {model}")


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
    a = by_item[..., :1]
    d = by_item[..., steps]
    jacobian = -np.eye(categories) / a[..., None]
    jacobian[..., 0, 0] = 1
    jacobian[..., 1:, 0] = d / a**2

    # A step that runs off leaves the item's other steps sound. Any other coefficient does not.
    is_wild = fit.wild[..., steps] | np.delete(fit.wild, steps, axis=2).any(axis=2, keepdims=True)
    sound = data.observed_steps()[..., steps] & ~is_wild
    unsound = (~sound & data.responses.valid[:, 1:]).any(axis=(0, 2))
    height = special.expit(-by_item[:, 0, categories]) if data.family.asymptotes else np.ones(items)
    is_graded = data.widened_mask(np.array([model.curve == "graded" for model in data.models]))
    return GroupParameters(
        names=data.sample.names,
        values=data.widened(np.concatenate([a, -d / a], axis=-1)),
        covariances=data.widened(propagate(jacobian, of_slope_and_intercepts)),
        item_set=without_asymptotes(data.widened_mask(data.responses.valid), is_graded),
        has_one_slope=data.has_one_slope,
        sound=data.widened_mask(sound.swapaxes(0, 1) & fit.optimum.converged),
        height=data.widened(height),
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
        own = self.fit.trait_values
        return np.c_[self.link.shift, np.log(self.link.stretch) + own[:, 1], own[:, 2:]]

    def covariance(self) -> ItemCovariance:
        """The link counts as known here, so it has no error."""
        return propagate(linalg.block_diag(*self._maps), self.fit.item_covariance)

    def of_empty_cells(self) -> ByFocal:
        data = self.fit.data
        traits = data.family.distributions(self.trait)
        return data.widened(empty_cells.p_values(data, self.items, traits))

    def _covary(self, weights: ItemCoefficients) -> ItemCoefficients:
        place, scale = self.fit.terms
        on_own_scales = np.einsum("gkl,gjk->gjl", self._maps, weights)
        of_parameters = np.zeros(len(self.fit.optimum.parameters))
        np.add.at(of_parameters, place, scale * on_own_scales)
        with_parameters = self.fit.covariance.times(of_parameters[:, None])[:, 0]
        return self._mapped((scale * with_parameters[place]).sum(axis=0))

    def contrasts(self, p_value: ByFocal) -> Contrasts:
        data = self.fit.data
        curves = contrasts.GroupCurves.of(data, self.items, self.trait)
        effects = contrasts.pair_effects(curves)
        covariance = contrasts.paired(self.covariance(), len(self.trait))
        link = self.link._replace(used=self.link.used[data.kept])
        std_error = errors_with_link(
            effects, curves, link, covariance, self._covary, data.has_one_slope
        )
        return latent_contrasts(self.fit, effects.value, std_error, p_value)
