"""The quadrature over the trait: equally spaced nodes, and how many of them a model needs."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float

from jaxdif.core import padding
from jaxdif.irt.model.coefficients import LOG_SD, Coefficients
from jaxdif.irt.model.responses import Responses

_PRECISE_COUNTS = (48, 72, 112, 176, 288, 448)
_COARSE_COUNTS = (24, 32, 48, 72, 112, 176)
"""The numbers of nodes to choose from. They are few, since each needs a compiled program."""
_PRECISE_SPACING = 1.25
"""The widest spacing in posterior SDs. The trapezoid rule's relative error is then
2 exp(-2 π² / 1.25²), or 7e-6, for the worst placed person.
"""
_COARSE_SPACING = 1.5
_COARSE_REACH = 5.2
_HARMLESS_WIDENING = 1.1

_TRIED_NODES = np.linspace(-3, 3, 13)
_TRIED_GROUPS = 4
_TRIED_ITEMS = 1000
"""The most groups, widest first, and the most items from which the spacing is judged."""
_NUDGE = 1e-4


@dataclasses.dataclass(frozen=True)
class Quadrature:
    """The trapezoid rule on ``count`` nodes within ``reach`` of ``centre``, in the trait's SDs.

    The weights are the density of each group's trait; see `Coefficients.log_weights`.
    """

    count: int
    reach: float
    centre: float = 0.0

    @functools.cached_property
    def nodes(self) -> Float[np.ndarray, " nodes"]:
        return self.centre + np.linspace(-self.reach, self.reach, self.count)

    @property
    def spacing(self) -> float:
        return 2 * self.reach / (self.count - 1)

    @classmethod
    def precise(cls, count: int) -> "Quadrature":
        """Return the rule for maximum likelihood. One with more nodes also reaches further."""
        return cls(count, min(5.5 + count / 64, 9.0))

    @classmethod
    def precise_for(cls, responses: Responses, coefficients: Coefficients) -> "Quadrature":
        """Return the smallest `precise` rule that resolves the narrowest posterior."""
        rules = [cls.precise(count) for count in _PRECISE_COUNTS]
        widest = _PRECISE_SPACING * _narrowest_posterior(responses, coefficients)
        return next((rule for rule in rules if rule.spacing <= widest), rules[-1])

    @classmethod
    def coarse_for(cls, responses: Responses, coefficients: Coefficients) -> "Quadrature":
        """Return a coarse rule, which is enough for the score tests.

        A discrete trait on its nodes is a valid latent distribution, and needs no exact integral.
        """
        rules = [cls(count, _COARSE_REACH) for count in _COARSE_COUNTS]
        widest = _COARSE_SPACING * _narrowest_posterior(responses, coefficients)
        return next((rule for rule in rules if rule.spacing <= widest), rules[-1])

    def next_precise(self) -> "Quadrature | None":
        """Return the next finer `precise` rule, or None if this is the finest."""
        return next((self.precise(count) for count in _PRECISE_COUNTS if count > self.count), None)

    def refined(self, factor: float) -> "Quadrature":
        """Return a coarse rule with about ``factor`` times as many nodes, but no fewer."""
        least = self.count * max(factor / _HARMLESS_WIDENING, 1)
        enough = (count for count in _COARSE_COUNTS if count >= least)
        return Quadrature(next(enough, _COARSE_COUNTS[-1]), _COARSE_REACH)

    def rough(self) -> "Quadrature":
        """Return a narrower and somewhat coarser rule, for a warm start."""
        return Quadrature(2 * self.count // 3, _COARSE_REACH)

    def shifted(self) -> "Quadrature":
        """Return a wider rule with its nodes between these, which shows the error of this one."""
        return Quadrature(self.count, 1.05 * self.reach, self.centre + self.spacing / 2)


def _narrowest_posterior(responses: Responses, coefficients: Coefficients) -> float:
    """Return a posterior's SD on the scale of the nodes, where the test is most informative."""
    item_set, items, trait = coefficients
    widest = np.argsort(trait[:, LOG_SD])[-_TRIED_GROUPS:]
    every = padding.divide_up(items.shape[1], _TRIED_ITEMS)
    tried = np.arange(0, items.shape[1], every)
    excerpt = Coefficients(item_set.take(tried), items[widest][:, tried], trait[widest])

    # An item's information is the variance of its log-probabilities' derivative in the trait.
    logs = excerpt.log_probabilities(_TRIED_NODES)
    derivatives = (excerpt.log_probabilities(_TRIED_NODES + _NUDGE) - logs) / _NUDGE
    item_information = (np.exp(logs) * derivatives**2).sum(axis=-1)
    sizes = np.maximum(np.bincount(responses.group, minlength=responses.groups), 1)
    answered = responses.counts[widest][:, tried].sum(axis=2) / sizes[widest, None]
    information = every * (answered[..., None] * item_information).sum(axis=1).max()
    return float(1 / np.sqrt(1 + information))
