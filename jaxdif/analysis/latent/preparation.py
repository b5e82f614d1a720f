"""From checked people to a `LatentSample`: the items that enter, and their models."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.latent.automatic import ModelChooser, choose_models, provisional_models
from jaxdif.analysis.latent.sample import LatentSample
from jaxdif.analysis.latent.size import check_model_size
from jaxdif.analysis.latent.wanted import ModelSpec, check_categories
from jaxdif.analysis.options import Options
from jaxdif.data.items import Item
from jaxdif.data.sample.loading import load_answers
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.model.items import MODELS
from jaxdif.irt.model.responses import Answers, Responses

LEAST_GROUP = 10
"""Fewer people say next to nothing about a trait's distribution, or about an item."""


def load_latent_sample(
    data: Frame,
    group: Column,
    wanted: ModelSpec,
    options: Options,
    *,
    covariates: Column = None,
    grouped: bool = True,
) -> LatentSample:
    """Check the data for a latent model. Unless ``grouped``, one group will do."""
    sample = load_answers(data, group, wanted.kind, options, covariates=covariates, grouped=grouped)
    return latent_sample(sample, wanted, options)


def latent_sample(
    sample: Sample,
    wanted: ModelSpec,
    options: Options,
    known: Mapping[int, str] | None = None,
    choose: ModelChooser = choose_models,
) -> LatentSample:
    """Keep the items that vary, and those whose parameters are known, which need not.

    ``known`` has the models of the latter, by their places. They can score any number of people.
    ``choose`` settles the models that were left open.
    """
    known = known or {}
    is_known = np.isin(np.arange(len(sample.items)), list(known))
    if not known or sample.covariates is not None:
        _require_people(sample)
    names = [known.get(place, name) for place, name in enumerate(wanted.by_item(sample))]
    check_categories(sample, names)

    kept = _kept_items(sample, is_known)
    covariates, covariate_sd = _standardised_covariates(sample)
    laid_out = BlockedResponses(_responses(sample, kept, is_known, covariates))
    names = [name for name, is_kept in zip(names, kept) if is_kept]
    is_binary = _are_binary(sample)[kept]

    provisional = [MODELS[name] for name in provisional_models(names, is_binary)]
    check_model_size(laid_out.responses, provisional, fixed=is_known[kept])
    names, choices = choose(laid_out, names, is_binary, wanted)
    models = [MODELS[name] for name in names]
    return LatentSample(sample, options, wanted, kept, models, choices, laid_out, covariate_sd)


def _kept_items(sample: Sample, is_known: Bool[np.ndarray, " all_items"]) -> np.ndarray:
    if is_known.any() and len(sample) < LEAST_GROUP:  # they are only scored
        return is_known
    kept = is_known | [_varies(item) for item in sample.items]
    if kept.sum() < 3:
        raise InputError(
            f"A latent trait needs three or more items that vary, but there are {kept.sum()}."
        )
    return kept


def _responses(
    sample: Sample, kept: np.ndarray, is_known: np.ndarray, covariates: np.ndarray
) -> Responses:
    places = np.flatnonzero(kept).tolist()
    codes = [sample.items[place].codes for place in places]
    answers = Answers(len(sample), codes, [sample.respondents(place) for place in places])
    weights = np.ones(len(sample)) if sample.design.weights is None else sample.design.weights
    known_top = np.where(is_known, [len(item.categories) - 1 for item in sample.items], 1)[kept]
    groups = sample.groups
    return Responses(answers, groups.codes, len(groups.names), weights, covariates, known_top)


def _are_binary(sample: Sample) -> Bool[np.ndarray, " all_items"]:
    """Among ratings, an item with two other scores than 0 and 1 is a rating too."""
    has_ratings = any(len(item.categories) > 2 for item in sample.items)
    return np.array([item.is_binary or not has_ratings for item in sample.items])


def _varies(item: Item) -> bool:
    lowest = item.codes.view(np.uint8).min(
        initial=255
    )  # as unsigned, a missing answer is never lowest
    return bool(int(item.codes.max(initial=0)) > lowest)


def _require_people(sample: Sample) -> None:
    sizes = np.array(sample.sizes)
    if sizes.min() >= LEAST_GROUP:
        return
    remedy = (
        "Merge it with another group, choose the others with focal (--focal), or leave it out "
        f"with min_group={LEAST_GROUP} (--min-group)."
    )
    if len(sizes) == 1:
        remedy = "Fewer can only be scored, on calibrated items and without covariates."
    raise InputError(
        f"Group {sample.groups.names[sizes.argmin()]!r} has {sizes.min()} people, but an IRT model "
        f"needs {LEAST_GROUP} in each group at the very least. {remedy}"
    )


def _standardised_covariates(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The covariates with mean 0 and SD 1, and the SDs that they had."""
    if sample.covariates is None:
        return np.zeros((len(sample), 0)), np.zeros(0)
    values = sample.covariates.to_numpy()
    sd = values.std(axis=0)
    standardised = (values - values.mean(axis=0)) / np.where(sd > 0, sd, 1)
    group_indicators = np.eye(len(sample.groups.names))[sample.groups.codes]
    predictors = np.c_[group_indicators, standardised]
    if np.linalg.matrix_rank(predictors) < predictors.shape[1]:
        raise InputError(
            "A covariate is constant, or follows from the groups and the other covariates. Leave "
            "it out."
        )
    return standardised, sd
