"""The sampling covariance of each cell's gaps between the observed and the common curve.

A *cell* is an item in a group. Its gaps e are a sum over its people, and so is the gradient s of
the log-likelihood in its item's common coefficients. Estimating those takes up part of the gaps,
which leaves (Haberman, Sinharay and Chon, 2013)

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
"""The matrix that turns a posterior into a person's *terms*, for the category that they chose. The
terms are what the person adds to a cell's gaps, and then to its item's gradient.
"""

_PRECISION = np.float32
"""The precision of the people's terms, which only go into variances."""
_NEGLIGIBLE = 1e-15
"""The posterior below which a node counts as zero, since its square would underflow, slowly."""
_ENTRIES_AT_ONCE = 1 << 19
_MOVED = 0.01
"""The RMSD by which a cell's gaps must move before their covariance is worth computing again."""
_MOST_TAKEN_UP = 0.98
"""The largest share of the variance that the fit takes up. A cell that alone makes up its curve
would otherwise keep none, and the fit's last digits would pass for misfit.
"""
_TINY = 1e-12


@dataclasses.dataclass(frozen=True)
class CellCurves:
    """Each cell's observed and common curves at one point of the fit, for freed cells too."""

    likelihood: LikelihoodAtPoint
    weights: CategoryWeights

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
        """The expected counts: the answers, spread over the nodes by the people's posteriors."""
        return np.asarray(self.likelihood.opg.counts, float).swapaxes(2, 3)

    @functools.cached_property
    def chances(self) -> ByAnswer:
        """The category probabilities on the common curves."""
        fitted = self.likelihood.coefficients
        common = np.broadcast_to(self.likelihood.parameters.common, fitted.items.shape)
        return np.exp(fitted._replace(items=common).log_probabilities(self._nodes))

    @functools.cached_property
    def fitted_logs(self) -> ByAnswer:
        """The log-probabilities of the fit, from which the posteriors follow."""
        return self.likelihood.coefficients.log_probabilities(self._nodes)

    @functools.cached_property
    def gaps(self) -> CurveGaps:
        return CurveGaps.of(self.counts, self.chances, np.exp(self.log_density), self.weights)


class _Moments(NamedTuple):
    """Summaries of the cells' covariances. That of the gaps, C, is too large to keep whole.

    Attributes
    ----------
    trace, trace_of_square, products, through
        tr C, tr C², Z'Z and Z'C Z. The columns of Z are B, the covariance of e and s under the
        sampling design, the gaps themselves, and the weights of the MD.
    information, gradient_covariance
        The cell's part of I, and the covariance of its s under the design.
    """

    trace: Float[np.ndarray, "*cells"]
    trace_of_square: Float[np.ndarray, "*cells"]
    products: Float[np.ndarray, "*cells columns columns"]
    through: Float[np.ndarray, "*cells columns columns"]
    information: Float[np.ndarray, "*cells coefficients coefficients"]
    gradient_covariance: Float[np.ndarray, "*cells coefficients coefficients"]


class _GroupMoments:
    """The posteriors of one group's people, from which the moments of its cells follow."""

    def __init__(
        self, cells: CellCurves, blocks: BlockedResponses, design: SamplingDesign, group: int
    ) -> None:
        self._cells = cells
        self._design = design
        self._group = group
        self._members = np.flatnonzero(blocks.responses.group == group)
        listed = blocks.responses.answers.listed(self._members)
        logs = cells.fitted_logs[group].astype(_PRECISION)
        posterior = posterior_on_nodes(listed, logs, cells.log_density[group].astype(_PRECISION))
        self._posterior = posterior * (posterior > _NEGLIGIBLE)
        self._categories = logs.shape[-1]
        self._by_answer = category_indicators(listed, self._categories).tocsc()

    def chunks(self, items: Items) -> list[Items]:
        """Split the items into chunks whose outer products stay small."""
        at_once = max(_ENTRIES_AT_ONCE // self._cells.gaps.values.shape[-1] ** 2, 1)
        return np.split(items, range(at_once, len(items), at_once))

    def of(self, items: Items, constrained: Bool[np.ndarray, " items"]) -> _Moments:
        to_terms, slopes = self._linear_maps(items)
        if self._design.is_complex:
            by_item = [self._under_design(*pair) for pair in zip(items.tolist(), to_terms)]
            naive, robust = (np.array(sums) for sums in zip(*by_item))
        else:
            naive, robust = self._if_independent(items, to_terms)

        gaps, gradients = slice(slopes.shape[1]), slice(slopes.shape[1], None)
        # A freed cell's posteriors do not follow the common curve, so its B is just that slope.
        response = np.where(constrained[:, None, None], naive[:, gaps, gradients], slopes)
        directions = np.stack([part[self._group, items] for part in self._cells.gaps], axis=-1)
        columns = np.concatenate([response, robust[:, gaps, gradients], directions], axis=2)
        covariance = robust[:, gaps, gaps].astype(float)
        return _Moments(
            trace=np.einsum("jaa->j", covariance),
            trace_of_square=np.einsum("jab,jab->j", covariance, covariance),
            products=columns.swapaxes(1, 2) @ columns,
            through=columns.swapaxes(1, 2) @ covariance @ columns,
            information=naive[:, gradients, gradients],
            gradient_covariance=robust[:, gradients, gradients],
        )

    def _linear_maps(
        self, items: Items
    ) -> tuple[ToTerms, Float[np.ndarray, "items gaps coefficients"]]:
        """Return the maps to the terms, and the common curve's Jacobian on the gaps' scale."""
        cells, group = self._cells, self._group
        model = cells.likelihood.model
        squared = cells.weights.squared[items]
        chances = cells.chances[group, items]
        root = np.exp(cells.log_density[group] / 2)

        # A node's share of a person goes to that node's gaps alone.
        residuals = squared[:, :, None] - (chances @ squared)[:, None]
        people = cells.counts[group, items].sum(axis=-1)
        weight = ratio(root, people * (people > _NEGLIGIBLE))
        to_gaps = (residuals * weight[:, None, :, None]).astype(_PRECISION)
        to_gaps = np.eye(len(root), dtype=_PRECISION)[..., None] * to_gaps[:, :, :, None]

        item_set = model.item_set.take(items)
        common = cells.likelihood.parameters.common[items]
        gradients = jacobian(
            lambda trial: item_set.log_probabilities(trial, cells.theta[group]), common
        )
        gradients *= model.nuisance.common[items, None, None]
        chance_gradients = (root[:, None] * chances)[..., None] * gradients
        slopes = squared.swapaxes(1, 2)[:, None] @ chance_gradients

        parts = to_gaps.reshape(*to_gaps.shape[:3], -1), gradients.swapaxes(1, 2)
        to_terms = np.concatenate(parts, axis=-1, dtype=_PRECISION)
        return to_terms, slopes.reshape(len(items), -1, common.shape[1])

    def _rows(self, item: int) -> list[Int[np.ndarray, " members"]]:
        """Return the members who chose each category."""
        ends = self._by_answer.indptr[item * self._categories :][: self._categories + 1]
        return [self._by_answer.indices[first:last] for first, last in itertools.pairwise(ends)]

    def _if_independent(self, items: Items, to_terms: ToTerms) -> tuple[Products, Products]:
        """Return Σ t t' and the covariance of Σ t. Independence lets the posteriors sum first."""
        nodes = self._posterior.shape[1]
        among_nodes = np.empty((len(items), self._categories, nodes, nodes), _PRECISION)
        for item_products, item in zip(among_nodes, items.tolist()):
            for category_products, rows in zip(item_products, self._rows(item)):
                posterior = self._posterior.take(rows, axis=0)
                np.matmul(posterior.T, posterior, out=category_products)
        weighted = (among_nodes @ to_terms).reshape(len(items), -1, to_terms.shape[-1])
        products = to_terms.reshape(weighted.shape).swapaxes(1, 2) @ weighted

        # A posterior adds up to one, so the rows of their outer product add up to their sum.
        total = weighted.sum(axis=1)
        people = self._cells.likelihood.model.answers[self._group, items, None, None].astype(
            _PRECISION
        )
        centred = people * products - total[:, :, None] * total[:, None]
        return products, centred / np.maximum(people - 1, 1)

    def _under_design(self, item: int, to_terms: ToTerms) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ w t t' for the weights w, and the covariance of Σ w t."""
        design = self._design
        rows = self._rows(item)
        people = self._members[np.concatenate(rows)]
        terms = np.concatenate([self._posterior[chose] @ to for chose, to in zip(rows, to_terms)])
        weights = np.ones(len(people)) if design.weights is None else design.weights[people]
        # Left in, the mean would add up within clusters, and misfit itself would pass for noise.
        centred = terms - ratio(weights @ terms, np.asarray(weights.sum()))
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
    """An estimator of the gaps' covariance, which in each round redoes only the changed cells."""

    def __init__(self, blocks: BlockedResponses, design: SamplingDesign) -> None:
        self._blocks = blocks
        self._design = design
        self._moments: list[np.ndarray] = []
        self._gaps = np.zeros(0)
        self._constrained = np.zeros(0, bool)

    def noise(self, cells: CellCurves, constrained: CellMask, roughly: bool) -> GapCovariance:
        """Return the covariance after fitting the common curves. ``roughly`` redoes no cell."""
        gaps = cells.gaps.values
        is_stale = np.full(constrained.shape, not self._moments)
        if not self._moments:
            self._gaps, self._constrained = gaps.copy(), constrained.copy()
        elif not roughly:
            is_stale = (np.linalg.norm(gaps - self._gaps, axis=-1) > _MOVED) | (
                constrained != self._constrained
            )
        self._gaps[is_stale], self._constrained[is_stale] = gaps[is_stale], constrained[is_stale]

        for group in np.flatnonzero(is_stale.any(axis=1)).tolist():
            items = np.flatnonzero(is_stale[group])
            group_moments = _GroupMoments(cells, self._blocks, self._design, group)
            for chunk in group_moments.chunks(items):
                moments = group_moments.of(chunk, constrained[group, chunk])
                if not self._moments:
                    self._moments = [
                        np.zeros((*constrained.shape, *moment.shape[1:])) for moment in moments
                    ]
                for kept, moment in zip(self._moments, moments):
                    kept[group, chunk] = moment
        return _residual_covariance(cells, _Moments(*self._moments), constrained)


def _residual_covariance(
    cells: CellCurves, moments: _Moments, constrained: CellMask
) -> GapCovariance:
    mixing = _mixing(cells, moments, constrained)

    # The covariance that is left is C + Z M Z', for this mixing M.
    mixed = mixing @ moments.products
    in_columns = moments.through + moments.products @ mixed
    spread = moments.trace_of_square + _trace(2 * mixing @ moments.through + mixed @ mixed)
    covariance = GapCovariance(
        bias=moments.trace + _trace(mixed),
        spread=spread,
        along=ratio(in_columns[..., -2, -2], moments.products[..., -2, -2]),
        md_variance=in_columns[..., -1, -1],
    )
    return GapCovariance(*(np.maximum(value, _TINY**2) for value in covariance))


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.trace(matrices, axis1=-2, axis2=-1)


def _mixing(
    cells: CellCurves, moments: _Moments, constrained: CellMask
) -> Float[np.ndarray, "groups items columns columns"]:
    model = cells.likelihood.model
    size = model.family.size
    is_constrained = constrained[..., None, None]
    prior = model.prior.precision[model.places.common] + _TINY
    inverse = np.linalg.inv(
        (is_constrained * moments.information).sum(axis=0) + prior[..., None] * np.eye(size)
    )
    mixing = np.zeros_like(moments.products)
    mixing[..., :size, :size] = (
        inverse @ (is_constrained * moments.gradient_covariance).sum(axis=0) @ inverse
    )
    mixing[..., :size, size:-2] = mixing[..., size:-2, :size] = is_constrained * -inverse
    return _MOST_TAKEN_UP * mixing
