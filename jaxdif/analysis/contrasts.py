"""What every method does to turn its comparisons of single groups into `Contrasts`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Real, Shaped

from jaxdif.results.contrasts import Contrasts
from jaxdif.stats import effects, significance, status

ByFocal = Float[np.ndarray, "items focal"]

DELTA = "ETS delta"
MEAN_DIFFERENCE = "standardised mean difference"


class SignedEffects(NamedTuple):
    """Effects that are below zero where the focal group is at a disadvantage, and their meaning."""

    effect: ByFocal
    std_error: ByFocal
    effect_class: Shaped[np.ndarray, "items focal"]
    meaning: str

    @classmethod
    def on_ets_scales(
        cls, effect: ByFocal, std_error: ByFocal, is_binary: Bool[np.ndarray, " items"]
    ) -> "SignedEffects":
        """From deltas for the binary items, and standardised mean differences for the others."""
        effect_class = effects.classes_on_ets_scales(effect, is_binary[:, None])
        return cls(effect, std_error, effect_class, ets_scales_in_words(is_binary))


def ets_scales_in_words(is_binary: Bool[np.ndarray, " items"]) -> str:
    if is_binary.all():
        return f"{DELTA}, focal less reference"
    if not is_binary.any():
        return f"{MEAN_DIFFERENCE}, focal less reference"
    return f"{DELTA} for binary items, {MEAN_DIFFERENCE} for ratings, focal less reference"


def adjust_contrasts(p_value: ByFocal, adjust: str) -> ByFocal:
    """The p-values, adjusted over all items and groups at once."""
    # The pairs' replicates are not kept. Holm's rule bounds the same error rate without them.
    rule = "holm" if adjust == "max" else adjust
    return significance.adjust(p_value.ravel(), rule).reshape(p_value.shape)


def make_contrasts(
    signed: SignedEffects,
    *,
    p_value: ByFocal,
    p_adjusted: ByFocal,
    answers: Real[np.ndarray, "items focal"],
    statuses: Shaped[np.ndarray, "items focal"],
) -> Contrasts:
    """The contrasts, in which an effect that is not finite always has a status that says why."""
    is_ok = statuses == status.OK
    statuses = np.where(is_ok & np.isinf(signed.effect), status.SEPARATED, statuses)
    statuses = np.where(is_ok & np.isnan(signed.effect), status.NO_OVERLAP, statuses)
    return Contrasts(
        meaning=signed.meaning,
        effect=signed.effect,
        std_error=np.where(np.isfinite(signed.effect), signed.std_error, np.nan),
        effect_class=signed.effect_class,
        p_value=p_value,
        p_adjusted=p_adjusted,
        n=np.rint(answers).astype(int),
        status=statuses,
    )
