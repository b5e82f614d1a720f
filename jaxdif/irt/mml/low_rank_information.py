"""The information of a model with too many items to hold it for all pairs.

Within a group the items' information is H = B - O, where B lies within the items and O between
them. Items that few people share have next to nothing in O, but for a few directions in which many
items move together: the whole scale, or a weakly linked booklet. Block Lanczos finds those, from
passes that multiply H by some probes. They then join the trait as auxiliary coefficients, so that
H is about the Schur complement of an arrowhead matrix.

The items' information is B - O, where B lies within the items and O between them.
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

# The linear algebra of `probing`: subspaces of each group's item coefficients.

Columns = Float[np.ndarray, "groups items*coefficients columns"]

_RIDGE = 1.0
"""About the information of five answers. Without it, chance in the least answered items would be
taken for the leading directions.
"""
_NO_INFORMATION = 1e-9
_FACTOR_ROUNDS = 4
_LEAST_FACTOR = 0.05


class Metric(NamedTuple):
    """B^(1/2) and B^(-1/2). Between two of the latter, O has eigenvalues below 1."""

    root: Float[np.ndarray, "groups items coefficients coefficients"]
    inverse_root: Float[np.ndarray, "groups items coefficients coefficients"]

    @classmethod
    def of(cls, blocks: Float[np.ndarray, "groups items coefficients coefficients"]) -> "Metric":
        values, vectors = np.linalg.eigh(blocks)
        roots = np.sqrt(np.abs(values) + _RIDGE)[..., None, :]
        # A coefficient without information, such as that of a missing category, takes no part.
        kept = vectors * (np.abs(values) > _NO_INFORMATION)[..., None, :]
        transposed = vectors.swapaxes(-1, -2)
        return cls((kept * roots) @ transposed, (kept / roots) @ transposed)


def times(blocks: np.ndarray, columns: Columns) -> Columns:
    return (blocks @ columns.reshape(*blocks.shape[:3], -1)).reshape(columns.shape)


class Subspace(NamedTuple):
    """Orthonormal columns V in the metric, and their ``images`` O V."""

    basis: Columns
    images: Columns

    def outside(self, columns: Columns) -> Columns:
        return columns - self.basis @ (self.basis.mT @ columns)

    def extended(self, columns: Columns, images: Columns) -> "Subspace":
        """With these columns, but for those that add nothing new, which become zero."""
        scale = 1 / np.maximum(lengths(columns), 1e-30)
        overlap = self.basis.mT @ columns
        columns = columns - self.basis @ overlap
        images = images - self.images @ overlap
        to_unit = _orthonormaliser(columns, scale)
        return Subspace(
            np.concatenate([self.basis, columns @ to_unit], axis=2),
            np.concatenate([self.images, images @ to_unit], axis=2),
        )

    def ritz(self) -> tuple[Float[np.ndarray, "groups columns"], "Subspace"]:
        """The eigenvalues and vectors of O within the subspace, the largest first."""
        projected = self.basis.mT @ self.images
        values, vectors = np.linalg.eigh((projected + projected.mT) / 2)
        vectors = vectors[..., ::-1]
        return values[:, ::-1], Subspace(self.basis @ vectors, self.images @ vectors)


def lengths(columns: Columns) -> Float[np.ndarray, "groups columns"]:
    return np.sqrt(np.einsum("gic,gic->gc", columns, columns))


def _orthonormaliser(
    columns: Columns, scale: Float[np.ndarray, "groups columns"]
) -> Float[np.ndarray, "groups columns columns"]:
    """It drops the directions that are very short, once the columns have been scaled."""
    values, vectors = np.linalg.eigh(scale[..., None] * (columns.mT @ columns) * scale[:, None])
    is_new = values > 1e-4
    return scale[..., None] * vectors * (is_new / np.sqrt(np.maximum(values, 1e-4)))[:, None]


def principal(residuals: Columns, excess: np.ndarray, count: int) -> Columns:
    """The leading directions among the residuals, each weighted by how far it is from enough."""
    weighted = residuals * (excess / np.maximum(lengths(residuals), 1e-30))[:, None]
    values, vectors = np.linalg.eigh(weighted.mT @ weighted)
    count = min(count, int((values > 1e-4 * values[:, -1:]).sum(axis=1).max()))
    return weighted @ vectors[..., values.shape[1] - count :]


def factors(space: Subspace, shape: tuple[int, ...]) -> tuple[Columns, np.ndarray]:
    """Y, and the blocks Δ of Y Y' within the items, so that O ≈ Y Y' - Δ.

    This is factor analysis, by iterated communalities. Each round takes Y from Nyström's formula
    A V (V' A V)^(-1/2) for A = O + Δ, which is exact on the subspace V.
    """
    within_items = np.zeros(shape)
    for turn in range(_FACTOR_ROUNDS):
        images = space.images + times(within_items, space.basis)
        projected = space.basis.mT @ images
        values, vectors = np.linalg.eigh((projected + projected.mT) / 2)
        weights = (values > _LEAST_FACTOR) / np.sqrt(np.maximum(values, _LEAST_FACTOR))
        loadings = images @ (vectors * weights[:, None])
        if turn < _FACTOR_ROUNDS - 1:  # the last Y must belong to the Δ that is returned
            by_item = loadings.reshape(*shape[:3], -1)
            within_items = by_item @ by_item.mT
    return loadings, within_items


# The information of a model with too many items to hold it for all pairs.

_FIRST_ROUNDS = 2
_FIRST_PROBES = 6
_LATER_PROBES = 48
"""Most designs are done after two small rounds. The others have many directions to find."""
_FRESH_PROBES = 2
"""In every round so many probes are random, which measures what is still unexplained."""
_MOST_UNEXPLAINED = 0.003
"""The mean squared eigenvalue of what is left of O, and so about a variance's relative error."""
_CHANCE = 1.5
"""By chance alone that mean is about 1 / n for items with n answers. So many times that is fine."""
_MOST_RESIDUAL = 0.1
"""A Ritz value θ errs by about its squared residual, which is to stay below 1% of 1 - θ."""
_LEAST_KEPT = 0.1
"""A direction with the eigenvalue θ adds only θ² / (1 - θ) of one item's variance."""
_MOST_BASIS_ENTRIES = 40_000_000
_MOST_BORDER_ENTRIES = 50_000_000
_MOST_AUXILIARY = 2_000
"""These three bound the memory, and the cost of the Schur complement."""
_MOST_BASIS = 600


class LowRankSums(NamedTuple):
    """Sums whose border has ``auxiliary`` coefficients, and whether those were enough."""

    sums: GradientAndHessian[np.ndarray]
    auxiliary: int
    settled: bool


def probe_information(
    data: BlockedResponses, model: MMLModel, parameters: np.ndarray, method: EStepOptions
) -> Routine[LowRankSums]:
    """Grow a subspace by a pass at a time, until what it leaves of O is no more than chance."""
    generator = np.random.default_rng(0)
    moves = _shift_and_stretch(model, parameters)
    groups, rows, _ = moves.shape
    most = min(rows, _MOST_BASIS, _MOST_BASIS_ENTRIES // (groups * rows))
    answers = data.responses.counts.sum(axis=(1, 2))
    chance = _CHANCE * data.responses.seen.sum(axis=1) / np.maximum(answers, 1)

    def with_noise(columns: Columns, count: int) -> Columns:
        noise = generator.standard_normal((groups, rows, count - columns.shape[2]))
        return np.concatenate([columns, noise], axis=2)

    def passed(probes: Columns) -> Routine[GradientAndHessian[np.ndarray]]:
        by_item = probes.reshape(groups, -1, model.family.size, probes.shape[2])
        at = model.coefficients(parameters)
        return (yield from passes.evaluate(data, at, method, by_item)).sums

    probes = with_noise(moves, _FIRST_PROBES)
    sums = yield from passed(probes)
    metric = Metric.of(sums.item_hessian)
    newest = _in_metric(metric, probes, sums)
    nothing = Subspace(probes[..., :0], probes[..., :0])
    whole_scale = nothing.extended(*(part[..., : moves.shape[2]] for part in newest))

    space = nothing
    for rounds in itertools.count(1):
        values, space = space.extended(*newest).ritz()
        residuals = space.images - space.basis * values[:, None]
        allowed = (_MOST_RESIDUAL + np.sqrt(chance)[:, None]) * np.sqrt(
            np.maximum(1 - values, 1e-4)
        )
        excess = lengths(residuals) / allowed
        settled = excess.max() < 1 and (_unexplained(newest) < _MOST_UNEXPLAINED + chance).all()
        if rounds >= _FIRST_ROUNDS and (settled or values.shape[1] >= most):
            break

        # The next probes are what the worst Ritz vectors lack, and then random ones.
        count = _FIRST_PROBES if rounds < _FIRST_ROUNDS else _LATER_PROBES
        following = with_noise(principal(residuals, excess, count - _FRESH_PROBES), count)
        probes = times(metric.inverse_root, space.outside(following))
        newest = _in_metric(metric, probes, (yield from passed(probes)))

    least_kept = (
        _LEAST_KEPT + 2 * np.sqrt(chance)[:, None]
    )  # chance alone gives eigenvalues so large
    return _with_auxiliary(model, sums, metric, whole_scale, space, least_kept, bool(settled))


def _shift_and_stretch(model: MMLModel, parameters: np.ndarray) -> Columns:
    """The two changes in all items that a change in the trait would undo."""
    _, items, _ = model.coefficients(parameters)
    slopes = items[..., SLOPE]
    moves = np.zeros((*items.shape, 2))
    moves[:, :, model.family.steps, MEAN] = slopes[..., None]
    moves[:, :, SLOPE, LOG_SD] = slopes
    return padding.pad(moves, 1, layout.padded_items(items.shape[1])).reshape(len(items), -1, 2)


def _in_metric(metric: Metric, probes: Columns, sums: GradientAndHessian[np.ndarray]) -> Subspace:
    """The probes, not yet orthonormal, with their images. The pass gave their products with H."""
    products = sums.cross_hessian[..., -probes.shape[2] :].reshape(probes.shape)
    images = times(sums.item_hessian, probes) - products
    return Subspace(times(metric.root, probes), times(metric.inverse_root, images))


def _unexplained(newest: Subspace) -> Float[np.ndarray, " groups"]:
    """O's mean squared eigenvalue outside the earlier subspace, from the random probes."""
    probes, images = (lengths(part[..., -_FRESH_PROBES:]) for part in newest)
    return ((images / np.maximum(probes, 1)) ** 2).mean(axis=1)


def _with_auxiliary(
    model: MMLModel,
    sums: GradientAndHessian[np.ndarray],
    metric: Metric,
    whole_scale: Subspace,
    space: Subspace,
    least_kept: Float[np.ndarray, "groups 1"],
    settled: bool,
) -> LowRankSums:
    """From the directions that matter.

    The shift and the stretch of the whole scale are always among them, and exactly: the trait can
    undo them, and the least error would be taken for information on the link between groups.
    """
    _, _, of_scale = whole_scale.basis.shape
    others = Subspace(*(columns[..., of_scale:] for columns in whole_scale.extended(*space)))
    values, others = others.ritz()
    groups, trait_size = sums.trait_gradient.shape
    wanted = of_scale + int((values > least_kept).sum(axis=1).max())
    room = max(min(_MOST_BORDER_ENTRIES // len(model.start), _MOST_AUXILIARY) // groups, 2)
    count = min(padding.bucket(wanted, 4), room)
    is_kept = (values > least_kept)[:, None]
    kept = Subspace(
        *(
            np.concatenate([first, rest * is_kept], axis=2)[..., :count]
            for first, rest in zip(whole_scale, others)
        )
    )
    loadings, within_items = factors(kept, metric.root.shape)
    border = padding.pad(times(metric.root, loadings), 2, count)
    among_items = sums.item_hessian + metric.root @ within_items @ metric.root

    among_borders = np.tile(np.eye(trait_size + count), (groups, 1, 1))
    among_borders[:, :trait_size, :trait_size] = sums.trait_hessian
    with_trait = sums.cross_hessian[..., :trait_size]
    cross = np.concatenate([with_trait, border.reshape(*with_trait.shape[:3], count)], axis=3)
    extended = sums._replace(
        item_hessian=among_items, cross_hessian=cross, trait_hessian=among_borders
    )
    return LowRankSums(extended, count, settled and wanted <= room)
