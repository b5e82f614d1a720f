"""How far chance moves each cell's observed curve from the common one.

A cell's gaps e are a sum over its people, and so is the score s of its item's common coefficients.
Estimating those takes up part of the gaps, which leaves (Haberman, Sinharay and Chon, 2013)

    e - B I⁻¹ Σ s,

where B is the covariance of e and s, I is the item's information, and Σ is over the groups that
share the curve. With two groups that is about half of the variance.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxdif.analysis.latent import posteriors
from jaxdif.analysis.latent.rmsd.cells import CellMask, Cells
from jaxdif.estimation.irt.passes import Data
from jaxdif.inference.design import SamplingDesign, cluster_factor
from jaxdif.inference.estimate import jacobian
from jaxdif.inference.rmsd import Noise
from jaxdif.inference.tables import ratio
from jaxdif.runtime import threads

_PRECISION = np.float32
"""That of the people's terms, which only go into variances."""
_MOST_TAKEN_UP = 0.98
"""A cell that alone makes up its curve would keep no variance, and the fit's last digits would pass
for misfit.
"""
_TINY = 1e-12


class Moments(NamedTuple):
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


def moments(cells: Cells, data: Data, design: SamplingDesign, held: CellMask) -> Moments:
    """It takes a pass over the people."""
    by_group = threads.in_parallel(
        lambda group: _of_group(cells, data, design, group, held[group]),
        range(data.responses.groups),
    )
    return Moments(*(np.stack(part) for part in zip(*by_group)))


def left(cells: Cells, moments: Moments, held: CellMask) -> Noise:
    """The noise after the common curves were fitted to the ``held`` cells."""
    mixing = _mixing(cells, moments, held)

    # The covariance that is left is C + Z M Z', for this mixing M.
    mixed = mixing @ moments.products
    in_columns = moments.through + moments.products @ mixed
    spread = moments.trace_of_square + _trace(2 * mixing @ moments.through + mixed @ mixed)
    found = Noise(
        bias=moments.trace + _trace(mixed),
        spread=spread,
        along=ratio(in_columns[..., -2, -2], moments.products[..., -2, -2]),
        of_md=in_columns[..., -1, -1],
    )
    return Noise(*(np.maximum(own, _TINY**2) for own in found))


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.trace(matrices, axis1=-2, axis2=-1)


def _mixing(
    cells: Cells, moments: Moments, held: CellMask
) -> Float[np.ndarray, "groups items columns columns"]:
    model = cells.visit.model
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


def _of_group(
    cells: Cells, data: Data, design: SamplingDesign, group: int, held: Bool[np.ndarray, " items"]
) -> Moments:
    responses = data.responses
    members = np.flatnonzero(responses.group == group)
    listed = responses.answers.listed(members)
    logs = cells.own_logs[group].astype(_PRECISION)
    posterior = posteriors.on_nodes(listed, logs, cells.log_density[group].astype(_PRECISION))
    of_gaps, of_scores, of_curves = _terms(cells, group)
    directions = np.stack([cells.gaps.values[group], cells.gaps.to_md[group]], axis=-1)

    by_item = listed.tocsc()
    found = []
    for item, (first, last) in enumerate(zip(by_item.indptr, by_item.indptr[1:])):
        rows, codes = by_item.indices[first:last], by_item.data[first:last] - 1
        terms = _of_people(posterior[rows], codes, of_gaps[item], of_scores[item])
        naive, robust = _cross_products(terms, design, members[rows])
        if not held[item]:  # its posteriors do not follow the common curve, so B is just its slope
            naive = naive.copy()
            naive[: len(of_curves[item]), len(of_curves[item]) :] = of_curves[item]
        found.append(_reduced(naive, robust, directions[item]))
    return Moments(*(np.stack(part) for part in zip(*found)))


def _terms(
    cells: Cells, group: int
) -> tuple[
    Float[np.ndarray, "items categories nodes curves"],
    Float[np.ndarray, "items categories nodes coefficients"],
    Float[np.ndarray, "items nodes*curves coefficients"],
]:
    """What an answer at a node adds to the gaps and to the score, and the common curves' slopes."""
    model = cells.visit.model
    squared = cells.yardstick.squared
    residuals = squared[:, :, None] - (cells.chances[group] @ squared)[:, None]
    root = np.exp(cells.log_density[group] / 2)
    weight = ratio(root, cells.counts[group].sum(axis=-1))
    # A node that nobody is near would overflow single precision. It has no weight in any case.
    of_gaps = residuals * np.minimum(weight, 1 / _TINY)[:, None, :, None]

    theta = cells.theta[group]
    common = cells.visit.point.common
    of_scores = jacobian(lambda items: model.item_set.log_probabilities(items, theta), common)
    of_scores = of_scores.swapaxes(1, 2) * model.nuisance.common[:, None, None]
    of_chances = cells.chances[group].swapaxes(1, 2)[..., None] * of_scores
    of_curves = np.einsum("t,jkm,jktp->jtmp", root, squared, of_chances)
    of_curves = of_curves.reshape(len(common), -1, common.shape[1])
    return of_gaps.astype(_PRECISION), of_scores.astype(_PRECISION), of_curves


def _of_people(
    posterior: Float[np.ndarray, "people nodes"],
    codes: Int[np.ndarray, " people"],
    of_gaps: Float[np.ndarray, "categories nodes curves"],
    of_scores: Float[np.ndarray, "categories nodes coefficients"],
) -> Float[np.ndarray, "people nodes*curves+coefficients"]:
    _, nodes, curves = of_gaps.shape
    gaps = (posterior[..., None] * of_gaps[codes]).reshape(-1, nodes * curves)
    scores = (posterior @ of_scores)[codes, np.arange(len(codes))]
    return np.concatenate([gaps, scores], axis=1)


def _cross_products(
    terms: Float[np.ndarray, "people terms"],
    design: SamplingDesign,
    people: Int[np.ndarray, " people"],
) -> tuple[np.ndarray, np.ndarray]:
    """Σ w t t', and the covariance of Σ w t under the design."""
    if not design.is_complex:
        products = terms.T @ terms
        total = terms.sum(axis=0)
        centred = products - np.outer(total, total) / max(len(people), 1)
        return products, centred * cluster_factor(len(people))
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


def _reduced(
    naive: np.ndarray, robust: np.ndarray, directions: Float[np.ndarray, "gaps 2"]
) -> Moments:
    gaps, scores = slice(len(directions)), slice(len(directions), None)
    covariance = robust[gaps, gaps].astype(float)
    columns = np.concatenate([naive[gaps, scores], robust[gaps, scores], directions], axis=1)
    return Moments(
        trace=covariance.trace(),
        trace_of_square=np.asarray(np.vdot(covariance, covariance)),
        products=columns.T @ columns,
        through=columns.T @ covariance @ columns,
        information=naive[scores, scores].astype(float),
        of_score=robust[scores, scores].astype(float),
    )
