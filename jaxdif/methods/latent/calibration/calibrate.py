"""Estimate IRT item parameters, and the groups' means and SDs."""

import dataclasses
import functools
from typing import Unpack

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Column, Frame
from jaxdif.data.sample.loading import load_answers
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import listing
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.methods._shared.batches import PendingFit
from jaxdif.methods._shared.conclusion import record_analysis
from jaxdif.methods._shared.latent_sample import (
    LEAST_GROUP,
    NO_SCORE,
    LatentDIF,
    LatentSample,
    latent_sample,
)
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName, check_model_size
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.methods.latent.anchored_impact import anchored_impact
from jaxdif.methods.latent.calibration import fixed
from jaxdif.methods.latent.calibration.fixed import Bank, BankCodedSample, Places, read_bank
from jaxdif.methods.latent.calibration.result import Calibration, JointCovariance
from jaxdif.methods.latent.conclusion import ReportedModel
from jaxdif.methods.latent.fit import LatentFit, pending_fit
from jaxdif.results.base import Lazy
from jaxdif.stats import status

CALIBRATE = Description(
    name="calibrate",
    title="IRT calibration",
    explanation=(
        "It estimates how hard each item is (b), and how sharply it separates more able from less "
        "able people (a)."
    ),
    refuses=(*NO_SCORE, "purify", "adjust", "alpha"),
)


@method(CALIBRATE)
def calibrate(
    data: Frame,
    group: Column = None,
    *,
    model: Models = "2PL",
    trait: TraitName = "normal",
    dif: LatentDIF = "both",
    covariates: Column = None,
    fixed: Calibration | Frame = None,
    **keywords: Unpack[SharedKeywords],
) -> PendingFit[Calibration]:
    """Estimate item parameters and the groups' traits by marginal maximum likelihood.

    The reference group's trait is standard normal, unless the Rasch model frees its SD or ``fixed``
    sets the scale. The groups share the items in ``anchor``, which by default are all.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, if there are groups.
    model
        One for all items, or a dict by item. For binary items: Rasch, 1PL, 2PL, 3PL or 4PL. For
        ratings: GRM, GPCM, or PCM with one slope. ``"auto"``, also for items that a dict leaves
        out, chooses between the 2PL and the 3PL, and between the GRM and the GPCM.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    dif
        The parameters that differ between groups in items outside ``anchor``: ``"both"`` slopes and
        intercepts, or ``"uniform"`` for intercepts only.
    covariates
        Numeric columns on which the trait's mean depends linearly. Under a normal trait all groups
        share each slope. Under ``trait="flexible"`` each has its own, and ``trait()`` shows their
        mean.
    fixed
        Known parameters of some or all items: a `Calibration`, or a frame laid out as its
        ``tidy()``, with ``a`` and ``b`` (or ``d``), for ordinal items ``b1``, ``b2``, ..., and
        optionally ``c`` and ``u``. Known items can score even a single person.

    Returns
    -------
    Calibration
        One result, or a `ResultsBy` with ``by``. ``tidy()`` has a row an item, with ``a``, ``b``
        and ``d``, their errors (``se_a``, ...), ``n`` and ``status``. ``trait()`` gives each
        group's ``mean`` and ``sd``, and ``scores()`` each person's ``eap`` and ``std_error``.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> fit = jaxdif.calibrate(data, "gender")
    >>> fit.tidy().columns[:3].tolist()
    ['a', 'b', 'd']
    >>> jaxdif.logistic(data, "gender", match=fit.eap, adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Bock and Aitkin (1981), Psychometrika 46, 443-459: the estimator.
    - Samejima (1969), Psychometrika 34, Supplement 1: the GRM.
    - Muraki (1992), Applied Psychological Measurement 16, 159-176: the GPCM.
    """
    options = check_options(CALIBRATE, keywords)
    spec = ModelSpec(model, trait)
    known = None if fixed is None else read_bank(fixed, spec)
    sample = load_answers(data, group, spec.kind, options, covariates=covariates, grouped=False)
    covariate_names = None if sample.covariates is None else sample.covariates.columns.tolist()
    arguments = spec.arguments | {"dif": dif, "covariates": covariate_names}
    call = Call(CALIBRATE, arguments, options)
    return _set_up(call, sample, spec, dif, known)


def _set_up(
    call: Call, sample: Sample, spec: ModelSpec, dif: str, bank: Bank | None
) -> PendingFit[Calibration]:
    matched = fixed.without_bank(sample) if bank is None else fixed.code_as_in_bank(sample, bank)
    known = {place: item for place, item in enumerate(matched.known) if item is not None}
    known_models = fixed.known_models(sample, spec, known)
    latent = latent_sample(matched.sample, spec, call.options, known_models)
    is_known = np.array([item is not None for item in matched.known])[latent.kept]

    anchors = call.options.anchors(sample.names)
    description = latent.model_with_dif(latent.most_general_dif if dif == "both" else dif, ~anchors)
    dif_parameters = description.dif_coefficients[:, ~is_known].sum()
    check_model_size(latent.responses, latent.models, dif_parameters, fixed=is_known)
    notes = _about_unused_categories(latent, matched.places)
    if bank is None:
        latent.require_links(None if call.options.anchor is None else anchors)
    else:  # the fixed items set the scale of every group
        traits, about_traits = _borrowed_traits(sample, bank)
        notes += about_traits
        items = fixed.known_coefficients(latent, matched.known)
        description = dataclasses.replace(description, fixed_items=items, fixed_traits=traits)
    model = build_mml_model(description)
    call = call.described(title=f"{call.description.title}: {latent.title}")
    return pending_fit(latent, model, functools.partial(_finish, call, matched, notes))


def _finish(call: Call, matched: BankCodedSample, notes: list[str], fit: LatentFit) -> Calibration:
    latent = fit.latent
    sample = latent.sample
    statuses = latent.statuses(*fit.problems)
    warnings = [*matched.warnings, *fit.warnings()]
    unscored = [name for name, code in zip(sample.names, statuses) if code == status.SMALL_GROUP]
    if unscored:
        warnings.append(
            f"Under {LEAST_GROUP} people cannot calibrate {listing(unscored)}, so the scores rest "
            "on the fixed items alone."
        )

    fixed_items = [name for name, known in zip(sample.names, matched.known) if known is not None]
    call = dataclasses.replace(call, arguments=call.arguments | {"fixed": fixed_items or None})
    reported = ReportedModel.as_fitted(fit)
    places = fixed.places_table(matched.places, latent.family.categories)
    has_dif = fit.terms.scale[1:].any()
    return Calibration(
        _about=record_analysis(call, latent.sample, warnings=warnings, notes=fit.notes() + notes),
        _table={"n": latent.sample.answers, "status": statuses},
        _curves=reported.curves,
        _trait=reported.trait,
        loglik=fit.optimum.loglik,
        n_parameters=int(fit.optimum.model.free.sum()),
        _joint=Lazy(functools.partial(_joint_covariance, fit)),
        _scores=Lazy(functools.partial(_scores, fit)),
        _places=places if latent.family.categories > 2 else None,
        _impact=Lazy(functools.partial(anchored_impact, fit)) if has_dif else None,
    )


def _borrowed_traits(sample: Sample, bank: Bank) -> tuple[Float[np.ndarray, "groups 2"], list[str]]:
    """Return the bank's mean and log SD for each group too small for its own, and notes."""
    traits = np.full((len(sample.sizes), 2), np.nan)
    notes = []
    for row, name, people in zip(traits, sample.groups.names, sample.sizes):
        if people < LEAST_GROUP:
            mean, sd = bank.trait_of(name)
            row[:] = mean, np.log(sd)
            notes.append(
                f"Group {name!r} has under {LEAST_GROUP} people, so its trait is not estimated. "
                f"They are scored as people from a population with mean {mean:.3g} and SD {sd:.3g}."
            )
    return traits, notes


def _about_unused_categories(latent: LatentSample, places: list[Places]) -> list[str]:
    lack_one = np.array([len(row) > 0 and row[-1] >= len(row) for row in places])
    names = latent.names[lack_one[latent.kept]]
    if latent.family.categories == 2 or not len(names):
        return []
    return [
        f"A lower category of {listing(names)} was not used. Each step keeps the number of the "
        "category that it leads to, and one that passes over an unused category counts as a single "
        "step."
    ]


def _scores(fit: LatentFit) -> pd.DataFrame:
    return fit.latent.sample.aligned(fit.posteriors, ["eap", "std_error"])


def _joint_covariance(fit: LatentFit) -> JointCovariance:
    def by_item(terms: np.ndarray) -> np.ndarray:
        """Put the items first and the terms last. An item outside the model has no terms."""
        return np.nan_to_num(fit.latent.expand_to_all_items(terms.transpose(2, 1, 3, 0)))

    index = by_item(fit.terms.place).astype(int)
    return JointCovariance(fit.covariance, index, by_item(fit.terms.scale))
