"""``model="auto"``: whether the binary items have guessing, and which model suits the ratings.

Each question is settled once for all such items, by fits in which the groups share every item.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxdif.analysis.latent.wanted import AUTO, ModelSpec
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.mml.fit import fit_all
from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.model.items import MODELS

_GAIN_FOR_GUESSING = 0.25
"""In log-likelihood for each item. Without guessing, the priors make the gain negative."""


class ChosenModels(NamedTuple):
    models: list[str]
    notes: list[str]


ModelChooser = Callable[
    [BlockedResponses, list[str], Bool[np.ndarray, " items"], ModelSpec], ChosenModels
]


class _Question(NamedTuple):
    """These items keep the usual model, unless the rival's log-likelihood is higher by more."""

    items: Bool[np.ndarray, " items"]
    what: str
    usual: str
    rival: str
    margin: float


def provisional_models(models: list[str], is_binary: Bool[np.ndarray, " items"]) -> list[str]:
    """The usual model for each item that has none yet."""
    usual = np.where(is_binary, "2PL", "GRM")
    return np.where(np.array(models) == AUTO, usual, models).tolist()


def choose_models(
    data: BlockedResponses,
    models: list[str],
    is_binary: Bool[np.ndarray, " items"],
    wanted: ModelSpec,
) -> ChosenModels:
    is_open = np.array(models) == AUTO
    binary = is_open & is_binary
    questions = [
        _Question(binary, "binary items", "2PL", "3PL", _GAIN_FOR_GUESSING * binary.sum()),
        _Question(is_open & ~is_binary, "ratings", "GRM", "GPCM", 0),
    ]
    questions = [question for question in questions if question.items.any()]
    usual = np.array(provisional_models(models, is_binary), object)
    if not questions:
        return ChosenModels(usual.tolist(), [])

    candidates = [usual, *(np.where(own.items, own.rival, usual) for own in questions)]
    built = [
        build_mml_model(data.responses, [MODELS[name] for name in names], flexible=wanted.flexible)
        for names in candidates
    ]
    first, *rivals = fit_all([(data, model) for model in built])

    chosen = usual.copy()
    notes = []
    for question, rival in zip(questions, rivals):
        gain = rival.loglik - first.loglik
        winner = question.rival if gain > question.margin and rival.converged else question.usual
        chosen[question.items] = winner
        notes.append(model_choice_note(question.what, winner, question.usual, question.rival, gain))
    return ChosenModels(chosen.tolist(), notes)


def model_choice_note(what: str, winner: str, usual: str, rival: str, gain: float) -> str:
    return (
        f"The {winner} was chosen for the {what}: the log-likelihood of the {rival} is "
        f"{abs(gain):,.1f} {'above' if gain > 0 else 'below'} that of the {usual}."
    )
