"""How many nodes a model needs, and whether they were enough."""

import numpy as np

from jaxdif.core import padding
from jaxdif.irt.model.coefficients import Coefficients
from jaxdif.irt.model.responses import Responses

NODE_COUNTS = (48, 72, 112, 176, 288, 448)
_COUNTS_FOR_TESTS = (24, 32, 48, 72, 112, 176)
_SPACING_FOR_TESTS = 1.5
_HARMLESS_WIDENING = 1.1
_FINEST_SPACING = 1.25
"""In posterior SDs. The trapezoid rule's relative error is then 2 exp(-2 π² / 1.25²), or 7e-6,
for the worst placed person.
"""
_ROUGH_REACH = 5.2
_TRIED_NODES = np.linspace(-3, 3, 13)
_NUDGE = 1e-4
_TRIED_GROUPS = 4
_TRIED_ITEMS = 1000
"""The grid is checked afterwards, so a guess from the widest groups and some items will do."""


def needed(responses: Responses, at: Coefficients) -> int:
    """The smallest grid that resolves the narrowest posterior."""
    spacing = _FINEST_SPACING * _narrowest_posterior(responses, at)
    return next((n for n in NODE_COUNTS if np.diff(standard(n))[0] <= spacing), NODE_COUNTS[-1])


def for_tests(responses: Responses, at: Coefficients) -> np.ndarray:
    """A coarse grid. A trait that lies on it is a model too, and a test needs no more."""
    spacing = _SPACING_FOR_TESTS * _narrowest_posterior(responses, at)
    fitting = (n for n in _COUNTS_FOR_TESTS if 2 * _ROUGH_REACH / (n - 1) <= spacing)
    return np.linspace(-_ROUGH_REACH, _ROUGH_REACH, next(fitting, _COUNTS_FOR_TESTS[-1]))


def refined(grid: np.ndarray, factor: float) -> np.ndarray:
    """A grid of `for_tests`, with about ``factor`` times as many nodes, but no fewer."""
    least = len(grid) * factor / _HARMLESS_WIDENING
    enough = (n for n in _COUNTS_FOR_TESTS if n >= max(least, len(grid)))
    return np.linspace(-_ROUGH_REACH, _ROUGH_REACH, next(enough, _COUNTS_FOR_TESTS[-1]))


def _narrowest_posterior(responses: Responses, at: Coefficients) -> float:
    """Its SD on the nodes' scale, where the test tells most."""
    all_items, items, trait = at
    widest = np.argsort(trait[:, 1])[-_TRIED_GROUPS:]
    every = padding.divide_up(items.shape[1], _TRIED_ITEMS)
    tried = np.arange(0, items.shape[1], every)
    standardised = all_items.family.standardised(items[widest][:, tried], trait[widest])
    item_set = all_items.take(tried)

    # An item's information is the variance of the slope of its log-probabilities.
    logs = item_set.log_probabilities(standardised, _TRIED_NODES)
    slopes = (item_set.log_probabilities(standardised, _TRIED_NODES + _NUDGE) - logs) / _NUDGE
    of_items = (np.exp(logs) * slopes**2).sum(axis=-1)
    sizes = np.maximum(np.bincount(responses.group, minlength=responses.groups), 1)
    answered = responses.counts[widest][:, tried].sum(axis=2) / sizes[widest, None]
    information = every * (answered[..., None] * of_items).sum(axis=1).max()
    return float(1 / np.sqrt(1 + information))


def rough(count: int) -> np.ndarray:
    """A narrower and somewhat coarser grid than that of ``count`` nodes, to get near with."""
    return np.linspace(-_ROUGH_REACH, _ROUGH_REACH, 2 * count // 3)


def standard(count: int) -> np.ndarray:
    """Equally spaced nodes. A finer grid is also a wider one."""
    return np.linspace(-1, 1, count) * min(5.5 + count / 64, 9.0)
