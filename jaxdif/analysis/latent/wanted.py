"""The latent model that a user asks for, by the keywords ``model`` and ``trait``."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Literal

import pandas as pd

from jaxdif.aliases import Keywords, Label
from jaxdif.analysis.options import by_item
from jaxdif.data.frames import ItemKind
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_choice, listing
from jaxdif.irt.model.items import FOR_RATINGS, MODELS

ModelName = Literal["Rasch", "1PL", "2PL", "3PL", "4PL", "GPCM", "PCM", "GRM", "auto"]
Models = ModelName | Mapping[Label, ModelName]
TraitName = Literal["normal", "flexible"]

AUTO = "auto"


@dataclasses.dataclass(frozen=True)
class ModelSpec:
    """``allowed`` are the item models that the method can use."""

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
        """How the answers are to be read."""
        is_one_model = isinstance(self.model, str) and self.model != AUTO
        possible = [self.model] if is_one_model else self.allowed
        return "ordinal" if any(name in FOR_RATINGS for name in possible) else "binary"

    @property
    def arguments(self) -> Keywords:
        """For the record of the call."""
        return {"model": self.model} | ({"trait": self.trait} if self.flexible else {})

    def by_item(self, sample: Sample) -> list[str]:
        """Each item's model. It is `AUTO` for those that a dict leaves out."""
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
