"""Say which coefficients are free, shared or fixed. In NumPy, since the shapes depend on data."""

import dataclasses
from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core import padding
from jaxdif.core.arrays import ArrayT
from jaxdif.irt.model import traits
from jaxdif.irt.model.coefficients import MEAN, SLOPE, Coefficients, ItemFamily, ItemSet
from jaxdif.irt.model.items import ItemModel
from jaxdif.irt.model.responses import Responses

# How one vector of parameters gives all groups' coefficients, and what is known of it a priori.


class Structure(NamedTuple, Generic[ArrayT]):
    """Free, shared and fixed coefficients as data.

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
    """A value for each of a structure's coefficients, as those of the items and of the traits."""
    *batch, length = flat.shape
    groups = length // (item_count * family.size + family.trait_size)
    first_of_traits = length - groups * family.trait_size
    items = flat[..., :first_of_traits].reshape(*batch, groups, item_count, family.size)
    return items, flat[..., first_of_traits:].reshape(*batch, groups, family.trait_size)


def irt_coefficients(
    family: ItemFamily, structure: Structure[ArrayT], parameters: Float[ArrayT, " parameters"]
) -> tuple[Float[ArrayT, "groups items coefficients"], Float[ArrayT, "groups trait"]]:
    """Every group's items and trait, in NumPy or JAX."""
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


# Say which coefficients are free, shared or fixed. In NumPy, since the shapes depend on data.

ByCoefficient = Bool[np.ndarray, "groups items coefficients"]

MOST_SLOPE = 20.0
_LEAST_COMMON_SLOPE = 0.05
"""A slope that all items share fits as well with the other sign, which would mirror the trait."""
_ASYMPTOTE_MEANS = (-1.4, 2.5)
_ASYMPTOTE_SD = 1.0
"""Of the priors on the logits of c and u. Nine times in ten, c is 0.05 to 0.56, u 0.70 to 0.98."""
NO_ASYMPTOTES = (-40.0, 40.0)
_MOST_TRAIT = 8.0
"""No mean, log SD or other coefficient of a trait goes further from zero."""
_PARAMETER_GRAIN = 16
_NONE = -1


@dataclasses.dataclass(frozen=True)
class MMLModel:
    """A model's structure and penalty, with a start. It is ``warm`` if that is near the optimum."""

    family: ItemFamily
    structure: Structure[np.ndarray]
    penalty: Penalty[np.ndarray]
    start: np.ndarray
    warm: bool = False

    @property
    def free(self) -> Bool[np.ndarray, " parameters"]:
        return self.penalty.lower < self.penalty.upper

    @property
    def item_set(self) -> ItemSet:
        return ItemSet(self.family, self.structure.valid, self.structure.curve)

    def coefficients(self, parameters: np.ndarray) -> Coefficients:
        """Return every group's items and trait at these parameters."""
        items, trait = irt_coefficients(self.family, self.structure, parameters)
        return Coefficients(self.item_set, items, trait)

    def split(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A value for each coefficient, as those of every group's items and of its trait."""
        return split_coefficients(self.family, len(self.structure.valid), flat)

    def starting_at(self, items: np.ndarray, trait: np.ndarray) -> "MMLModel":
        """The same model, started near these coefficients. Shared ones are the reference's."""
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
        """The parameters, with any group turned back whose slopes have come to oppose the start's.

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

        turned = self.starting_at(items, trait).start
        _, reached_items, reached_trait = self.coefficients(turned)
        is_same_fit = np.allclose(reached_items[seen], items[seen]) and np.allclose(
            reached_trait, trait
        )
        is_allowed = (self.penalty.lower <= turned) & (turned <= self.penalty.upper)
        return turned if is_same_fit and is_allowed.all() else parameters

    def holding(self, held: np.ndarray, start: np.ndarray) -> "MMLModel":
        """The submodel with some parameters fixed at zero, from another start."""
        lower = np.where(held, 0, self.penalty.lower)
        upper = np.where(held, 0, self.penalty.upper)
        return dataclasses.replace(
            self, penalty=self.penalty._replace(lower=lower, upper=upper), start=start * ~held
        )


class _CoefficientBlock(NamedTuple):
    """Some coefficients before they are numbered.

    Equal ``label`` values are one parameter. A coefficient with `_NONE` keeps its ``value``.
    """

    value: Float[np.ndarray, "*shape"]
    label: Int[np.ndarray, "*shape"]
    lower: Float[np.ndarray, "*shape"]
    upper: Float[np.ndarray, "*shape"]
    precision: Float[np.ndarray, "*shape"]


def build_mml_model(
    responses: Responses,
    models: Sequence[ItemModel],
    *,
    flexible: bool = False,
    own: ByCoefficient | None = None,
    fixed: Float[np.ndarray, "items coefficients"] | None = None,
    fixed_traits: Float[np.ndarray, "groups 2"] | None = None,
    means: bool = True,
    sds: bool = True,
    split: bool = False,
) -> MMLModel:
    """The model of a test, from that of each item.

    Parameters
    ----------
    flexible
        Whether each group's trait has a shape of its own.
    own
        The coefficients in which a focal group differs from the reference, by a parameter of its
        own. In the reference group's row, the covariate effects that are estimated.
    fixed
        Known coefficients, NaN elsewhere. They set the scale, so the reference group's trait is
        then free.
    fixed_traits
        Known means and log SDs, NaN elsewhere. Such a trait is normal.
    means, sds
        Whether the focal groups' trait means (and covariates' effects on the trait) and SDs are
        estimated.
    split
        Write each difference as a positive less a negative part, for the lasso.
    """
    item_set = ItemSet.of(models, responses.valid, responses.x.shape[1], flexible * traits.BUMPS)
    family = item_set.family
    shape = responses.groups, len(models), family.size
    own = np.zeros(shape, bool) if own is None else own
    items = _items(responses, models, family, own[0, :, family.effects], fixed)
    has_unit = fixed is not None or any(model.slope == "one" for model in models)
    trait = _traits(family, responses.groups, means, sds, fixed is not None, has_unit, fixed_traits)

    shared = np.tile(items.label, (responses.groups, 1, 1))
    own = own & (shared != _NONE)
    own[0] = False
    differences = np.where(own, np.arange(own.size).reshape(shape), _NONE)
    is_ordered = np.array([model.has_ordered_intercepts for model in models])
    is_empty = (responses.counts == 0) & responses.valid & is_ordered[:, None]
    _close_empty_categories(shared, differences, is_empty, split)

    model = _numbered(item_set, items, trait, shared, differences, split)
    started = model.starting_at(np.broadcast_to(items.value, shape), trait.value)
    penalty = model.penalty._replace(mean=started.start)
    return dataclasses.replace(model, penalty=penalty, start=started.start)


def _items(
    responses: Responses,
    models: Sequence[ItemModel],
    family: ItemFamily,
    has_effects: Bool[np.ndarray, "items covariates"],
    fixed: Float[np.ndarray, "items coefficients"] | None,
) -> _CoefficientBlock:
    """The reference group's items."""
    shape = len(models), family.size
    value = np.zeros(shape)
    label = np.arange(1, 1 + value.size).reshape(shape)
    upper = np.full(shape, np.inf)
    upper[:, 0] = MOST_SLOPE
    lower = -upper
    precision = np.zeros(shape)
    free = np.ones(shape, bool)
    free[:, family.steps] = responses.valid[:, 1:]
    free[:, family.effects] = has_effects

    # Half an answer more in each category keeps the starts finite.
    counts = responses.counts.sum(axis=0) + 0.5 * responses.valid
    shares = counts / counts.sum(axis=1, keepdims=True)
    names = np.array([model.name for model in models])
    for name, model in {model.name: model for model in models}.items():
        rows = names == name
        slopes, intercepts = model.start(shares[rows], responses.trait_correlations[rows])
        value[rows, 0] = slopes if model.slope == "own" else 1
        value[rows, family.steps] = intercepts * responses.valid[rows, 1:]
        free[rows, 0] = model.slope != "one"
        if model.slope == "common":
            label[rows, 0] = 0
            lower[rows, 0] = _LEAST_COMMON_SLOPE
        if family.asymptotes:
            is_estimated = np.arange(2) < model.asymptotes
            logits = np.where(is_estimated, _ASYMPTOTE_MEANS, NO_ASYMPTOTES)
            free[rows, family.ends] = is_estimated[: 1 + family.upper]
            value[rows, family.ends] = logits[: 1 + family.upper]
            precision[rows, family.ends] = _ASYMPTOTE_SD**-2

    if fixed is not None:
        value = np.where(np.isnan(fixed), value, fixed)
        free &= np.isnan(fixed)
    return _CoefficientBlock(value, np.where(free, label, _NONE), lower, upper, precision)


def common_items(
    responses: Responses, models: Sequence[ItemModel], family: ItemFamily
) -> tuple[Float[np.ndarray, "items coefficients"], np.ndarray, np.ndarray]:
    """The items' starts, which of them are estimated, and the precisions of their priors."""
    no_effects = np.zeros((len(models), family.covariates), bool)
    items = _items(responses, models, family, no_effects, None)
    return items.value, items.label != _NONE, items.precision


def _traits(
    family: ItemFamily,
    groups: int,
    means: bool,
    sds: bool,
    has_origin: bool,
    has_unit: bool,
    fixed: Float[np.ndarray, "groups 2"] | None,
) -> _CoefficientBlock:
    """Unless the items give the scale an origin and a unit, the reference group's trait does."""
    shape = groups, family.trait_size
    value = np.zeros(shape)
    label = np.arange(value.size).reshape(shape)
    label[:, family.trait_effects] = label[0, family.trait_effects]
    precision = np.zeros(shape)
    precision[:, family.shape] = traits.WEIGHT_SD**-2

    free = np.ones(shape, bool)
    free[:, :2] = means, sds
    free[0, :2] = has_origin, has_unit
    free[:, family.trait_effects] = means
    if fixed is not None:
        value[:, :2] = np.nan_to_num(fixed)
        free[:, :2] &= np.isnan(fixed)
        free[:, family.shape] = np.isnan(fixed[:, :1])
    upper = np.full(shape, _MOST_TRAIT)
    return _CoefficientBlock(value, np.where(free, label, _NONE), -upper, upper, precision)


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
        has_own = differences[..., above] != _NONE
        empty = is_empty[..., below]
        if split:
            # The lasso must be able to leave a group without DIF, so only the differences are tied.
            tied = has_own & (empty | empty[0])
        else:
            # The groups without intercepts of their own count as one.
            in_all_others = (empty | has_own).all(axis=0) & (shared[0, :, above] != _NONE)
            shared[:, in_all_others, above] = shared[:, in_all_others, below]
            tied = has_own & empty
            shared[tied, above] = shared[tied, below]
        differences[tied, above] = differences[tied, below]


def _numbered(
    item_set: ItemSet,
    items: _CoefficientBlock,
    trait: _CoefficientBlock,
    shared: Int[np.ndarray, "groups items coefficients"],
    differences: Int[np.ndarray, "groups items coefficients"],
    split: bool,
) -> MMLModel:
    """The model, with a start of zeros. The parameters are in the order of these four kinds."""
    negative = differences if split else np.full_like(differences, _NONE)
    count = 0
    numbers = []
    for label in (shared, trait.label, differences, negative):
        distinct, rank = np.unique(label[label != _NONE], return_inverse=True)
        number = np.full(label.size, _NONE, np.int32)
        number[label.ravel() != _NONE] = count + rank
        numbers.append(number)
        count += len(distinct)
    of_items, of_traits, added, subtracted = numbers
    none = np.full_like(of_traits, _NONE)
    terms = [np.r_[of_items, of_traits], np.r_[added, none], np.r_[subtracted, none]]
    place = np.array(terms)
    used = place != _NONE

    def of_coefficients(field: str) -> np.ndarray:
        of_all_groups = np.tile(getattr(items, field).ravel(), len(shared))
        return np.r_[of_all_groups, getattr(trait, field).ravel()]

    # Padding is held at zero. It lets models with nearly the same parameters be stacked.
    zeros = np.zeros(padding.divide_up(max(count, 1), _PARAMETER_GRAIN) * _PARAMETER_GRAIN)

    def by_parameter(field: str | None, of_differences: float) -> np.ndarray:
        values = zeros.copy()
        if field is not None:
            values[place[0, used[0]]] = of_coefficients(field)[used[0]]
        values[place[1:][used[1:]]] = of_differences
        return values

    penalty = Penalty(
        lower=by_parameter("lower", 0 if split else -np.inf),
        upper=by_parameter("upper", np.inf),
        mean=zeros,
        precision=by_parameter("precision", 0),
        cost=by_parameter(None, split),
    )
    laid_out = Structure(
        place=np.maximum(place, 0),
        scale=used * np.array([[1.0], [1.0], [-1.0]]),
        offset=np.where(used[0], 0, of_coefficients("value")),
        valid=item_set.valid,
        curve=item_set.curve,
    )
    return MMLModel(item_set.family, laid_out, penalty, zeros)
