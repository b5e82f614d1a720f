"""The parameters of maximum likelihood: which coefficients are free, shared or fixed, and priors.

The set-up runs in NumPy, since its shapes depend on the data.
"""

import dataclasses
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core import padding
from jaxdif.core.arrays import ArrayT
from jaxdif.irt.model import traits
from jaxdif.irt.model.coefficients import MEAN, MOMENTS, SLOPE, Coefficients, ItemFamily
from jaxdif.irt.model.description import LatentModel

MOST_SLOPE = 20.0
_LEAST_COMMON_SLOPE = 0.05
"""The floor on a slope that all items share. The other sign fits as well, but mirrors the trait."""
_MOST_TRAIT = 8.0
"""The bound on the size of a trait's mean, log SD and other coefficients."""
_PARAMETER_GRAIN = 16
_NONE = -1


class Structure(NamedTuple, Generic[ArrayT]):
    """The linear map from the parameters to the free, shared and fixed coefficients.

    Coefficient f is ``offset[f] + sum(scale[:, f] * parameters[place[:, f]])``, over every group's
    items and then every group's trait. ``valid`` and ``curve`` are those of an `ItemSet`.
    """

    place: Int[ArrayT, "terms coefficients"]
    scale: Float[ArrayT, "terms coefficients"]
    offset: Float[ArrayT, " coefficients"]
    valid: Bool[ArrayT, "items categories"]
    curve: Int[ArrayT, " items"]


def split_coefficients(
    family: ItemFamily, item_count: int, flat: Float[ArrayT, "*batch coefficients"]
) -> tuple[Float[ArrayT, "*batch groups items coefficients"], Float[ArrayT, "*batch groups trait"]]:
    """Split a value for each of a structure's coefficients into the items' and the traits'."""
    *batch, length = flat.shape
    groups = length // (item_count * family.size + family.trait_size)
    first_of_traits = length - groups * family.trait_size
    items = flat[..., :first_of_traits].reshape(*batch, groups, item_count, family.size)
    return items, flat[..., first_of_traits:].reshape(*batch, groups, family.trait_size)


def irt_coefficients(
    family: ItemFamily, structure: Structure[ArrayT], parameters: Float[ArrayT, " parameters"]
) -> tuple[Float[ArrayT, "groups items coefficients"], Float[ArrayT, "groups trait"]]:
    """Return every group's items and trait at these parameters, in NumPy or JAX.

    Returns
    -------
    tuple of arrays
        Each item's slope, intercepts and any logits of asymptotes; each trait's mean and log SD.
    """
    flat = structure.offset + (structure.scale * parameters[structure.place]).sum(axis=0)
    return split_coefficients(family, len(structure.valid), flat)


class Penalty(NamedTuple, Generic[ArrayT]):
    """Bounds, a normal prior, and a linear cost, which on a non-negative parameter is a lasso."""

    lower: Float[ArrayT, " parameters"]
    upper: Float[ArrayT, " parameters"]
    mean: Float[ArrayT, " parameters"]
    precision: Float[ArrayT, " parameters"]
    cost: Float[ArrayT, " parameters"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def value(self, parameters: ArrayT) -> ArrayT:  # type: ignore[misc]
        prior = 0.5 * self.precision * (parameters - self.mean) ** 2
        return (prior + self.cost * parameters).sum(axis=-1)

    def gradient(self, parameters: ArrayT) -> ArrayT:  # type: ignore[misc]
        return self.precision * (parameters - self.mean) + self.cost


@dataclasses.dataclass(frozen=True)
class MMLModel:
    """A model's structure and penalty, with a start. It is ``warm`` if that is near the optimum."""

    description: LatentModel
    structure: Structure[np.ndarray]
    penalty: Penalty[np.ndarray]
    start: np.ndarray
    warm: bool = False

    @property
    def free(self) -> Bool[np.ndarray, " parameters"]:
        return self.penalty.lower < self.penalty.upper

    @property
    def family(self) -> ItemFamily:
        return self.description.item_set.family

    def coefficients(self, parameters: np.ndarray) -> Coefficients:
        """Return every group's items and trait at these parameters."""
        items, trait = irt_coefficients(self.family, self.structure, parameters)
        return Coefficients(self.description.item_set, items, trait)

    def split(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split a value for each coefficient into those of every group's items and its trait."""
        return split_coefficients(self.family, len(self.structure.valid), flat)

    def starting_at(self, items: np.ndarray, trait: np.ndarray) -> "MMLModel":
        """Return the model started near these coefficients. Shared ones are the reference's."""
        item_place, trait_place = self.split(self.structure.place)
        item_has, trait_has = self.split(self.structure.scale != 0)
        start = np.zeros_like(self.start)
        start[trait_place[0][trait_has[0]]] = trait[trait_has[0]]
        start[item_place[0, 0][item_has[0, 0]]] = items[0][item_has[0, 0]]
        gaps = items - self.coefficients(start).items
        start[item_place[1][item_has[1]]] = gaps[item_has[1]]
        return dataclasses.replace(self, start=start, warm=True)

    def unmirrored(
        self, parameters: np.ndarray, seen: Bool[np.ndarray, "groups items"]
    ) -> np.ndarray:
        """Return the parameters, with any group reflected whose slopes oppose those of the start.

        A group that shares no slope with the others fits just as well if its trait runs backwards.
        """
        _, items, trait = self.coefficients(parameters)
        first_slopes = self.coefficients(self.start).slopes
        agreement = (seen * items[..., SLOPE] * first_slopes).sum(axis=1)
        is_mirrored = agreement < 0
        if not is_mirrored.any():
            return parameters
        items[is_mirrored, :, SLOPE] *= -1
        trait[is_mirrored, MEAN] *= -1
        trait[is_mirrored, self.family.trait_effects] *= -1
        trait[is_mirrored, self.family.shape] = trait[is_mirrored, self.family.shape][:, ::-1]

        reflected = self.starting_at(items, trait).start
        _, reached_items, reached_trait = self.coefficients(reflected)
        has_same_items = np.allclose(reached_items[seen], items[seen])
        is_same_fit = has_same_items and np.allclose(reached_trait, trait)
        is_allowed = (self.penalty.lower <= reflected) & (reflected <= self.penalty.upper)
        return reflected if is_same_fit and is_allowed.all() else parameters

    def dif_parameters(self, items: Bool[np.ndarray, " items"]) -> Bool[np.ndarray, " parameters"]:
        """Return a mask of the parameters by which the focal groups differ in these items."""
        place, _ = self.split(self.structure.place[1])
        scale, _ = self.split(self.structure.scale[1])
        return np.isin(np.arange(len(self.start)), place[(scale != 0) & items[:, None]])

    def constraining(self, constrained: np.ndarray, start: np.ndarray) -> "MMLModel":
        """Return the submodel with some parameters constrained to zero, from another start."""
        lower = np.where(constrained, 0, self.penalty.lower)
        upper = np.where(constrained, 0, self.penalty.upper)
        penalty = self.penalty._replace(lower=lower, upper=upper)
        return dataclasses.replace(self, penalty=penalty, start=start * ~constrained)


def build_mml_model(description: LatentModel, *, split: bool = False) -> MMLModel:
    """Number a model's parameters, and give them their bounds, priors and starts.

    With ``split``, each DIF parameter is a positive part less a negative one, as the lasso needs.
    """
    responses = description.responses
    has_dif = description.dif_coefficients
    items = _items(description, has_dif[0])
    trait = _traits(description)

    shared = np.tile(items.label, (responses.groups, 1, 1))
    has_dif &= shared != _NONE
    has_dif[0] = False
    differences = np.where(has_dif, np.arange(has_dif.size).reshape(has_dif.shape), _NONE)
    is_ordered = np.array([model.has_ordered_intercepts for model in description.item_models])
    is_empty = (responses.counts == 0) & responses.valid & is_ordered[:, None]
    _close_empty_categories(shared, differences, is_empty, split)

    model = _numbered(description, items, trait, shared, differences, split)
    started = model.starting_at(np.broadcast_to(items.value, has_dif.shape), trait.value)
    penalty = model.penalty._replace(mean=started.start)
    return dataclasses.replace(model, penalty=penalty, start=started.start)


class _CoefficientBlock(NamedTuple):
    """Some coefficients before they are numbered.

    Equal ``label`` values are one parameter. A coefficient with `_NONE` keeps its ``value``.
    """

    value: Float[np.ndarray, "*shape"]
    label: Int[np.ndarray, "*shape"]
    lower: Float[np.ndarray, "*shape"]
    upper: Float[np.ndarray, "*shape"]
    precision: Float[np.ndarray, "*shape"]


def _items(
    description: LatentModel, has_effect: Bool[np.ndarray, "items coefficients"]
) -> _CoefficientBlock:
    """Return the reference group's items, with the covariates' effects that are estimated."""
    value, is_estimated, precision = description.item_starts(description.item_set.family)
    is_estimated |= has_effect
    label = np.arange(1, 1 + value.size).reshape(value.shape)
    upper = np.full(value.shape, np.inf)
    upper[:, SLOPE] = MOST_SLOPE
    lower = -upper

    has_common_slope = [model.slope == "common" for model in description.item_models]
    label[has_common_slope, SLOPE] = 0
    lower[has_common_slope, SLOPE] = _LEAST_COMMON_SLOPE

    fixed = description.fixed_items
    if fixed is not None:
        value = np.where(np.isnan(fixed), value, fixed)
        is_estimated &= np.isnan(fixed)
    return _CoefficientBlock(value, np.where(is_estimated, label, _NONE), lower, upper, precision)


def _traits(description: LatentModel) -> _CoefficientBlock:
    """Return every group's trait."""
    family = description.item_set.family
    has_unit_slope = any(model.slope == "one" for model in description.item_models)
    is_estimated = description.estimated_traits(items_set_unit=has_unit_slope)
    value, precision = np.zeros((2, *is_estimated.shape))
    if description.fixed_traits is not None:
        value[:, MOMENTS] = np.nan_to_num(description.fixed_traits)
    precision[:, family.shape] = traits.WEIGHT_SD**-2

    label = np.arange(value.size).reshape(value.shape)
    if not description.flexible:
        label[:, family.trait_effects] = label[0, family.trait_effects]
    upper = np.full(value.shape, _MOST_TRAIT)
    return _CoefficientBlock(value, np.where(is_estimated, label, _NONE), -upper, upper, precision)


def _close_empty_categories(
    shared: Int[np.ndarray, "groups items coefficients"],
    differences: Int[np.ndarray, "groups items coefficients"],
    is_empty: Bool[np.ndarray, "groups items categories"],
    split: bool,
) -> None:
    """Give the two intercepts around an empty category of a graded item the same labels.

    The likelihood is highest where they meet. That is the edge of the model, where Newton's method
    would not settle.
    """
    for below in range(1, is_empty.shape[2] - 1):
        above = below + 1
        has_dif = differences[..., above] != _NONE
        empty = is_empty[..., below]
        if split:
            # The lasso must be able to leave a group without DIF, so only the differences are tied.
            tied = has_dif & (empty | empty[0])
        else:
            # The groups without intercepts of their own count as one.
            in_all_others = (empty | has_dif).all(axis=0) & (shared[0, :, above] != _NONE)
            shared[:, in_all_others, above] = shared[:, in_all_others, below]
            tied = has_dif & empty
            shared[tied, above] = shared[tied, below]
        differences[tied, above] = differences[tied, below]


def _numbered(
    description: LatentModel,
    items: _CoefficientBlock,
    trait: _CoefficientBlock,
    shared: Int[np.ndarray, "groups items coefficients"],
    differences: Int[np.ndarray, "groups items coefficients"],
    split: bool,
) -> MMLModel:
    """Return the model with a start of zeros. Its parameters follow the order of the four kinds."""
    negative = differences if split else np.full_like(differences, _NONE)
    count = 0
    numbers = []
    for label in (shared, trait.label, differences, negative):
        distinct, rank = np.unique(label[label != _NONE], return_inverse=True)
        number = np.full(label.size, _NONE, np.int32)
        number[label.ravel() != _NONE] = count + rank
        numbers.append(number)
        count += len(distinct)
    for_items, for_traits, added, subtracted = numbers
    none = np.full_like(for_traits, _NONE)
    terms = [np.r_[for_items, for_traits], np.r_[added, none], np.r_[subtracted, none]]
    place = np.array(terms)
    used = place != _NONE

    def by_coefficient(field: str) -> np.ndarray:
        all_items = np.tile(getattr(items, field).ravel(), len(shared))
        return np.r_[all_items, getattr(trait, field).ravel()]

    # Padding is fixed at zero. It lets models with nearly the same parameters be stacked.
    zeros = np.zeros(padding.divide_up(max(count, 1), _PARAMETER_GRAIN) * _PARAMETER_GRAIN)

    def by_parameter(field: str | None, dif_value: float) -> np.ndarray:
        values = zeros.copy()
        if field is not None:
            values[place[0, used[0]]] = by_coefficient(field)[used[0]]
        values[place[1:][used[1:]]] = dif_value
        return values

    penalty = Penalty(
        lower=by_parameter("lower", 0 if split else -np.inf),
        upper=by_parameter("upper", np.inf),
        mean=zeros,
        precision=by_parameter("precision", 0),
        cost=by_parameter(None, split),
    )
    structure = Structure(
        place=np.maximum(place, 0),
        scale=used * np.array([[1.0], [1.0], [-1.0]]),
        offset=np.where(used[0], 0, by_coefficient("value")),
        valid=description.item_set.valid,
        curve=description.item_set.curve,
    )
    return MMLModel(description, structure, penalty, zeros)
