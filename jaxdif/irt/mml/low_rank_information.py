"""A low-rank approximation of the information, for too many items to store it for all pairs.

Within a group the items' information is H = B - O, where B lies within the items and O between
them. Items that few people share have next to nothing in O, but for a few directions in which many
items move together: the whole scale, or a weakly linked booklet. Block Lanczos finds those, from
E steps that multiply H by some probes. They then join the trait as auxiliary coefficients, so that
H is about the Schur complement of an arrowhead matrix.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.core import padding
from jaxdif.irt.e_step import layout, passes
from jaxdif.irt.e_step.likelihood import GradientAndHessian
from jaxdif.irt.e_step.passes import BlockedResponses, EStepOptions
from jaxdif.irt.mml.model import MMLModel
from jaxdif.irt.model.coefficients import LOG_SD, MEAN, SLOPE
from jaxdif.runtime.batching import Routine

Columns = Float[np.ndarray, "groups items*coefficients columns"]

_RIDGE = 1.0
"""A ridge worth about five answers, lest noise in the least answered items seem a direction."""
_NO_INFORMATION = 1e-9
_FACTOR_ROUNDS = 4
_LEAST_FACTOR = 0.05

_FIRST_ROUNDS = 2
_FIRST_PROBES = 6
_LATER_PROBES = 48
"""The probes in a round. Most designs need two small rounds; others have many directions."""
_FRESH_PROBES = 2
"""The number of random probes in every round, which measure what is still unexplained."""
_MOST_UNEXPLAINED = 0.003
"""The mean squared eigenvalue of what is left of O, and so about a variance's relative error."""
_CHANCE = 1.5
"""The multiple of 1 / n that is allowed too. With n answers an item, chance gives about 1 / n."""
_MOST_RESIDUAL = 0.1
"""The tolerance on a Ritz value θ's residual. Its square, θ's error, is at most 1% of 1 - θ."""
_LEAST_KEPT = 0.1
"""The least eigenvalue θ that is kept. A direction adds θ² / (1 - θ) of one item's variance."""
_MOST_BASIS_ENTRIES = 40_000_000
_MOST_BORDER_ENTRIES = 50_000_000
_MOST_AUXILIARY = 2_000
"""The three bounds on the memory, and on the cost of the Schur complement."""
_MOST_BASIS = 600


class LowRankSums(NamedTuple):
    """Sums whose border has ``auxiliary`` coefficients, and whether those were enough."""

    sums: GradientAndHessian[np.ndarray]
    auxiliary: int
    settled: bool


def probe_information(
    blocks: BlockedResponses, model: MMLModel, parameters: np.ndarray, options: EStepOptions
) -> Routine[LowRankSums]:
    """Grow a subspace by one E step at a time, until what it leaves of O is only chance."""
    generator = np.random.default_rng(0)
    moves = _shift_and_stretch(model, parameters)
    groups, rows, _ = moves.shape
    most = min(rows, _MOST_BASIS, _MOST_BASIS_ENTRIES // (groups * rows))
    answers = blocks.responses.counts.sum(axis=(1, 2))
    chance = _CHANCE * blocks.responses.seen.sum(axis=1) / np.maximum(answers, 1)

    def with_noise(columns: Columns, count: int) -> Columns:
        noise = generator.standard_normal((groups, rows, count - columns.shape[2]))
        return np.concatenate([columns, noise], axis=2)

    def multiply(probes: Columns) -> Routine[GradientAndHessian[np.ndarray]]:
        by_item = probes.reshape(groups, -1, model.family.size, probes.shape[2])
        coefficients = model.coefficients(parameters)
        return (yield from passes.evaluate(blocks, coefficients, options, by_item)).sums

    probes = with_noise(moves, _FIRST_PROBES)
    sums = yield from multiply(probes)
    metric = _Metric.of(sums.item_hessian)
    newest = _in_metric(metric, probes, sums)
    nothing = _Subspace(probes[..., :0], probes[..., :0])
    whole_scale = nothing.extended(*(part[..., : moves.shape[2]] for part in newest))

    space = nothing
    for rounds in itertools.count(1):
        values, space = space.extended(*newest).ritz()
        residuals = space.images - space.basis * values[:, None]
        gap = np.maximum(1 - values, 1e-4)
        allowed = (_MOST_RESIDUAL + np.sqrt(chance)[:, None]) * np.sqrt(gap)
        excess = _lengths(residuals) / allowed
        settled = excess.max() < 1 and (_unexplained(newest) < _MOST_UNEXPLAINED + chance).all()
        if rounds >= _FIRST_ROUNDS and (settled or values.shape[1] >= most):
            break

        # The next probes are what the worst Ritz vectors lack, and then random ones.
        count = _FIRST_PROBES if rounds < _FIRST_ROUNDS else _LATER_PROBES
        lacking = _principal_directions(residuals, excess, count - _FRESH_PROBES)
        following = with_noise(lacking, count)
        probes = _times(metric.inverse_root, space.outside(following))
        newest = _in_metric(metric, probes, (yield from multiply(probes)))

    # Chance alone gives eigenvalues of up to twice its root.
    least_kept = _LEAST_KEPT + 2 * np.sqrt(chance)[:, None]
    return _with_auxiliary(model, sums, metric, whole_scale, space, least_kept, bool(settled))


class _Metric(NamedTuple):
    """The roots B^(1/2) and B^(-1/2). The eigenvalues of B^(-1/2) O B^(-1/2) are below 1."""

    root: Float[np.ndarray, "groups items coefficients coefficients"]
    inverse_root: Float[np.ndarray, "groups items coefficients coefficients"]

    @classmethod
    def of(cls, blocks: Float[np.ndarray, "groups items coefficients coefficients"]) -> "_Metric":
        values, vectors = np.linalg.eigh(blocks)
        roots = np.sqrt(np.abs(values) + _RIDGE)[..., None, :]
        # A coefficient without information, such as that of a missing category, takes no part.
        kept = vectors * (np.abs(values) > _NO_INFORMATION)[..., None, :]
        transposed = vectors.swapaxes(-1, -2)
        return cls((kept * roots) @ transposed, (kept / roots) @ transposed)


def _times(blocks: np.ndarray, columns: Columns) -> Columns:
    return (blocks @ columns.reshape(*blocks.shape[:3], -1)).reshape(columns.shape)


class _Subspace(NamedTuple):
    """Orthonormal columns V in the metric, and their ``images`` O V."""

    basis: Columns
    images: Columns

    def outside(self, columns: Columns) -> Columns:
        return columns - self.basis @ (self.basis.mT @ columns)

    def extended(self, columns: Columns, images: Columns) -> "_Subspace":
        """Return the subspace with these columns. Those that add nothing new become zero."""
        scale = 1 / np.maximum(_lengths(columns), 1e-30)
        overlap = self.basis.mT @ columns
        columns = columns - self.basis @ overlap
        images = images - self.images @ overlap
        to_unit = _orthonormaliser(columns, scale)
        return _Subspace(
            np.concatenate([self.basis, columns @ to_unit], axis=2),
            np.concatenate([self.images, images @ to_unit], axis=2),
        )

    def ritz(self) -> tuple[Float[np.ndarray, "groups columns"], "_Subspace"]:
        """Return the eigenvalues and vectors of O within the subspace, the largest first."""
        projected = self.basis.mT @ self.images
        values, vectors = np.linalg.eigh((projected + projected.mT) / 2)
        vectors = vectors[..., ::-1]
        return values[:, ::-1], _Subspace(self.basis @ vectors, self.images @ vectors)


def _lengths(columns: Columns) -> Float[np.ndarray, "groups columns"]:
    return np.sqrt(np.einsum("gic,gic->gc", columns, columns))


def _orthonormaliser(
    columns: Columns, scale: Float[np.ndarray, "groups columns"]
) -> Float[np.ndarray, "groups columns columns"]:
    """Return the matrix that makes the scaled columns orthonormal, dropping short directions."""
    values, vectors = np.linalg.eigh(scale[..., None] * (columns.mT @ columns) * scale[:, None])
    is_new = values > 1e-4
    return scale[..., None] * vectors * (is_new / np.sqrt(np.maximum(values, 1e-4)))[:, None]


def _principal_directions(residuals: Columns, excess: np.ndarray, count: int) -> Columns:
    """Return the residuals' leading directions, each weighted by its excess over the tolerance."""
    weighted = residuals * (excess / np.maximum(_lengths(residuals), 1e-30))[:, None]
    values, vectors = np.linalg.eigh(weighted.mT @ weighted)
    count = min(count, int((values > 1e-4 * values[:, -1:]).sum(axis=1).max()))
    return weighted @ vectors[..., values.shape[1] - count :]


def _factors(space: _Subspace, shape: tuple[int, ...]) -> tuple[Columns, np.ndarray]:
    """Return Y, and the blocks Δ of Y Y' within the items, so that O ≈ Y Y' - Δ.

    This is factor analysis, by iterated communalities. Each round takes Y from Nyström's formula
    A V (V' A V)^(-1/2) for A = O + Δ, which is exact on the subspace V.
    """
    within_items = np.zeros(shape)
    for iteration in range(_FACTOR_ROUNDS):
        images = space.images + _times(within_items, space.basis)
        projected = space.basis.mT @ images
        values, vectors = np.linalg.eigh((projected + projected.mT) / 2)
        weights = (values > _LEAST_FACTOR) / np.sqrt(np.maximum(values, _LEAST_FACTOR))
        loadings = images @ (vectors * weights[:, None])
        if iteration < _FACTOR_ROUNDS - 1:  # the last Y must belong to the Δ that is returned
            by_item = loadings.reshape(*shape[:3], -1)
            within_items = by_item @ by_item.mT
    return loadings, within_items


def _shift_and_stretch(model: MMLModel, parameters: np.ndarray) -> Columns:
    """Return the two changes in all items that a change in the trait would undo."""
    _, items, _ = model.coefficients(parameters)
    slopes = items[..., SLOPE]
    moves = np.zeros((*items.shape, 2))
    moves[:, :, model.family.steps, MEAN] = slopes[..., None]
    moves[:, :, SLOPE, LOG_SD] = slopes
    return padding.pad(moves, 1, layout.padded_items(items.shape[1])).reshape(len(items), -1, 2)


def _in_metric(metric: _Metric, probes: Columns, sums: GradientAndHessian[np.ndarray]) -> _Subspace:
    """Return the probes, not yet orthonormal, with their images, from their products with H."""
    products = sums.cross_hessian[..., -probes.shape[2] :].reshape(probes.shape)
    images = _times(sums.item_hessian, probes) - products
    return _Subspace(_times(metric.root, probes), _times(metric.inverse_root, images))


def _unexplained(newest: _Subspace) -> Float[np.ndarray, " groups"]:
    """Return O's mean squared eigenvalue outside the earlier subspace, from the random probes."""
    probes, images = (_lengths(part[..., -_FRESH_PROBES:]) for part in newest)
    return ((images / np.maximum(probes, 1)) ** 2).mean(axis=1)


def _with_auxiliary(
    model: MMLModel,
    sums: GradientAndHessian[np.ndarray],
    metric: _Metric,
    whole_scale: _Subspace,
    space: _Subspace,
    least_kept: Float[np.ndarray, "groups 1"],
    settled: bool,
) -> LowRankSums:
    """Return the sums with an auxiliary coefficient for each direction that matters.

    The shift and the stretch of the whole scale are always among them, and exactly: the trait can
    undo them, and the least error would be taken for information on the link between groups.
    """
    _, _, scale_count = whole_scale.basis.shape
    others = _Subspace(*(columns[..., scale_count:] for columns in whole_scale.extended(*space)))
    values, others = others.ritz()
    groups, trait_size = sums.trait_gradient.shape
    needed = scale_count + int((values > least_kept).sum(axis=1).max())
    room = max(min(_MOST_BORDER_ENTRIES // len(model.start), _MOST_AUXILIARY) // groups, 2)
    count = min(padding.bucket(needed, 4), room)
    is_kept = (values > least_kept)[:, None]
    basis = np.concatenate([whole_scale.basis, others.basis * is_kept], axis=2)
    images = np.concatenate([whole_scale.images, others.images * is_kept], axis=2)
    kept = _Subspace(basis[..., :count], images[..., :count])
    loadings, within_items = _factors(kept, metric.root.shape)
    border = padding.pad(_times(metric.root, loadings), 2, count)
    among_items = sums.item_hessian + metric.root @ within_items @ metric.root

    among_borders = np.tile(np.eye(trait_size + count), (groups, 1, 1))
    among_borders[:, :trait_size, :trait_size] = sums.trait_hessian
    with_trait = sums.cross_hessian[..., :trait_size]
    cross = np.concatenate([with_trait, border.reshape(*with_trait.shape[:3], count)], axis=3)
    extended = sums._replace(
        item_hessian=among_items, cross_hessian=cross, trait_hessian=among_borders
    )
    return LowRankSums(extended, count, settled and needed <= room)
