"""The item models: each turns an item's parameters into log-probabilities at the trait's nodes.

To add one, write a subclass of `ItemModel` and name it in `MODELS`. The engine gets its derivatives
by autodiff. The same code also runs in NumPy, and for the delta method on complex numbers.
"""

import abc
from typing import Generic, Literal, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxdif.core.arrays import ArrayT, logistic_pair

_Shares = Float[np.ndarray, "items categories"]

IMPOSSIBLE = -1e4
"""The log-probability of a category that an item lacks. It is finite, since 0 times it is 0."""
_LEAST_CHANCE = 1e-18
"""The floor on a probability. Its square, a second derivative's divisor, fits single precision."""
_PROBIT_TO_LOGIT = 1.702
_LEAST_VARIANCE = 0.05
_MOST_START_SLOPE = 2.5
"""The limits that keep starting values moderate, however extreme the item is."""


class ItemParts(NamedTuple, Generic[ArrayT]):
    """One item's parameters, or with leading axes those of many.

    Attributes
    ----------
    linear_predictor
        The slope times the trait, plus the effects of any covariates.
    intercepts
        The intercept of each step from a category to the next.
    asymptotes
        The logits of the lower and the upper asymptote, if the test has any item with them. The
        upper one may be absent, and is then 1.
    valid
        The categories that the item has.
    """

    linear_predictor: Float[ArrayT, "*batch nodes"]
    intercepts: Float[ArrayT, "*batch steps"]
    asymptotes: Float[ArrayT, "*batch ends"]
    valid: Bool[ArrayT, "*batch categories"]

    # mypy cannot check the `self` of a NamedTuple that is generic in a constrained type.
    def logits(self) -> Float[ArrayT, "*batch nodes steps"]:  # type: ignore[misc]
        return self.linear_predictor[..., None] + self.intercepts[..., None, :]


class StartingValues(NamedTuple):
    """The starting values of some items' slopes and intercepts."""

    slopes: Float[np.ndarray, " items"]
    intercepts: Float[np.ndarray, "items steps"]


class ItemModel(eqx.Module):
    """An item response model: a kind of curve, and the constraints on it that go by a name.

    Attributes
    ----------
    takes_ratings
        True if an item may have more than two categories.
    slope
        The constraint on the slopes: each item has its own, all share one, or it is 1.
    asymptotes
        The number of asymptotes that are estimated: none, the lower one, or both.
    """

    name: str = eqx.field(static=True)
    takes_ratings: bool = eqx.field(static=True, default=False)
    slope: Literal["own", "common", "one"] = eqx.field(static=True, default="own")
    asymptotes: int = eqx.field(static=True, default=0)

    @property
    def curve(self) -> str:
        """The name of the curve, whatever the model's constraints. Saved results hold it."""
        return type(self).__name__.lower()

    @property
    def has_ordered_intercepts(self) -> bool:
        """True if two intercepts meet, and do not diverge, when no answer lies between them."""
        return False

    @abc.abstractmethod
    def log_probabilities(
        self, item: ItemParts[ArrayT]
    ) -> Float[ArrayT, "*batch nodes categories"]:
        """Return log-probabilities that are always finite, and `IMPOSSIBLE` where not valid."""

    @abc.abstractmethod
    def start(self, shares: _Shares, r: Float[np.ndarray, " items"]) -> StartingValues:
        """Return starting values from the answers' shares and the item-trait correlations r."""


def _log_logistic(logit: ArrayT) -> ArrayT:
    """Return log(1 / (1 + exp(-logit))), without overflow."""
    xp = logit.__array_namespace__()
    positive = logit.real > 0
    return xp.where(positive, 0, logit) - xp.log1p(xp.exp(xp.where(positive, -logit, logit)))


class Adjacent(ItemModel):
    """Muraki's partial credit model: log P(k) / P(k - 1) = a θ + d_k. A binary item is a 2PL."""

    def log_probabilities(
        self, item: ItemParts[ArrayT]
    ) -> Float[ArrayT, "*batch nodes categories"]:
        xp = item.linear_predictor.__array_namespace__()
        logits = item.logits()
        if logits.shape[-1] == 1:
            wrong = _log_logistic(-logits)
            return xp.concat([wrong, wrong + logits], axis=-1)
        totals = xp.cumsum(logits, axis=-1)
        totals = xp.concat([xp.zeros_like(totals[..., :1]), totals], axis=-1)
        totals = xp.where(item.valid[..., None, :], totals, IMPOSSIBLE)
        totals -= totals.real.max(axis=-1, keepdims=True)
        return totals - xp.log(xp.exp(totals).sum(axis=-1, keepdims=True))

    def start(self, shares: _Shares, r: Float[np.ndarray, " items"]) -> StartingValues:
        k = np.arange(shares.shape[1])
        mean = shares @ k
        sd = np.sqrt(np.maximum(shares @ k**2 - mean**2, _LEAST_VARIANCE))

        # As in discriminant analysis: normal traits within categories give these adjacent logits.
        slopes = np.clip(r / ((1 - r**2) * sd), -_MOST_START_SLOPE, _MOST_START_SLOPE)
        log_odds = np.diff(np.log(np.maximum(shares, _LEAST_CHANCE)), axis=1)
        spread = slopes**2 * (1 - r**2)
        return StartingValues(slopes, log_odds - spread[:, None] * (k[1:] - 0.5 - mean[:, None]))


class Asymptotic(Adjacent):
    """A binary item with guessing c and slipping 1 - u: P(1) = c + (u - c) logistic(a θ + d)."""

    def log_probabilities(
        self, item: ItemParts[ArrayT]
    ) -> Float[ArrayT, "*batch nodes categories"]:
        xp = item.linear_predictor.__array_namespace__()
        logits = item.logits()
        knows, does_not = logistic_pair(logits[..., :1])
        right, wrong = logistic_pair(item.asymptotes[..., None, :])
        if item.asymptotes.shape[-1] == 1:
            chances = [wrong * does_not, right * does_not + knows]
        else:
            chances = [end[..., :1] * does_not + end[..., 1:] * knows for end in (wrong, right)]
        logs = xp.log(xp.maximum(xp.concat(chances, axis=-1), _LEAST_CHANCE))
        return xp.concat([logs, xp.full_like(logits[..., 1:], IMPOSSIBLE)], axis=-1)

    def start(self, shares: _Shares, r: Float[np.ndarray, " items"]) -> StartingValues:
        slopes, intercepts = super().start(shares, r)
        return StartingValues(slopes, intercepts - 0.5)  # some of the right answers are guesses


class Graded(ItemModel):
    """Samejima's graded response model: logit P(k or higher) = a θ + d_k, where the d_k fall."""

    @property
    def has_ordered_intercepts(self) -> bool:
        return True

    def log_probabilities(
        self, item: ItemParts[ArrayT]
    ) -> Float[ArrayT, "*batch nodes categories"]:
        xp = item.linear_predictor.__array_namespace__()
        intercepts = _falling(item.intercepts)
        logits = item._replace(intercepts=intercepts).logits()
        has_step = item.valid[..., None, 1:]

        # P(k) = P(k or higher) P(below k + 1) (1 - exp(d_{k+1} - d_k)), which loses no digits.
        reaches = _log_logistic(logits)
        stops_short = xp.where(has_step, reaches - logits, 0)
        width = -xp.expm1(intercepts[..., None, 1:] - intercepts[..., None, :-1])
        log_width = xp.where(has_step[..., 1:], xp.log(xp.maximum(width, _LEAST_CHANCE)), 0)
        middle = reaches[..., :-1] + stops_short[..., 1:] + log_width
        logs = xp.concat([stops_short[..., :1], middle, reaches[..., -1:]], axis=-1)
        return xp.where(item.valid[..., None, :], logs, IMPOSSIBLE)

    def start(self, shares: _Shares, r: Float[np.ndarray, " items"]) -> StartingValues:
        # As for a normal variable that is cut into categories, and has the loading r.
        residual_sd = np.sqrt(1 - r**2)
        below = np.cumsum(shares, axis=1)[:, :-1]
        log_odds = np.log(np.maximum(1 - below, _LEAST_CHANCE) / below)
        return StartingValues(_PROBIT_TO_LOGIT * r / residual_sd, log_odds / residual_sd[:, None])


def _falling(intercepts: Float[ArrayT, "*batch steps"]) -> Float[ArrayT, "*batch steps"]:
    """Return the running minimum, so crossed intercepts give an empty category, not a negative."""
    xp = intercepts.__array_namespace__()
    ordered = [intercepts[..., 0]]
    for step in range(1, intercepts.shape[-1]):
        current = intercepts[..., step]
        ordered.append(xp.where(current.real < ordered[-1].real, current, ordered[-1]))
    return xp.stack(ordered, axis=-1)


MODELS: dict[str, ItemModel] = {
    model.name: model
    for model in (
        Adjacent("Rasch", slope="one"),
        Adjacent("1PL", slope="common"),
        Adjacent("2PL"),
        Asymptotic("3PL", asymptotes=1),
        Asymptotic("4PL", asymptotes=2),
        Adjacent("GPCM", takes_ratings=True),
        Adjacent("PCM", takes_ratings=True, slope="common"),
        Graded("GRM", takes_ratings=True),
    )
}
CURVES = {model.curve: model for model in MODELS.values()}
FOR_RATINGS = tuple(name for name, model in MODELS.items() if model.takes_ratings)
