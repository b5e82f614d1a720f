"""How firmly the L1 condition fixes the scale: the profile h(c), its flatness and imbalance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif.aliases import Label
from jaxdif.core import least_deviations
from jaxdif.core.least_deviations import weighted_quantiles
from jaxdif.irt.model.coefficients import SLOPE
from jaxdif.methods.latent.ml1.draws import ML1Draws
from jaxdif.methods.latent.result import Diagnostics

_MOST_FLATNESS = 3.0
_MOST_IMBALANCE = 0.3
_CLEAR = 2.576
"""An effect of this many standard errors is significant at 1%."""
_DRAWS_USED = 1000
_PROFILE_POINTS = 101


class Gammas(NamedTuple):
    """One group's or covariate's usable effects on the intercepts, with the items' slopes.

    ``error`` is each effect's standard error apart from the shift c that all of them share.
    ``places`` marks them among all `EffectDraws`.
    """

    estimate: Float[np.ndarray, " effects"]
    error: Float[np.ndarray, " effects"]
    slope: Float[np.ndarray, " effects"]
    places: Bool[np.ndarray, "items columns"]


class _IdentificationRow(NamedTuple):
    """A row of `LatentResult.identification`."""

    group: Label
    c_low: float
    c_high: float
    flatness: float
    imbalance: float
    doubtful: bool


def assess(draws: ML1Draws) -> tuple[Diagnostics, list[str]]:
    """Return the tables, and a warning for each group or covariate whose scale is in doubt."""
    power = draws.condition.power
    profile: dict[str, list[Label]] = {"group": [], "c": [], "h": []}
    rows = []
    for label, gammas in gammas_by_label(draws):
        shifts = _shifts(gammas)
        profile["group"] += [label] * len(shifts)
        profile["c"] += shifts.tolist()
        heights = least_deviations.profile(gammas.estimate, gammas.slope, shifts, power)
        profile["h"] += heights.tolist()
        rows.append(_identification_row(label, gammas))
    identification = pd.DataFrame(rows, columns=_IdentificationRow._fields)
    tables = Diagnostics(pd.DataFrame(profile), identification)
    return tables, [_warning(row) for row in rows if row.doubtful]


def gammas_by_label(draws: ML1Draws) -> Iterator[tuple[Label, Gammas]]:
    """Yield each focal group or covariate that has usable effects on the intercepts, with them."""
    effects = draws.effects
    for label in dict.fromkeys(effects.label):
        columns = np.array([other == label for other in effects.label]) & ~effects.is_slope
        if effects.usable[:, columns].any():
            yield label, _gammas(draws, columns)


def _gammas(draws: ML1Draws, columns: Bool[np.ndarray, " columns"]) -> Gammas:
    effects = draws.effects
    usable = effects.usable[:, columns]
    first = columns.argmax()
    estimate = effects.estimate[:, columns][usable] / effects.unit[first]
    slopes = draws.items[effects.group[first], :, SLOPE, None]
    slope = np.broadcast_to(slopes, usable.shape)[usable]

    # At a flat minimum c itself jumps between the draws, so that direction is projected out.
    drawn = effects.values[:, columns, 1 : 1 + _DRAWS_USED][usable] / effects.unit[first]
    along_c = np.outer(slope, slope @ drawn) / (slope @ slope)
    error = (drawn - along_c).std(axis=1) + 1e-12
    return Gammas(estimate, error, slope, effects.usable & columns)


def _kinks_at(gammas: Gammas, *shares: float) -> list[float]:
    """Return the shifts below which these shares of the items' weight have their kink."""
    # Equal slopes reach such a share exactly, and rounding must not decide whether they do.
    reached = [share - least_deviations.tie(float) for share in shares]
    return [float(c) for c in weighted_quantiles(gammas.estimate, gammas.slope, *reached)]


def _shifts(gammas: Gammas) -> np.ndarray:
    """Return where to evaluate the profile: on a grid over nearly all kinks, and at each kink."""
    first, last = _kinks_at(gammas, 0.02, 0.98)
    reach = 1.2 * max(-first, last, 1e-6)
    kinks = np.clip(gammas.estimate / gammas.slope, -reach, reach)
    return np.unique(np.r_[np.linspace(-reach, reach, _PROFILE_POINTS), kinks])


def _identification_row(label: Label, gammas: Gammas) -> _IdentificationRow:
    estimate, error, slope, _ = gammas
    low, high = _kinks_at(gammas, 0.4, 0.6)
    flatness = (high - low) / float(np.median(error / np.abs(slope)))
    clear_direction = np.sign(estimate) * (np.abs(estimate) > _CLEAR * error)
    imbalance = float(np.sum(slope * clear_direction) / np.abs(slope).sum())
    doubtful = flatness > _MOST_FLATNESS or abs(imbalance) > _MOST_IMBALANCE
    return _IdentificationRow(label, low, high, flatness, imbalance, doubtful)


def _warning(row: _IdentificationRow) -> str:
    causes = []
    if row.flatness > _MOST_FLATNESS:
        causes.append("the h(c) profile is nearly flat at its minimum")
    if abs(row.imbalance) > _MOST_IMBALANCE:
        causes.append(f"a net {abs(row.imbalance):.0%} of the items show DIF in one direction")
    return (
        f"The ML1 condition is doubtful for {row.group!r}: {' and '.join(causes)}. Another set of "
        "items could be the one free of DIF. Look at profile(), and use irt_lr if you can name "
        "anchor items."
    )
