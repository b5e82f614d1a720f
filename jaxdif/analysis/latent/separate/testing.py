"""The tests on responses, or on item parameters from elsewhere."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import linalg, special

from jaxdif import limits
from jaxdif.aliases import Column, Frame
from jaxdif.analysis import conclusion
from jaxdif.analysis.latent import result, sample, size
from jaxdif.analysis.latent.fit import LatentFit
from jaxdif.analysis.latent.separate.comparison import Comparison, GroupParameters, Link, purified
from jaxdif.analysis.options import Call
from jaxdif.core.inference import inverse
from jaxdif.core.irt import setup
from jaxdif.data import frames, labels
from jaxdif.errors import InputError
from jaxdif.inference import status
from jaxdif.inference.estimate import propagate
from jaxdif.results.dif import DIFResult

_PARAMETER_COLUMNS = ("a", "b", "se_a", "se_b", "cov_ab")


def run(call: Call, data: Frame, group: Column, comparison: Comparison) -> DIFResult:
    frame = frames.as_frame(data)
    if {"item", *_PARAMETER_COLUMNS} <= set(frame.columns):
        return _from_parameters(call, frame, group, comparison)

    latent = sample.gather(frame, group, comparison.model, call.options)
    latent.require_links()
    # Every item is the group's own and every trait is standard, so the groups are fitted apart.
    # A model of one slope keeps that common, and frees the groups' SDs in its place.
    own = latent.differing(latent.fullest_dif)
    size.check(latent, own.sum())
    model = setup.build(
        latent.responses, latent.model, own=own, means=False, sds=latent.has_one_slope
    )
    fit = LatentFit.of(latent, model)
    verdict, link = purified(_estimated(fit), latent.sample.names, call.options, comparison)
    return result.build(call, fit, verdict, _linked(fit, link))


def _estimated(fit: LatentFit) -> GroupParameters:
    data = fit.data
    by_item = fit.items.swapaxes(0, 1)
    items, groups, each = by_item.shape

    # What the groups have in common is held at its estimate, which makes the rest independent.
    compared = slice(1, 2) if data.has_one_slope else slice(0, 2)
    varied = np.zeros(len(fit.optimum.parameters), bool)
    varied[fit.terms.place[..., compared][fit.terms.scale[..., compared] != 0]] = True
    conditional, _ = inverse(fit.optimum.information, varied)
    blocks = fit.by_item(fit.under_design(conditional)).reshape(items, groups, each, groups, each)
    of_slope_and_intercept = np.einsum("jgkgl->jgkl", blocks)[..., :2, :2]

    # From (a, d) to (a, b = -d / a), by the delta method.
    a = by_item[..., 0]
    d = by_item[..., 1]
    jacobian = np.zeros((items, groups, 2, 2))
    jacobian[..., 0, 0] = 1
    jacobian[..., 1, 0] = d / a**2
    jacobian[..., 1, 1] = -1 / a

    sound = data.observed_steps()[..., 1] & ~fit.wild.any(axis=2) & fit.optimum.converged
    height = special.expit(-by_item[:, 0, 2]) if data.family.asymptotes else np.ones(items)
    return GroupParameters(
        values=data.widened(np.stack([a, -d / a], axis=-1)),
        covariances=data.widened(propagate(jacobian, of_slope_and_intercept)),
        sound=data.widened_mask(sound.T),
        height=data.widened(height),
        status=data.statuses(*fit.troubles),
    )


def _linked(fit: LatentFit, link: Link) -> result.Reported:
    """The curves and traits on the reference scale. The link counts as known, so has no error."""
    # a θ + d is (a / stretch) θ' + d - a shift / stretch, in the linked trait θ'.
    maps = np.tile(np.eye(fit.data.family.size), (len(link.shift), 1, 1))
    maps[:, 0, 0] = 1 / link.stretch
    maps[:, 1, 0] = -link.shift / link.stretch
    values = np.einsum("gkl,gjl->gjk", maps, fit.items)
    covariance = propagate(linalg.block_diag(*maps), fit.item_covariance)

    trait = np.c_[link.shift, np.log(link.stretch) + fit.trait_values[:, 1]]
    no_errors = np.full_like(trait, np.nan)
    return result.Reported(result.curves(fit, values, covariance), fit.data.trait(trait, no_errors))


def _from_parameters(
    call: Call, frame: pd.DataFrame, group: Column, comparison: Comparison
) -> DIFResult:
    options = call.options
    selections = options.booklet, options.items, options.exclude
    if options.design_based or any(selection is not None for selection in selections):
        raise InputError(
            "A table of item parameters takes no weights, booklet, items or exclude. Select its "
            "rows instead."
        )
    column = frames.column(frame, "group", group)
    found = labels.distinct(column, "groups", limits.GROUPS)
    groups = labels.with_reference(found, column.name, options.reference, 2)
    item_codes, items = pd.factorize(frame["item"])
    given = _given(frame, item_codes, len(items), groups)
    verdict, _ = purified(given, items.tolist(), options, comparison)

    about = dataclasses.replace(
        conclusion.about_call(call),
        matching="given item parameters",
        items=items.tolist(),
        categories=[[0, 1]] * len(items),
        groups=groups.names,
        sizes=[0] * len(groups.names),
    )
    table = conclusion.table(verdict, groups.names, answers=np.full(len(items), np.nan))
    return DIFResult(conclusion.announced(about, [], verdict), table, verdict.history)


def _given(
    frame: pd.DataFrame, item: np.ndarray, items: int, groups: labels.Labels
) -> GroupParameters:
    """A table with a row for each item and group, checked. ``item`` holds the rows' item codes."""
    a, b, se_a, se_b, cov_ab = (
        frames.numbers(frame[name], "an item parameter") for name in _PARAMETER_COLUMNS
    )
    unlabelled = (item < 0) | (groups.codes < 0)
    repeated = pd.MultiIndex.from_arrays([item, groups.codes]).duplicated()
    possible = np.isfinite(a + b) & (a != 0) & (se_b > 0) & (np.abs(cov_ab) <= se_a * se_b)
    bad = unlabelled | repeated | ~possible
    if bad.any():
        raise InputError(
            f"{frames.cell(frame['item'], bad)}, a row that is repeated, incomplete or impossible. "
            "Correct it."
        )

    shape = items, len(groups.names)
    values = np.full((*shape, 2), np.nan)
    covariances = np.full((*shape, 2, 2), np.nan)
    values[item, groups.codes] = np.c_[a, b]
    covariances[item, groups.codes] = np.c_[se_a**2, cov_ab, cov_ab, se_b**2].reshape(-1, 2, 2)
    sound = ~np.isnan(values[..., 0])
    statuses = status.of((status.NOT_GIVEN, ~sound.all(axis=1)))
    return GroupParameters(values, covariances, sound, np.ones(items), statuses)
