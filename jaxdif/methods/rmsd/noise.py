"""How far chance moves each cell's observed curve from the common one.

A cell's gaps e are a sum over its people, and so is the score s of its item's common coefficients.
Estimating those takes up part of the gaps, which leaves (Haberman, Sinharay and Chon, 2013)

    e - B I⁻¹ Σ s,

where B is the covariance of e and s, I is the item's information, and Σ is over the groups that
share the curve. With two groups that is about half of the variance.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxdif.irt.e_step.passes import BlockedResponses, category_indicators, posterior_on_nodes
from jaxdif.irt.score_test.levenberg_marquardt import LikelihoodAtPoint
from jaxdif.methods.rmsd.statistics import CategoryWeights, CurveGaps, GapCovariance
from jaxdif.stats.design import SamplingDesign, cluster_factor
from jaxdif.stats.estimates import jacobian
from jaxdif.stats.tables import ratio

CellMask = Bool[np.ndarray, "groups items"]
ByAnswer = Float[np.ndarray, "groups items nodes categories"]
Items = Int[np.ndarray, " items"]
Products = Float[np.ndarray, "items terms terms"]
ToTerms = Float[np.ndarray, "*items categories nodes terms"]
"""A person's *terms* are what they add to a cell's gaps, and then to its item's score. They are
their posterior times this matrix, for the category that they chose.
"""

_PRECISION = np.float32
"""That of the people's terms, which only go into variances."""
_NEGLIGIBLE = 1e-15
"""A posterior below it counts as zero, since its square would underflow, and slowly."""
_ENTRIES_AT_ONCE = 1 << 19
_MOVED = 0.01
"""A cell's noise hardly changes until its gaps have moved by this RMSD."""
_MOST_TAKEN_UP = 0.98
"""A cell that alone makes up its curve would keep no variance, and the fit's last digits would pass
for misfit.
"""
_TINY = 1e-12


@dataclasses.dataclass(frozen=True)
class CellCurves:
    """A cell with parameters of its own is still set against the common curve."""

    likelihood: LikelihoodAtPoint
    yardstick: CategoryWeights

    @property
    def _nodes(self) -> Float[np.ndarray, " nodes"]:
        return self.likelihood.quadrature.nodes

    @functools.cached_property
    def theta(self) -> Float[np.ndarray, "groups nodes"]:
        theta, _ = self.likelihood.coefficients.distributions.points(self._nodes)
        return theta

    @functools.cached_property
    def log_density(self) -> Float[np.ndarray, "groups nodes"]:
        return self.likelihood.coefficients.log_weights(self._nodes)

    @functools.cached_property
    def counts(self) -> ByAnswer:
        """The answers, spread over the nodes by the people's posteriors."""
        return np.asarray(self.likelihood.opg.counts, float).swapaxes(2, 3)

    @functools.cached_property
    def chances(self) -> ByAnswer:
        """On the common curves."""
        fitted = self.likelihood.coefficients
        common = np.broadcast_to(self.likelihood.parameters.common, fitted.items.shape)
        return np.exp(fitted._replace(items=common).log_probabilities(self._nodes))

    @functools.cached_property
    def own_logs(self) -> ByAnswer:
        """The log-probabilities of the fit, from which the posteriors follow."""
        return self.likelihood.coefficients.log_probabilities(self._nodes)

    @functools.cached_property
    def gaps(self) -> CurveGaps:
        return CurveGaps.of(self.counts, self.chances, np.exp(self.log_density), self.yardstick)


class _Moments(NamedTuple):
    """What is kept of the cells' covariances. That of the gaps, C, is too large to keep whole.

    Attributes
    ----------
    trace, trace_of_square
        Of C.
    products, through
        Z'Z and Z'C Z. The columns of Z are B, the covariance of e and s under the sampling design,
        the gaps themselves, and the weights of the MD.
    information, of_score
        The cell's part of I, and the covariance of its s under the design.
    """

    trace: Float[np.ndarray, "*cells"]
    trace_of_square: Float[np.ndarray, "*cells"]
    products: Float[np.ndarray, "*cells columns columns"]
    through: Float[np.ndarray, "*cells columns columns"]
    information: Float[np.ndarray, "*cells coefficients coefficients"]
    of_score: Float[np.ndarray, "*cells coefficients coefficients"]


class _GroupMoments:
    """One group's people, with their posteriors."""

    def __init__(
        self, cells: CellCurves, data: BlockedResponses, design: SamplingDesign, group: int
    ) -> None:
        self._cells = cells
        self._design = design
        self._group = group
        self._members = np.flatnonzero(data.responses.group == group)
        listed = data.responses.answers.listed(self._members)
        logs = cells.own_logs[group].astype(_PRECISION)
        posterior = posterior_on_nodes(listed, logs, cells.log_density[group].astype(_PRECISION))
        self._posterior = posterior * (posterior > _NEGLIGIBLE)
        self._categories = logs.shape[-1]
        self._by_answer = category_indicators(listed, self._categories).tocsc()

    def in_parts(self, items: Items) -> list[Items]:
        """So few at a time that their cross-products stay small."""
        at_once = max(_ENTRIES_AT_ONCE // self._cells.gaps.values.shape[-1] ** 2, 1)
        return np.split(items, range(at_once, len(items), at_once))

    def of(self, items: Items, held: Bool[np.ndarray, " items"]) -> _Moments:
        to_terms, slopes = self._linear_maps(items)
        if self._design.is_complex:
            by_item = [self._under_design(*own) for own in zip(items.tolist(), to_terms)]
            naive, robust = (np.array(own) for own in zip(*by_item))
        else:
            naive, robust = self._if_independent(items, to_terms)

        gaps, scores = slice(slopes.shape[1]), slice(slopes.shape[1], None)
        # A freed cell's posteriors do not follow the common curve, so its B is just that slope.
        response = np.where(held[:, None, None], naive[:, gaps, scores], slopes)
        directions = np.stack([own[self._group, items] for own in self._cells.gaps], axis=-1)
        columns = np.concatenate([response, robust[:, gaps, scores], directions], axis=2)
        covariance = robust[:, gaps, gaps].astype(float)
        return _Moments(
            trace=np.einsum("jaa->j", covariance),
            trace_of_square=np.einsum("jab,jab->j", covariance, covariance),
            products=columns.swapaxes(1, 2) @ columns,
            through=columns.swapaxes(1, 2) @ covariance @ columns,
            information=naive[:, scores, scores],
            of_score=robust[:, scores, scores],
        )

    def _linear_maps(
        self, items: Items
    ) -> tuple[ToTerms, Float[np.ndarray, "items gaps coefficients"]]:
        """To the terms; and the common curve's slopes in its coefficients, on the gaps' scale."""
        cells, group = self._cells, self._group
        model = cells.likelihood.model
        squared = cells.yardstick.squared[items]
        chances = cells.chances[group, items]
        root = np.exp(cells.log_density[group] / 2)

        # A node's share of a person goes to that node's gaps alone.
        residuals = squared[:, :, None] - (chances @ squared)[:, None]
        people = cells.counts[group, items].sum(axis=-1)
        weight = ratio(root, people * (people > _NEGLIGIBLE))
        of_gaps = (residuals * weight[:, None, :, None]).astype(_PRECISION)
        of_gaps = np.eye(len(root), dtype=_PRECISION)[..., None] * of_gaps[:, :, :, None]

        item_set = model.item_set.take(items)
        common = cells.likelihood.parameters.common[items]
        of_scores = jacobian(
            lambda own: item_set.log_probabilities(own, cells.theta[group]), common
        )
        of_scores *= model.nuisance.common[items, None, None]
        of_chances = (root[:, None] * chances)[..., None] * of_scores
        slopes = squared.swapaxes(1, 2)[:, None] @ of_chances

        parts = of_gaps.reshape(*of_gaps.shape[:3], -1), of_scores.swapaxes(1, 2)
        to_terms = np.concatenate(parts, axis=-1, dtype=_PRECISION)
        return to_terms, slopes.reshape(len(items), -1, common.shape[1])

    def _rows(self, item: int) -> list[Int[np.ndarray, " some"]]:
        """For each category, the members who chose it."""
        ends = self._by_answer.indptr[item * self._categories :][: self._categories + 1]
        return [self._by_answer.indices[first:last] for first, last in itertools.pairwise(ends)]

    def _if_independent(self, items: Items, to_terms: ToTerms) -> tuple[Products, Products]:
        """Σ t t', and the covariance of Σ t. The posteriors can then be summed first."""
        nodes = self._posterior.shape[1]
        among_nodes = np.empty((len(items), self._categories, nodes, nodes), _PRECISION)
        for of_item, item in zip(among_nodes, items.tolist()):
            for of_category, rows in zip(of_item, self._rows(item)):
                posterior = self._posterior.take(rows, axis=0)
                np.matmul(posterior.T, posterior, out=of_category)
        weighted = (among_nodes @ to_terms).reshape(len(items), -1, to_terms.shape[-1])
        products = to_terms.reshape(weighted.shape).swapaxes(1, 2) @ weighted

        # A posterior adds up to one, so the rows of their cross-product add up to their sum.
        total = weighted.sum(axis=1)
        people = self._cells.likelihood.model.answers[self._group, items, None, None].astype(
            _PRECISION
        )
        centred = people * products - total[:, :, None] * total[:, None]
        return products, centred / np.maximum(people - 1, 1)

    def _under_design(self, item: int, to_terms: ToTerms) -> tuple[np.ndarray, np.ndarray]:
        """Σ w t t' for the weights w, and the covariance of Σ w t."""
        design = self._design
        rows = self._rows(item)
        people = self._members[np.concatenate(rows)]
        terms = np.concatenate([self._posterior[own] @ to for own, to in zip(rows, to_terms)])
        weights = np.ones(len(people)) if design.weights is None else design.weights[people]
        # Left in, the mean would add up within clusters, and misfit itself would pass for noise.
        centred = terms - ratio(weights @ terms, weights.sum())
        parts = centred * weights[:, None]
        if design.replicates is not None:
            parts = design.changes(people).T @ centred
        elif design.clusters is not None:
            clusters, place = np.unique(design.clusters[people], return_inverse=True)
            entries = np.full(len(place), cluster_factor(len(clusters)) ** 0.5)
            membership = entries, (place, np.arange(len(place)))
            parts = sparse.csr_array(membership, (len(clusters), len(place))) @ parts
        return (terms.T * weights[None]) @ terms, parts.T @ parts


class NoiseEstimator:
    """The cells' noise, round after round. Only the few that have changed are redone."""

    def __init__(self, data: BlockedResponses, design: SamplingDesign) -> None:
        self._data = data
        self._design = design
        self._moments: list[np.ndarray] = []
        self._gaps = np.zeros(0)
        self._held = np.zeros(0, bool)

    def noise(self, cells: CellCurves, held: CellMask, roughly: bool) -> GapCovariance:
        """After the common curves were fitted to the ``held`` cells. ``roughly`` redoes none."""
        gaps = cells.gaps.values
        is_stale = np.full(held.shape, not self._moments)
        if not self._moments:
            self._gaps, self._held = gaps.copy(), held.copy()
        elif not roughly:
            is_stale = (np.linalg.norm(gaps - self._gaps, axis=-1) > _MOVED) | (held != self._held)
        self._gaps[is_stale], self._held[is_stale] = gaps[is_stale], held[is_stale]

        for group in np.flatnonzero(is_stale.any(axis=1)).tolist():
            items = np.flatnonzero(is_stale[group])
            of_group = _GroupMoments(cells, self._data, self._design, group)
            for some in of_group.in_parts(items):
                found = of_group.of(some, held[group, some])
                if not self._moments:
                    self._moments = [np.zeros((*held.shape, *own.shape[1:])) for own in found]
                for kept, own in zip(self._moments, found):
                    kept[group, some] = own
        return _left(cells, _Moments(*self._moments), held)


def _left(cells: CellCurves, moments: _Moments, held: CellMask) -> GapCovariance:
    mixing = _mixing(cells, moments, held)

    # The covariance that is left is C + Z M Z', for this mixing M.
    mixed = mixing @ moments.products
    in_columns = moments.through + moments.products @ mixed
    spread = moments.trace_of_square + _trace(2 * mixing @ moments.through + mixed @ mixed)
    found = GapCovariance(
        bias=moments.trace + _trace(mixed),
        spread=spread,
        along=ratio(in_columns[..., -2, -2], moments.products[..., -2, -2]),
        of_md=in_columns[..., -1, -1],
    )
    return GapCovariance(*(np.maximum(own, _TINY**2) for own in found))


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.trace(matrices, axis1=-2, axis2=-1)


def _mixing(
    cells: CellCurves, moments: _Moments, held: CellMask
) -> Float[np.ndarray, "groups items columns columns"]:
    model = cells.likelihood.model
    size = model.family.size
    is_held = held[..., None, None]
    prior = model.prior.precision[model.places.common] + _TINY
    inverse = np.linalg.inv(
        (is_held * moments.information).sum(axis=0) + prior[..., None] * np.eye(size)
    )
    mixing = np.zeros_like(moments.products)
    mixing[..., :size, :size] = inverse @ (is_held * moments.of_score).sum(axis=0) @ inverse
    mixing[..., :size, size:-2] = mixing[..., size:-2, :size] = is_held * -inverse
    return _MOST_TAKEN_UP * mixing
