"""Lay out a model for the engine, in NumPy, since the shapes depend on the data."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxdif.core.irt import marginal
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.estimate import Effort, IRTProblem, Penalty
from jaxdif.core.irt.marginal import Structure
from jaxdif.core.irt.responses import Responses

MODELS = ("Rasch", "1PL", "2PL", "3PL", "4PL", "GPCM", "PCM")
ONE_SLOPE = ("Rasch", "1PL", "PCM")
FOR_RATINGS = ("GPCM", "PCM")
MOST_SLOPE = 20.0
_LEAST_COMMON_SLOPE = 0.05
"""A slope that all items share fits as well with the other sign, which would mirror the trait."""
_ASYMPTOTE_PRIORS = ((-1.4, 1.0), (2.5, 1.0))
"""The mean and SD of the logits of c and u.

Nine times in ten, c is 0.05 to 0.56 and u is 0.70 to 0.98.
"""
_NO_ASYMPTOTE = 40.0


@dataclasses.dataclass(frozen=True)
class IRTModel:
    """A model's structure and penalty, with a start.

    The parameters are padded, so similar models share a program.
    """

    family: ItemFamily
    structure: Structure[np.ndarray]
    penalty: Penalty[np.ndarray]
    start: np.ndarray
    warm: bool = False

    @property
    def free(self) -> Bool[np.ndarray, " parameters"]:
        return self.penalty.lower < self.penalty.upper

    def coefficients(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every group's items and trait."""
        return marginal.coefficients(self.family, self.structure, parameters)

    def trait_jacobian(self) -> Float[np.ndarray, "groups trait parameters"]:
        """The derivatives of the trait's coefficients in the parameters."""
        trait = self.coefficients(self.start)[1]
        index = self.structure.place[0, -trait.size :].reshape(*trait.shape, 1)
        scale = self.structure.scale[0, -trait.size :].reshape(*trait.shape, 1)
        return scale * (index == np.arange(len(self.start)))

    def starting_at(self, items: np.ndarray, trait: np.ndarray) -> "IRTModel":
        """The same model, started near these coefficients. Shared ones are the reference's."""
        place = self.structure.place
        scale = self.structure.scale
        shared = np.r_[np.tile(items[0].ravel(), len(items)), trait.ravel()] - self.structure.offset
        gaps = np.r_[(items - items[:1]).ravel(), trait.ravel()]
        start = self.start.copy()
        for term, values in enumerate((shared, gaps)):
            start[place[term, scale[term] != 0]] = values[scale[term] != 0]
        return dataclasses.replace(self, start=start, warm=True)

    def holding(self, held: np.ndarray, start: np.ndarray) -> "IRTModel":
        """The submodel with some parameters fixed at zero, from another start."""
        lower = np.where(held, 0, self.penalty.lower)
        upper = np.where(held, 0, self.penalty.upper)
        return dataclasses.replace(
            self, penalty=self.penalty._replace(lower=lower, upper=upper), start=start * ~held
        )


def build(
    responses: Responses,
    name: str,
    *,
    own: Bool[np.ndarray, "groups items coefficients"] | None = None,
    fixed: Float[np.ndarray, "items coefficients"] | None = None,
    fixed_traits: Float[np.ndarray, "groups 2"] | None = None,
    means: bool = True,
    sds: bool = True,
    split: bool = False,
) -> IRTModel:
    """A named model.

    Parameters
    ----------
    own
        The coefficients in which a focal group differs from the reference, by a parameter of its
        own. In the reference group's row, the covariate effects that are estimated.
    fixed
        Known coefficients, NaN elsewhere. They set the scale, so the reference group's trait is
        then free.
    fixed_traits
        Known means and log SDs, NaN elsewhere.
    means, sds
        Whether the focal groups' trait means (and covariates' effects on the trait) and SDs are
        estimated.
    split
        Write each difference as a positive less a negative part, for the lasso.
    """
    family = item_family(responses, name)
    groups = responses.groups
    items = len(responses.valid)
    size = family.size
    base = np.zeros((items, size))
    limit = np.full((items, size), np.inf)
    base[:, 0], base[:, family.steps] = responses.classical()
    limit[:, 0] = MOST_SLOPE
    free = np.ones((items, size), bool)
    precision = np.zeros((items, size))
    free[:, family.steps] = responses.valid[:, 1:]
    own = np.zeros((groups, items, size), bool) if own is None else own & free
    free[:, family.effects] = own[0, :, family.effects]
    if family.asymptotes:
        base[:, 2:4] = [mean for mean, _ in _ASYMPTOTE_PRIORS]
        precision[:, 2:4] = [sd**-2 for _, sd in _ASYMPTOTE_PRIORS]
        base[:, 1] -= 0.5
        if name == "3PL":
            base[:, 3] = _NO_ASYMPTOTE
            free[:, 3] = False
    trait = np.zeros((groups, 2 + family.covariates))
    lowest = -limit
    if name in ONE_SLOPE:
        lowest[:, 0] = _LEAST_COMMON_SLOPE
        base[:, 0] = 1.0
        free[:, 0] = name != "Rasch"
    if fixed is not None:
        base = np.where(np.isnan(fixed), base, fixed)
        free = free & np.isnan(fixed)
    trait_free = np.tile([means, sds, *[means] * family.covariates], (groups, 1))
    trait_free[0, :2] = fixed is not None, fixed is not None or name == "Rasch"
    if fixed_traits is not None:
        trait[:, :2] = np.nan_to_num(fixed_traits)
        trait_free[:, :2] &= np.isnan(fixed_traits)

    # Each parameter gets a label; equal labels are one parameter, and -1 is none.
    base_label = np.arange(base.size).reshape(base.shape)
    trait_label = base.size + np.arange(trait.size).reshape(trait.shape)
    trait_label[:, 2:] = trait_label[0, 2:]
    if name in ONE_SLOPE:
        base_label[:, 0] = 0
    own = own & (np.arange(groups) > 0)[:, None, None] & free
    own_label = base.size + trait.size + np.arange(own.size).reshape(own.shape)
    none = np.full(trait.size, -1)
    shared_items = np.tile(np.where(free, base_label, -1).ravel(), groups)
    shared = np.r_[shared_items, np.where(trait_free, trait_label, -1).ravel()]
    added = np.r_[np.where(own, own_label, -1).ravel(), none]
    subtracted = np.r_[np.where(own & split, own_label + own.size, -1).ravel(), none]
    labels = np.array([shared, added, subtracted])
    distinct, index = np.unique(
        np.maximum(labels, labels[labels >= 0].min(initial=labels.max())), return_inverse=True
    )
    count = -(-len(distinct) // 16) * 16
    index = index.reshape(labels.shape).astype(np.int32)
    used = labels >= 0

    def spread(item_values: np.ndarray, trait_value: float, rest: float) -> np.ndarray:
        """By parameter: the shared values as given, ``rest`` for differences, 0 for padding."""
        values = np.zeros(count)
        values[index[0, used[0]]] = np.r_[
            np.tile(item_values.ravel(), groups), np.full(trait.size, trait_value)
        ][used[0]]
        values[index[1:][used[1:]]] = rest
        return values

    start = spread(base, 0, 0)
    offset = np.r_[np.tile(np.where(free, 0, base).ravel(), groups), trait.ravel()]
    structure = Structure(index, used * np.array([[1.0], [1.0], [-1.0]]), offset, responses.valid)
    penalty = Penalty(
        lower=spread(lowest, -8, 0 if split else -np.inf),
        upper=spread(limit, 8, np.inf),
        mean=start,
        precision=spread(precision, 0, 0),
        cost=spread(np.zeros_like(base), 0, split),
    )
    return IRTModel(family, structure, penalty, start)


def item_family(responses: Responses, name: str) -> ItemFamily:
    return ItemFamily(
        responses.valid.shape[1],
        name in ("3PL", "4PL"),
        responses.x.shape[1],
        bool(responses.counts.sum() == responses.codes.size),
    )


def quadrature(count: int) -> np.ndarray:
    """Equally spaced nodes. A finer grid is also a wider one."""
    return np.linspace(-1, 1, count) * min(5.5 + count / 64, 9.0)


def effort(
    max_steps: int = 100, gain: float = 1e-6, damping: float = 1e-2, accuracy: float = 1e-3
) -> Effort[np.ndarray]:
    return Effort(
        np.array(max_steps, np.int32),
        np.array(gain, float),
        np.array(damping, float),
        np.array(accuracy, float),
    )


def irt_problem(
    codes: ArrayLike, model: str = "2PL", *, nodes: int = 64
) -> tuple[ItemFamily, IRTProblem[np.ndarray]]:
    """A one-group problem for `fit_irt`, from category codes (people by items, -1 if missing).

    Examples
    --------
    >>> import jax, jaxdif
    >>> from jaxdif import core
    >>> family, problem = core.irt_problem(jaxdif.read("examples/exam.csv").iloc[:, :20])
    >>> fit = jax.jit(core.fit_irt, static_argnums=0)(family, problem)
    >>> items, trait = core.irt_coefficients(family, problem.structure, fit.parameters)
    >>> items.shape, bool(fit.converged)
    ((1, 20, 2), True)
    """
    codes = np.asarray(codes).astype(np.int8)
    if model not in MODELS or codes.ndim != 2 or (codes.max() > 1 and model not in FOR_RATINGS):
        raise ValueError(
            f"model must be one of {MODELS}, and codes a matrix that is binary unless the model is "
            f"one of {FOR_RATINGS}."
        )
    responses = Responses(
        codes, np.zeros(len(codes), int), 1, np.ones(len(codes)), np.zeros((len(codes), 0))
    )
    built = build(responses, model)
    problem = IRTProblem(
        responses.people,
        built.structure,
        built.penalty,
        quadrature(nodes),
        built.start,
        effort(accuracy=1e-6),
    )
    return built.family, problem
