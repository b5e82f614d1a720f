"""The IRT model that the draws of ``null="irt"`` come from. It is the fit behind `irt_score`."""

import dataclasses
import hashlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.aliases import Label
from jaxdif.data.sample.sample import Sample
from jaxdif.irt.model.coefficients import Coefficients
from jaxdif.irt.score_test.anchor_selection import AnchorSearch
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods._shared.model_spec import AUTO, ModelSpec
from jaxdif.methods._shared.options import Options
from jaxdif.methods.latent.score_test.pipeline import fit_purified, with_flexible_models

_FITS_KEPT = 64
_SEARCH_ROUNDS = 10
"""The most rounds of the anchor search. The user's ``max_rounds`` is for purifying the score."""


class NullModel(NamedTuple):
    """Each item's probability of a right answer, at the quadrature nodes of each group's trait.

    ``as_fitted`` has the DIF that the model found in the ``freed`` items, and ``without_dif`` has
    it averaged out. ``density`` holds each group's quadrature weights.
    """

    as_fitted: Float[np.ndarray, "groups items nodes"]
    without_dif: Float[np.ndarray, "groups items nodes"]
    density: Float[np.ndarray, "groups nodes"]
    freed: list[Label]
    warnings: list[str]


_recent: dict[bytes, NullModel] = {}
"""The last few fits by a hash of their input, since several tests are often run on one data set."""


def fit_null_model(sample: Sample, model: str, options: Options) -> NullModel:
    key = hashlib.sha256(repr((model, options.dtype, sample.names)).encode())
    for codes in (sample.groups.codes, *(item.codes for item in sample.items)):
        key.update(codes.tobytes())
    fitted = _recent.get(key.digest()) or _fit_afresh(sample, model, options)
    _recent[key.digest()] = fitted
    for old in list(_recent)[:-_FITS_KEPT]:
        _recent.pop(old, None)
    return fitted


def _fit_afresh(sample: Sample, model: str, options: Options) -> NullModel:
    """Fit the model in which a search frees the items with clear DIF, and the rest are shared."""
    # The automatic model is the 3PL, with a prior that allows for no guessing at all.
    spec = ModelSpec(AUTO if model == "3PL" else model, trait="flexible")
    searching = dataclasses.replace(options, anchor=None, max_rounds=_SEARCH_ROUNDS)
    latent = with_flexible_models(sample, spec, searching)
    analysis = fit_purified(latent)
    last = analysis.fit.final

    warnings = []
    if not analysis.fit.converged:
        warnings.append(f"The {model} null model did not converge. Try another null_model.")
    # The search frees under half of the items, so more DIF shows as an anchor with clear DIF.
    if AnchorSearch(last.likelihood, analysis.fit.design_effects.of_dif).overflows(last).any():
        warnings.append(
            "Half of the items or more show DIF in the null model, so its scale, and the p-values, "
            "are in doubt."
        )

    nodes = last.likelihood.quadrature.nodes
    fitted = last.likelihood.at_maximum(last.solution, last.freed)
    answers = analysis.model.answers
    averaged = np.einsum("gj,gjk->jk", answers / answers.sum(axis=0), fitted.items)
    without_dif = fitted._replace(items=np.broadcast_to(averaged, fitted.items.shape))
    return NullModel(
        as_fitted=_chances(latent, fitted, nodes),
        without_dif=_chances(latent, without_dif, nodes),
        density=np.exp(fitted.log_weights(nodes)),
        freed=[sample.names[item] for item in np.flatnonzero(latent.kept)[~analysis.is_anchored]],
        warnings=warnings,
    )


def _chances(
    latent: LatentSample, fitted: Coefficients, nodes: np.ndarray
) -> Float[np.ndarray, "groups all_items nodes"]:
    logs = fitted.log_probabilities(nodes)
    # An item that is not in the model is constant: all who answer it give the same answer.
    chances = np.empty((len(fitted.items), len(latent.kept), len(nodes)))
    chances[:] = np.array([item.codes.max(initial=0) for item in latent.sample.items])[:, None]
    chances[:, latent.kept] = np.exp(logs[..., 1])
    return chances
