"""The latent model that a user asks for, by the keywords ``model`` and ``trait``.

Under ``"auto"``, one model is chosen for all binary items and one for all ratings, by fits in which
the groups share every item. A model that is too large is refused before any work is spent on it.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdif import limits
from jaxdif.aliases import Keywords, Label
from jaxdif.data.frames import ItemKind
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_choice, listing
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.mml.fit import fit_all
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.description import LatentDesign, LatentModel
from jaxdif.irt.model.items import FOR_RATINGS, MODELS, ItemModel
from jaxdif.irt.model.responses import Responses
from jaxdif.methods._shared.options import by_item

ModelName = Literal["Rasch", "1PL", "2PL", "3PL", "4PL", "GPCM", "PCM", "GRM", "auto"]
Models = ModelName | Mapping[Label, ModelName]
TraitName = Literal["normal", "flexible"]

AUTO = "auto"
_GAIN_FOR_GUESSING = 0.25
"""The log-likelihood per item that the 3PL must gain. Without guessing, its priors make it lose."""
_MOST_REFITTED = 1_000_000
"""Refits times parameters. Each refit factorises a matrix of all parameters several times."""
_FEWER_ITEMS = "Choose fewer items with items (--items)"
_FEWER_GROUPS = "fewer groups with focal (--focal)"


@dataclasses.dataclass(frozen=True)
class ModelSpec:
    """The items' models and the kind of trait. ``allowed`` are the models the method can use."""

    model: str | Mapping[Label, str]
    trait: str = "normal"
    allowed: Collection[str] = tuple(MODELS)

    def __post_init__(self) -> None:
        check_choice("trait", self.trait, ("normal", "flexible"))
        names = [self.model]
        if isinstance(self.model, Mapping | pd.Series):
            names = [name for _, name in self.model.items()]
        for name in names:
            if isinstance(name, str) and name in MODELS and name not in self.allowed:
                raise InputError(
                    f"This method cannot use the model {name!r}. Choose from "
                    f"{listing([*self.allowed, AUTO])}."
                )
            check_choice("model", name, (*self.allowed, AUTO))

    @property
    def flexible(self) -> bool:
        return self.trait == "flexible"

    @property
    def kind(self) -> ItemKind:
        """The kind of item as which the answers are read."""
        is_one_model = isinstance(self.model, str) and self.model != AUTO
        possible = [self.model] if is_one_model else self.allowed
        return "ordinal" if any(name in FOR_RATINGS for name in possible) else "binary"

    @property
    def arguments(self) -> Keywords:
        """The keywords that the record of the call shows."""
        return {"model": self.model} | ({"trait": self.trait} if self.flexible else {})

    def by_item(self, sample: Sample) -> list[str]:
        """Return each item's model. It is `AUTO` for those that a dict leaves out."""
        return by_item("model", self.model, AUTO, sample.names, str)


def check_categories(sample: Sample, models: list[str]) -> None:
    """Refuse a binary model for a rating."""
    unfit = [
        (name, model)
        for name, item, model in zip(sample.names, sample.items, models)
        if len(item.categories) > 2 and model not in (*FOR_RATINGS, AUTO)
    ]
    if unfit:
        raise InputError(
            f"The {unfit[0][1]} model is for binary items, but there are more than two categories "
            f"in {listing([name for name, _ in unfit])}. In model (--model), give such an item one "
            f"of {listing(FOR_RATINGS)}, or 'auto'."
        )


class ChosenModels(NamedTuple):
    models: list[str]
    notes: list[str]


ModelChooser = Callable[
    [BlockedResponses, list[str], Bool[np.ndarray, " items"], ModelSpec], ChosenModels
]


class _ModelChoice(NamedTuple):
    """Items that keep the usual model, unless the candidate's log-likelihood gains the margin."""

    items: Bool[np.ndarray, " items"]
    what: str
    usual: str
    candidate: str
    margin: float


def provisional_models(models: list[str], is_binary: Bool[np.ndarray, " items"]) -> list[str]:
    """Return the items' models, with the 2PL or the GRM in place of `AUTO`."""
    usual = np.where(is_binary, "2PL", "GRM")
    return np.where(np.array(models) == AUTO, usual, models).tolist()


def choose_models(
    blocks: BlockedResponses,
    models: list[str],
    is_binary: Bool[np.ndarray, " items"],
    spec: ModelSpec,
) -> ChosenModels:
    """Settle `AUTO` by log-likelihood: 2PL or 3PL for binary items, GRM or GPCM for ratings."""
    is_open = np.array(models) == AUTO
    binary = is_open & is_binary
    choices = [
        _ModelChoice(binary, "binary items", "2PL", "3PL", _GAIN_FOR_GUESSING * binary.sum()),
        _ModelChoice(is_open & ~is_binary, "ratings", "GRM", "GPCM", 0),
    ]
    choices = [choice for choice in choices if choice.items.any()]
    usual = np.array(provisional_models(models, is_binary), object)
    if not choices:
        return ChosenModels(usual.tolist(), [])

    model_lists = [usual, *(np.where(choice.items, choice.candidate, usual) for choice in choices)]
    design = LatentDesign.without_dif(blocks.responses)
    descriptions = [
        LatentModel(blocks.responses, [MODELS[name] for name in names], design, spec.flexible)
        for names in model_lists
    ]
    usual_fit, *fits = fit_all([(blocks, build_mml_model(model)) for model in descriptions])

    chosen = usual.copy()
    notes = []
    for choice, fit in zip(choices, fits):
        gain = fit.loglik - usual_fit.loglik
        winner = choice.candidate if gain > choice.margin and fit.converged else choice.usual
        chosen[choice.items] = winner
        notes.append(model_choice_note(choice.what, winner, choice.usual, choice.candidate, gain))
    return ChosenModels(chosen.tolist(), notes)


def model_choice_note(what: str, winner: str, usual: str, other: str, gain: float) -> str:
    return (
        f"The {winner} was chosen for the {what}: the log-likelihood of the {other} is "
        f"{abs(gain):,.1f} {'above' if gain > 0 else 'below'} that of the {usual}."
    )


def check_model_size(
    responses: Responses,
    models: Sequence[ItemModel],
    differences: int = 0,
    *,
    refits: int = 0,
    fixed: Bool[np.ndarray, " items"] | None = None,
) -> None:
    """Refuse a model that is too large, with ``differences`` DIF parameters and ``refits``."""
    steps = responses.valid.sum(axis=1) - 1
    others = np.array([(model.slope == "own") + model.asymptotes for model in models])
    estimated = np.ones(len(models), bool) if fixed is None else ~fixed
    common = int((steps + others)[estimated].sum())
    parameters = common + int(differences)
    if parameters > limits.LATENT_PARAMETERS:
        raise _too_many_parameters(responses, common, int(differences), int(steps.max()) + 1)
    _check_covariances(responses, models)
    if refits * parameters > _MOST_REFITTED:
        raise InputError(
            f"This takes {refits:,} fits of a model with {parameters:,} item parameters; the limit "
            f"of their product is {_MOST_REFITTED:,}. {_FEWER_ITEMS}, or test fewer by naming more "
            "in anchor (--anchor)."
        )


def _too_many_parameters(
    responses: Responses, common: int, differences: int, categories: int
) -> InputError:
    items = f"{responses.answers.items:,} items"
    if categories > 2:
        items += f" with up to {categories} categories"
    cause = f"The {items} have {common:,} parameters"
    remedy = _FEWER_ITEMS
    if common <= limits.LATENT_PARAMETERS:
        cause += f", and {differences:,} more by which {responses.groups:,} groups may differ"
        remedy += f", or {_FEWER_GROUPS}" if responses.groups > 2 else ""
    return InputError(f"{cause}; the limit is {limits.LATENT_PARAMETERS:,} in all. {remedy}.")


def _check_covariances(responses: Responses, models: Sequence[ItemModel]) -> None:
    """Refuse too many covariances: a result keeps each item's over all groups, padded alike."""
    categories = responses.valid.shape[1]
    size = categories + 2 * any(model.asymptotes for model in models) + responses.x.shape[1]
    entries = len(models) * (responses.groups * size) ** 2
    if entries > limits.LATENT_COVARIANCES:
        remedy = _FEWER_ITEMS + (f", or {_FEWER_GROUPS}" if responses.groups > 2 else "")
        raise InputError(
            f"{len(models):,} items with up to {categories} categories in {responses.groups:,} "
            f"groups have {entries:,} covariances; the limit is {limits.LATENT_COVARIANCES:,}. "
            f"{remedy}."
        )
