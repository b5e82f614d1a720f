"""Lay out responses and a model for the engine. The shapes depend on the data, so this is NumPy."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.core import padding
from jaxdif.core.irt import marginal
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.estimate import Effort, IRTProblem, Penalty
from jaxdif.core.irt.marginal import People, Structure

MODELS = ("Rasch", "1PL", "2PL", "3PL", "4PL", "GPCM")
ONE_SLOPE = ("Rasch", "1PL")
MOST_SLOPE = 20.0
_ASYMPTOTE_PRIORS = ((-1.4, 1.0), (2.5, 1.0))
"""The mean and SD of the logits of c and u. Nine times in ten, c is 0.05 to 0.56 and u is 0.70 to 0.98."""
_NO_ASYMPTOTE = 40.0
_START_PEOPLE = 4000


@dataclasses.dataclass(frozen=True)
class Responses:
    """Category codes from 0, or -1 if missing. An item's categories must all occur, unless it is fixed."""

    codes: Int[np.ndarray, "people items"]
    group: Int[np.ndarray, " people"]
    groups: int
    weights: Float[np.ndarray, " people"]
    x: Float[np.ndarray, "people covariates"]

    @functools.cached_property
    def counts(self) -> Int[np.ndarray, "groups items categories"]:
        categories = max(int(self.codes.max()) + 1, 2)
        parts = (self.codes[self.group == g] for g in range(self.groups))
        return np.array(
            [[np.count_nonzero(part == k, axis=0) for k in range(categories)] for part in parts]
        ).swapaxes(1, 2)

    @property
    def seen(self) -> Bool[np.ndarray, "groups items"]:
        return self.counts.max(axis=2) > 0

    @functools.cached_property
    def valid(self) -> Bool[np.ndarray, "items categories"]:
        return np.arange(self.counts.shape[2]) <= np.maximum(self.codes.max(axis=0), 1)[:, None]

    @functools.cached_property
    def rows(self) -> Int[np.ndarray, "blocks people"]:
        """The people in each block, -1 being padding. The first few blocks are a fair sample of every group."""
        members = [np.flatnonzero(self.group == g) for g in range(self.groups)]
        size = min(padding.bucket(max(map(len, members)), 128), 128 if self.x.shape[1] else 512)
        dealt = [
            padding.pad(m, 0, -(-len(m) // size) * size, -1).reshape(size, -1).T for m in members
        ]
        return np.concatenate(dealt)[
            np.argsort(np.concatenate([np.arange(len(d)) for d in dealt]), kind="stable")
        ]

    @functools.cached_property
    def people(self) -> Any:
        rows = padding.pad(self.rows, 0, padding.bucket(len(self.rows), 8), -1)
        real = rows >= 0
        codes: Any = np.where(real[..., None], self.codes[rows], -1).astype(np.int8)
        rest: Any = self.weights[rows] * real, self.x[rows], self.group[rows[:, 0]].astype(np.int32)
        return People(codes, *rest, np.int32(len(self.rows)))  # type: ignore[call-arg]

    @functools.cached_property
    def _sampled(self) -> tuple[np.ndarray, np.ndarray]:
        """Some people's standardised answers (0 if missing), and which they gave."""
        codes = self.codes[:: -(-len(self.codes) // _START_PEOPLE)]
        given = codes >= 0
        centred = given * (codes - (codes * given).sum(axis=0) / np.maximum(given.sum(axis=0), 1))
        return centred / np.maximum(
            np.sqrt((centred**2).sum(axis=0) / np.maximum(given.sum(axis=0), 1)), 1e-6
        ), given

    @functools.cached_property
    def components(self) -> Int[np.ndarray, " items"]:
        """A label for each set of items that people link by answering them together."""
        given = self.codes >= 0
        label = np.arange(given.shape[1])
        if given.all(axis=1).any():
            return 0 * label
        patterns = np.unpackbits(
            np.unique(np.packbits(given, axis=1), axis=0), axis=1, count=len(label)
        ).astype("f")
        together = patterns.T @ patterns > 0
        while not np.array_equal(
            label, lowest := np.where(together, label, label[:, None]).min(axis=1)
        ):
            label = lowest
        return label

    def classical(self) -> tuple[np.ndarray, np.ndarray]:
        """Starting slopes and step intercepts, from each item's correlation with the rest.

        The leading principal component gives the signs, so reverse-keyed items start with negative slopes.
        """
        scores, given = self._sampled
        sign = np.ones(scores.shape[1])
        for label in np.unique(self.components):
            part = np.flatnonzero(self.components == label)
            leading = np.linalg.eigh(
                np.einsum("pj,pk->jk", scores[:, part], scores[:, part], optimize=len(part) > 64)
            )[1][:, -1]
            sign[part] = np.where(
                leading * (np.sign(leading).sum() + 1e-3 * leading.sum()) < 0, -1, 1
            )
        rest = given * ((scores * sign).sum(axis=1, keepdims=True) - scores * sign)
        r = (scores * rest).sum(axis=0) / np.maximum(
            np.sqrt((scores**2).sum(axis=0) * (rest**2).sum(axis=0)), 1e-9
        )
        counts = self.counts.sum(axis=0) + 0.5 * self.valid
        share, k = counts / counts.sum(axis=1, keepdims=True), np.arange(counts.shape[1])
        mean = share @ k
        r = np.clip(1.08 * r, -0.8, 0.8)
        slope = np.clip(
            r / ((1 - r**2) * np.sqrt(np.maximum(share @ k**2 - mean**2, 0.05))), -2.5, 2.5
        )
        # As in discriminant analysis: normal traits within categories give exactly these adjacent logits.
        odds = np.diff(np.log(np.maximum(counts, 0.5)), axis=1)
        spread = slope**2 * (1 - r**2)
        return slope, (odds - spread[:, None] * (k[1:] - 0.5 - mean[:, None])) * self.valid[:, 1:]


@dataclasses.dataclass(frozen=True)
class IRTModel:
    """A model's structure and penalty, with a start. The parameters are padded, so similar models share a program."""

    family: ItemFamily
    structure: Any
    penalty: Any
    start: np.ndarray
    warm: bool = False

    @property
    def free(self) -> Bool[np.ndarray, " parameters"]:
        return self.penalty.lower < self.penalty.upper

    def coefficients(self, parameters: np.ndarray) -> tuple[Any, Any]:
        """Every group's items and trait."""
        return marginal.coefficients(self.family, self.structure, parameters)  # type: ignore[arg-type]

    def trait_jacobian(self) -> Float[np.ndarray, "groups trait parameters"]:
        """The derivatives of the trait's coefficients in the parameters."""
        trait = self.coefficients(self.start)[1]
        index, scale = (
            part[0, -trait.size :].reshape(*trait.shape, 1) for part in self.structure[:2]
        )
        return scale * (index == np.arange(len(self.start)))

    def starting_at(self, items: np.ndarray, trait: np.ndarray) -> "IRTModel":
        """The same model, started near these coefficients: shared ones at the reference group's."""
        place, scale, offset = self.structure[:3]
        gaps = np.r_[(items - items[:1]).ravel(), trait.ravel()]
        start = self.start.copy()
        for term, values in enumerate(
            (np.r_[np.tile(items[0].ravel(), len(items)), trait.ravel()] - offset, gaps)
        ):
            start[place[term, scale[term] != 0]] = values[scale[term] != 0]
        return dataclasses.replace(self, start=start, warm=True)

    def holding(self, held: np.ndarray, start: np.ndarray) -> "IRTModel":
        """The submodel with some parameters fixed at zero, from another start."""
        lower, upper = (np.where(held, 0, bound) for bound in self.penalty[:2])
        return dataclasses.replace(
            self, penalty=self.penalty._replace(lower=lower, upper=upper), start=start * ~held
        )


def build(
    responses: Responses,
    name: str,
    *,
    own: Bool[np.ndarray, "groups items coefficients"] | None = None,
    fixed: Float[np.ndarray, "items coefficients"] | None = None,
    means: bool = True,
    sds: bool = True,
    split: bool = False,
) -> IRTModel:
    """A named model.

    Parameters
    ----------
    own
        The coefficients in which a focal group differs from the reference, by a parameter of its own. In
        the reference group's row, the covariate effects that are estimated.
    fixed
        Known coefficients, NaN elsewhere. They set the scale, so the reference group's trait is then free.
    means, sds
        Whether the focal groups' trait means (and covariates' effects on the trait) and SDs are estimated.
    split
        Write each difference as a positive less a negative part, for the lasso.
    """
    family = item_family(responses, name)
    groups, items, size = responses.groups, len(responses.valid), family.size
    base, limit = np.zeros((items, size)), np.full((items, size), np.inf)
    base[:, 0], base[:, family.steps] = responses.classical()
    limit[:, 0] = MOST_SLOPE
    free, precision = np.ones((items, size), bool), np.zeros((items, size))
    free[:, family.steps] = responses.valid[:, 1:]
    own = np.zeros((groups, items, size), bool) if own is None else own & free
    free[:, family.effects] = own[0, :, family.effects]
    if family.asymptotes:
        base[:, 2:4], precision[:, 2:4] = (
            [prior[0] for prior in _ASYMPTOTE_PRIORS],
            [prior[1] ** -2 for prior in _ASYMPTOTE_PRIORS],
        )
        base[:, 1] -= 0.5
        if name == "3PL":
            base[:, 3], free[:, 3] = _NO_ASYMPTOTE, False
    trait = np.zeros((groups, 2 + family.covariates))
    if name in ONE_SLOPE:
        base[:, 0], free[:, 0] = 1.0, name == "1PL"
    if fixed is not None:
        base, free = np.where(np.isnan(fixed), base, fixed), free & np.isnan(fixed)
    trait_free = np.tile([means, sds, *[means] * family.covariates], (groups, 1))
    trait_free[0, :2] = fixed is not None, fixed is not None or name == "Rasch"

    # Each parameter gets a label; equal labels are one parameter, and -1 is none.
    base_label = np.arange(base.size).reshape(base.shape)
    trait_label = base.size + np.arange(trait.size).reshape(trait.shape)
    trait_label[:, 2:] = trait_label[0, 2:]
    if name == "1PL":
        base_label[:, 0] = 0
    own = own & (np.arange(groups) > 0)[:, None, None] & free
    own_label = base.size + trait.size + np.arange(own.size).reshape(own.shape)
    none = np.full(trait.size, -1)
    labels = np.array([
        np.r_[np.tile(np.where(free, base_label, -1).ravel(), groups), np.where(trait_free, trait_label, -1).ravel()],
        np.r_[np.where(own, own_label, -1).ravel(), none],
        np.r_[np.where(own & split, own_label + own.size, -1).ravel(), none],
    ])  # fmt: skip
    distinct, index = np.unique(
        np.maximum(labels, labels[labels >= 0].min(initial=labels.max())), return_inverse=True
    )
    count = -(-len(distinct) // 16) * 16
    index, used = index.reshape(labels.shape).astype(np.int32), labels >= 0

    def spread(item_values: np.ndarray, trait_value: float, rest: float) -> np.ndarray:
        """One value a parameter: the shared coefficients' as given, ``rest`` for differences, 0 for padding."""
        values = np.zeros(count)
        values[index[0, used[0]]] = np.r_[
            np.tile(item_values.ravel(), groups), np.full(trait.size, trait_value)
        ][used[0]]
        values[index[1:][used[1:]]] = rest
        return values

    start = spread(base, 0, 0)
    offset = np.r_[np.tile(np.where(free, 0, base).ravel(), groups), trait.ravel()]
    parts: Any = index, used * np.array([[1.0], [1.0], [-1.0]]), offset, responses.valid
    costs: Any = (
        spread(-limit, -8, 0 if split else -np.inf),
        spread(limit, 8, np.inf),
        start,
        spread(precision, 0, 0),
        spread(0 * base, 0, split),
    )
    return IRTModel(family, Structure(*parts), Penalty(*costs), start)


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
) -> Any:
    values: Any = np.int32(max_steps), np.float64(gain), np.float64(damping), np.float64(accuracy)
    return Effort(*values)


def irt_problem(
    codes: Any, model: str = "2PL", *, nodes: int = 64
) -> tuple[ItemFamily, IRTProblem]:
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
    if model not in MODELS or codes.ndim != 2 or (codes.max() > 1 and model != "GPCM"):
        raise ValueError(
            f"model must be one of {MODELS}, and codes a matrix that is binary unless it is 'GPCM'."
        )
    responses = Responses(
        codes, np.zeros(len(codes), int), 1, np.ones(len(codes)), np.zeros((len(codes), 0))
    )
    built = build(responses, model)
    arrays: Any = quadrature(nodes), built.start, effort(accuracy=1e-6)
    return built.family, IRTProblem(responses.people, built.structure, built.penalty, *arrays)
