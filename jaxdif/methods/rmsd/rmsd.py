"""RMSD and MD of every item in every group, and partial invariance, for surveys."""

import functools
from typing import Literal, Unpack

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxdif.aliases import Column, Frame
from jaxdif.data.sample.loading import load_answers
from jaxdif.errors import check_between, check_choice, listing
from jaxdif.irt.model.coefficients import SLOPE
from jaxdif.methods._shared.conclusion import item_table, record_analysis
from jaxdif.methods._shared.item_tests import Decisions, ItemTests
from jaxdif.methods._shared.latent_sample import NO_SCORE
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.methods.latent.result import Diagnostics
from jaxdif.methods.latent.score_test.diagnostics import fit_warnings
from jaxdif.methods.latent.score_test.impact import impact_after_refit
from jaxdif.methods.latent.score_test.result import item_curves, observed_answers, trait_estimates
from jaxdif.methods.rmsd.pipeline import RMSDFit, fit_partial_invariance
from jaxdif.methods.rmsd.result import CellFits, RMSDResult
from jaxdif.methods.rmsd.statistics import GapCovariance
from jaxdif.results.base import Lazy
from jaxdif.stats import status
from jaxdif.stats.status import from_problems

RMSD = Description(
    name="rmsd",
    title="RMSD item fit by group",
    effect="MD, the group's mean answer less that on the common curve",
    explanation=(
        "It fits one curve for each item to all groups together. An item is flagged in a group if "
        "people there answer it otherwise than that curve says for their ability, by more than "
        "chance and by enough to matter."
    ),
    refuses=(*NO_SCORE, "adjust_each_round"),
)

_LARGEST_CUTOFF = {"probability": 1, "score": 1000}
_FAR_HEAVIER = 5
"""The ratio of two groups' mean weights from which the result warns."""


@method(RMSD)
def rmsd(
    data: Frame,
    group: Column,
    *,
    model: Models = "auto",
    trait: TraitName = "normal",
    cutoff: float | None = None,
    curve: Literal["probability", "score"] = "probability",
    **keywords: Unpack[SharedKeywords],
) -> RMSDResult:
    """Set each item in each group against the item's common curve, as international surveys do.

    A *cell* is an item in a group. It is flagged if its RMSD, less the bias, is above the cut-off
    and its misfit is significant. With ``purify``, the worst cells get a difficulty and a slope of
    their own, in rounds, and ``trait()`` has the groups' means under that partial invariance.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups. The reference only sets the scale.
    model
        One for all items, or a dict by item, as in `irt_score`.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    cutoff
        The RMSD that matters. Default: 0.08 for a binary item, and for a rating what amounts to the
        same. PISA takes 0.12 for its tests.
    curve
        What is compared for a rating: each category's ``"probability"``, of which the RMSD takes
        the mean square, or the expected ``"score"`` in points.

    Returns
    -------
    RMSDResult
        ``contrasts()`` has a row for each cell, with ``rmsd``, ``rmsd_corrected``, ``md``,
        ``p_value`` and ``dif``. ``tidy()`` has each item's ``worst_group``, whose corrected RMSD is
        the ``statistic`` and whose MD is the ``effect``, and the number of ``groups_flagged``.
        ``trait()`` has each group's ``mean`` and ``sd``.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.rmsd(jaxdif.read("examples/exam.csv"), "gender", cutoff=0.05, purify=True)
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.contrasts().loc["Item8", "own_parameters"].to_dict()
    {'female': False, 'male': True}

    References
    ----------
    - Oliveri and von Davier (2011), Psychological Test and Assessment Modeling 53, 315-333.
    - Robitzsch (2022), Foundations 2, 488-503: the bias of the RMSD.
    """
    options = check_options(RMSD, keywords)
    spec = ModelSpec(model, trait)
    check_choice("curve", curve, _LARGEST_CUTOFF)
    if cutoff is not None:
        cutoff = check_between("cutoff", cutoff, 0, _LARGEST_CUTOFF[curve])

    sample = load_answers(data, group, spec.kind, options, covariates=None, grouped=True)
    outcome = fit_partial_invariance(sample, spec, options, curve, cutoff)
    arguments = {"model": model, "trait": trait, "cutoff": cutoff, "curve": curve}
    adjusted = "" if options.adjust == "none" else "adjusted "
    limit = _in_words(outcome.measured.cutoff)
    call = Call(RMSD, arguments, options).described(
        title=f"{RMSD.title}: {outcome.analysis.latent.title}",
        decision=f"corrected RMSD > {limit} and {adjusted}p < {options.alpha:g}",
    )
    return _build_result(call, outcome)


def _in_words(cutoffs: Float[np.ndarray, " items"]) -> str:
    lowest, highest = cutoffs.min(), cutoffs.max()
    return f"{lowest:.3g}" if lowest == highest else f"{lowest:.3g} to {highest:.3g}, by item,"


def _build_result(call: Call, outcome: RMSDFit) -> RMSDResult:
    analysis = outcome.analysis
    latent = analysis.latent
    cells = _cells(outcome)
    decisions = _decisions(outcome, cells)
    slopes = analysis.fit.final.likelihood.parameters.common[:, SLOPE]
    about = record_analysis(
        call,
        latent.sample,
        matching=f"latent trait of the {latent.model} model",
        verdict=decisions,
        warnings=[*fit_warnings(analysis), *_about_crowding(outcome), *_about_weights(outcome)],
        notes=latent.notes(slopes, analysis.tests.slope_errors),
    )
    table = item_table(decisions, about.groups, latent.sample.answers)
    worst = np.fromiter(about.groups, object)[_worst_group(cells)]
    table["worst_group"] = np.where(np.isnan(table["statistic"]), np.array(None), worst)
    table["groups_flagged"] = cells.flagged.sum(axis=1)
    return RMSDResult(
        _about=about,
        _table=table,
        _history=decisions.history,
        _curves=item_curves(analysis),
        _observed=Lazy(functools.partial(observed_answers, analysis)),
        loglik=analysis.fit.final.likelihood.loglik,
        _trait=trait_estimates(analysis),
        _diagnostics=Diagnostics(),
        # Misfit below the cut-off bears on scores too, so the impact uses the score tests' anchors.
        _impact=Lazy(functools.partial(impact_after_refit, latent)),
        _cells=cells,
    )


def _cells(outcome: RMSDFit) -> CellFits:
    analysis, measured, _ = outcome
    latent = analysis.latent
    is_measured = measured.is_measured & analysis.fit.converged

    def by_item(values: np.ndarray) -> np.ndarray:
        return latent.expand_to_all_items(np.where(is_measured, values, np.nan).T)

    gaps = measured.cells.gaps
    return CellFits(
        cutoff=latent.expand_to_all_items(measured.cutoff),
        rmsd=by_item(np.sqrt(gaps.squared)),
        md=by_item(gaps.md),
        noise=GapCovariance(*(by_item(values) for values in measured.noise)),
        p_value=by_item(measured.p_value),
        p_adjusted=by_item(measured.p_adjusted),
        flagged=by_item(measured.flagged) == 1,
        freed=latent.expand_mask(analysis.fit.final.freed.T),
        n=latent.answers_by_group,
        status=_statuses(outcome),
    )


def _statuses(outcome: RMSDFit) -> Shaped[np.ndarray, "all_items groups"]:
    analysis, measured, _ = outcome
    latent, model = analysis.latent, analysis.model
    kept_statuses = from_problems(
        (status.NOT_CONVERGED, np.full(model.testable.shape, not analysis.fit.converged)),
        (status.NO_OVERLAP, ~model.testable),
        (status.SMALL_GROUP, ~measured.is_measured),
        (status.NOT_GIVEN, model.answers == 0),
    )
    statuses = np.tile(latent.statuses()[:, None], (1, model.groups))
    statuses[latent.kept] = kept_statuses.T
    return statuses


def _worst_group(cells: CellFits) -> Int[np.ndarray, " items"]:
    """Return each item's worst group: by its flag, then the corrected RMSD, then the plain one."""
    keys = np.nan_to_num([cells.rmsd, cells.corrected, cells.flagged, ~np.isnan(cells.p_value)])
    return np.lexsort(keys)[:, -1]


def _decisions(outcome: RMSDFit, cells: CellFits) -> Decisions:
    """Return the decisions on the items. An item's row is that of its worst cell."""
    analysis = outcome.analysis
    latent = analysis.latent
    worst = np.arange(len(cells.rmsd)), _worst_group(cells)
    is_tested = ~np.isnan(cells.p_value[worst])
    tests = ItemTests(
        statistic=np.where(is_tested, cells.corrected[worst], np.nan),
        p_value=cells.p_value[worst],
        effect=np.where(is_tested, cells.md[worst], np.nan),
        effect_class=cells.classes[worst],
        favors=np.where(is_tested, np.nan_to_num(cells.md, nan=-np.inf).argmax(axis=1), -1),
        status=cells.status[worst],
    )
    history = np.array([latent.expand_mask(flags.max(axis=0)) for flags in outcome.history])
    ending = "converged" if analysis.fit.is_settled else "round limit"
    purify = latent.options.purify
    return Decisions(
        tests=tests,
        round=len(history) - 1,
        p_adjusted=cells.p_adjusted[worst],
        flagged=cells.flagged.max(axis=1),
        history=history if purify else None,
        ending=ending if purify else "off",
        warnings=[],
    )


def _about_weights(outcome: RMSDFit) -> list[str]:
    latent = outcome.analysis.latent
    for_each_person = outcome.analysis.model.people / np.array(latent.sample.sizes)
    is_chosen = latent.options.weights_by_group is not None
    if is_chosen or for_each_person.max() < _FAR_HEAVIER * for_each_person.min():
        return []
    heaviest = latent.sample.groups.names[for_each_person.argmax()]
    return [
        f"People in {heaviest!r} have far larger weights than some others, so the common curves "
        "lean towards that group and hide its misfit. Let all groups count alike with "
        'weights_by_group="equal" (--weights-by-group equal).'
    ]


def _about_crowding(outcome: RMSDFit) -> list[str]:
    analysis, measured, _ = outcome
    misfits = measured.flagged | analysis.fit.final.freed
    is_crowded = misfits.sum(axis=1) >= np.maximum(analysis.model.most_freed, 2)
    is_crowded &= analysis.model.candidates.any(axis=1)
    if analysis.named_anchors.any() or not is_crowded.any():
        return []
    names = [
        name for name, crowded in zip(analysis.latent.sample.groups.names, is_crowded) if crowded
    ]
    return [
        f"About half of the items or more misfit in {listing(names)}. No data can tell so much "
        "DIF from a gap in ability, so do not compare such a group's mean with the others'. If "
        "you know which items are fair, name them with anchor (--anchor)."
    ]
