"""Refuse a latent model that is too large, before any work is spent on it."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jaxdif import limits
from jaxdif.errors import InputError
from jaxdif.irt.model.items import ItemModel
from jaxdif.irt.model.responses import Responses

_MOST_REFITTED = 1_000_000
"""Refits times parameters. Each refit factorises a matrix of all parameters several times."""
_FEWER_ITEMS = "Choose fewer items with items (--items)"
_FEWER_GROUPS = "fewer groups with focal (--focal)"


def check_model_size(
    responses: Responses,
    models: Sequence[ItemModel],
    differences: int = 0,
    *,
    refits: int = 0,
    fixed: Bool[np.ndarray, " items"] | None = None,
) -> None:
    """``differences`` counts the DIF parameters, and ``refits`` the models after the first."""
    steps = responses.valid.sum(axis=1) - 1
    others = np.array([(model.slope == "own") + model.asymptotes for model in models])
    estimated = np.ones(len(models), bool) if fixed is None else ~fixed
    of_items = int((steps + others)[estimated].sum())
    parameters = of_items + int(differences)
    if parameters > limits.LATENT_PARAMETERS:
        raise _too_many_parameters(responses, of_items, int(differences), int(steps.max()) + 1)
    _check_covariances(responses, models)
    if refits * parameters > _MOST_REFITTED:
        raise InputError(
            f"This takes {refits:,} fits of a model with {parameters:,} item parameters; the limit "
            f"of their product is {_MOST_REFITTED:,}. {_FEWER_ITEMS}, or test fewer by naming more "
            "in anchor (--anchor)."
        )


def _too_many_parameters(
    responses: Responses, of_items: int, differences: int, categories: int
) -> InputError:
    items = f"{responses.answers.items:,} items"
    if categories > 2:
        items += f" with up to {categories} categories"
    cause = f"The {items} have {of_items:,} parameters"
    remedy = _FEWER_ITEMS
    if of_items <= limits.LATENT_PARAMETERS:
        cause += f", and {differences:,} more by which {responses.groups:,} groups may differ"
        remedy += f", or {_FEWER_GROUPS}" if responses.groups > 2 else ""
    return InputError(f"{cause}; the limit is {limits.LATENT_PARAMETERS:,} in all. {remedy}.")


def _check_covariances(responses: Responses, models: Sequence[ItemModel]) -> None:
    """A result keeps each item's covariance over all groups, with room for the longest item."""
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
