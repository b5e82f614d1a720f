"""The information of a model with too many items to hold it for all pairs.

Within a group the items' information is H = B - O, where B lies within the items and O between
them. Items that few people share have next to nothing in O, but for a few directions in which many
items move together: the whole scale, or a weakly linked booklet. Block Lanczos finds those, from
passes that multiply H by some probes. They then join the trait as auxiliary coefficients, so that
H is about the Schur complement of an arrowhead matrix.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.core import padding
from jaxdif.core.irt import layout
from jaxdif.core.irt.marginal import GradientAndHessian
from jaxdif.core.irt.setup import MMLModel
from jaxdif.estimation.irt import passes
from jaxdif.estimation.irt.passes import BlockedResponses, EStepOptions
from jaxdif.estimation.irt.subspaces import (
    Columns,
    Metric,
    Subspace,
    factors,
    lengths,
    principal,
    times,
)
from jaxdif.runtime.batching import Routine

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
        at = passes.Coefficients.of(model, parameters)
        return (yield from passes.evaluate(data, at, method, by_item)).sums

    probes = with_noise(moves, _FIRST_PROBES)
    sums = yield from passed(probes)
    metric = Metric.of(sums.among_items)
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
    items, _ = model.coefficients(parameters)
    moves = np.zeros((*items.shape, 2))
    moves[:, :, model.family.steps, 0] = items[..., :1]
    moves[:, :, 0, 1] = items[..., 0]
    return padding.pad(moves, 1, layout.padded_items(items.shape[1])).reshape(len(items), -1, 2)


def _in_metric(metric: Metric, probes: Columns, sums: GradientAndHessian[np.ndarray]) -> Subspace:
    """The probes, not yet orthonormal, with their images. The pass gave their products with H."""
    products = sums.cross[..., -probes.shape[2] :].reshape(probes.shape)
    images = times(sums.among_items, probes) - products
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
    among_items = sums.among_items + metric.root @ within_items @ metric.root

    among_borders = np.tile(np.eye(trait_size + count), (groups, 1, 1))
    among_borders[:, :trait_size, :trait_size] = sums.among_borders
    with_trait = sums.cross[..., :trait_size]
    cross = np.concatenate([with_trait, border.reshape(*with_trait.shape[:3], count)], axis=3)
    extended = sums._replace(among_items=among_items, cross=cross, among_borders=among_borders)
    return LowRankSums(extended, count, settled and wanted <= room)
