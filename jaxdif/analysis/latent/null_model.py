"""The IRT model that the draws of ``null="irt"`` come from."""

import hashlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxdif.aliases import Label
from jaxdif.analysis.latent import preparation
from jaxdif.analysis.latent.fit import ItemCoefficients, LatentFit
from jaxdif.analysis.latent.ml1 import draws
from jaxdif.analysis.latent.ml1.draws import Draws
from jaxdif.analysis.latent.wanted import Wanted
from jaxdif.analysis.options import Options
from jaxdif.core.irt import setup
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError

_SCREENING_DRAWS = 1000
_FITS_KEPT = 64


class NullModel(NamedTuple):
    """Each item's chance of a right answer, at the nodes of each group's standardised trait.

    Attributes
    ----------
    as_fitted, without_dif
        With the DIF that the model found, and with that averaged out.
    density
        Of the trait at the nodes, up to a factor.
    freed
        The items that were allowed to differ between groups.
    """

    as_fitted: Float[np.ndarray, "groups items nodes"]
    without_dif: Float[np.ndarray, "groups items nodes"]
    density: Float[np.ndarray, " nodes"]
    freed: list[Label]
    warnings: list[str]


_recent: dict[bytes, NullModel] = {}
"""The last few fits by a hash of their input, since several tests are often run on one data set."""


def fit(sample: Sample, model: str, options: Options) -> NullModel:
    _, _, categories = sample.shape
    if categories > 2 or (sample.answers < len(sample)).any():
        raise InputError(
            'null="irt" needs binary items without missing responses. Use missing="wrong" or '
            '"drop".'
        )
    settings = repr((model, options.seed, options.dtype, sample.names)).encode()
    key = hashlib.sha256(settings + sample.groups.codes.tobytes() + sample.matrix().tobytes())
    found = _recent.get(key.digest()) or _fit_afresh(sample, model, options)
    _recent[key.digest()] = found
    for old in list(_recent)[:-_FITS_KEPT]:
        _recent.pop(old, None)
    return found


def _fit_afresh(sample: Sample, model: str, options: Options) -> NullModel:
    """ML1 finds the items with clear DIF. They get parameters by group, and the rest are shared."""
    data = preparation.of_sample(sample, Wanted(model), options)
    every = data.differing("uniform")
    screening = draws.draw(
        LatentFit.of(data, draws.model(data, every)), every, 1.0, _SCREENING_DRAWS
    )
    freed = data.widened_mask(_has_clear_dif(screening))
    own = data.differing(data.fullest_dif, freed)
    data.check_size(own.sum())
    final = data.build(own)
    fitted = LatentFit.of(data, final.starting_at(screening.items, screening.trait))

    warnings = []
    if not (fitted.optimum.converged and screening.fit.optimum.converged):
        warnings.append(f"The {model} null model did not converge. Try another null_model.")
    if 2 * freed.sum() >= len(freed):
        warnings.append(
            "Half of the items or more show DIF in the null model, so its scale, and the p-values, "
            "are in doubt."
        )

    nodes = setup.quadrature(fitted.optimum.nodes)
    group_share = np.array(sample.sizes) / len(sample)
    averaged = np.einsum("g,gjk->jk", group_share, fitted.items)
    return NullModel(
        as_fitted=_chances(fitted, fitted.items, nodes),
        without_dif=_chances(fitted, np.broadcast_to(averaged, fitted.items.shape), nodes),
        density=np.exp(-0.5 * nodes**2),
        freed=[name for name, is_freed in zip(sample.names, freed) if is_freed],
        warnings=warnings,
    )


def _has_clear_dif(screening: Draws) -> Bool[np.ndarray, " items"]:
    """The items with a gamma that passes Bonferroni's bound at 5%, or that is not determined."""
    effects = screening.effects
    bound = -special.ndtri(0.025 / effects.estimate.size)
    clear = np.abs(effects.estimate) > bound * effects.values[..., 1:].std(axis=-1)
    return (clear | ~effects.sound).any(axis=1)


def _chances(
    fitted: LatentFit, items: ItemCoefficients, nodes: np.ndarray
) -> Float[np.ndarray, "groups all_items nodes"]:
    data = fitted.data
    standardised = data.family.standardised(items, fitted.trait_values)
    logs = data.item_set.log_probabilities(standardised, nodes)
    # An item that is not in the model is constant: everyone gives the first person's answer.
    chances = np.empty((len(items), len(data.kept), len(nodes)))
    chances[:] = np.array([item.codes[0] for item in data.sample.items])[:, None]
    chances[:, data.kept] = np.exp(logs[..., 1])
    return chances
