"""The parametric bootstrap of regressions on cell counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxdif import limits
from jaxdif.errors import InputError
from jaxdif.runtime.progress import progress

if TYPE_CHECKING:
    from jaxdif.stats.regression.fitting import Regressions

_BATCH_ENTRIES = 1 << 23
"""The number of counts that are drawn and refitted at once."""


def check_draws(tests: int, cells: int, draws: int) -> None:
    """Refuse too many draws from the ``cells``, which are the matching values of all groups."""
    if tests * cells * draws > limits.DRAWN_CELLS:
        raise InputError(
            f"{draws:,} draws for {tests:,} tests on {cells:,} matching values are "
            f"{tests * cells * draws:,} counts; the limit is {limits.DRAWN_CELLS:,}. "
            f"Lower n_boot to {limits.DRAWN_CELLS // (tests * cells):,} or less, pass fewer items, "
            "or round a matching variable of your own."
        )


def check_refits(tests: int, draws: int) -> None:
    """Refuse too many draws, where each of them is fitted anew."""
    if tests * draws > limits.REFITS:
        raise InputError(
            f"{draws:,} draws for {tests:,} tests are {tests * draws:,} fits; the limit is "
            f"{limits.REFITS:,}. Lower n_boot to {limits.REFITS // tests:,} or less."
        )


def refit_bootstrap(
    fits: Regressions,
    parameters: Float[np.ndarray, "fits parameters"],
    which: Int[np.ndarray, " chosen"],
    replicates: int,
    seed: int,
) -> tuple[Float[np.ndarray, "chosen replicates parameters"], Int[np.ndarray, " chosen"]]:
    """Redraw each cell's answers from the fitted curve, and refit all replicates as one batch.

    Return the replicates' estimates, and each fit's number of separated or unconverged ones.
    """
    table = fits.table[which]
    people = fits.counts[table].sum(axis=-1).astype(np.int64)
    occupied = np.count_nonzero(people, axis=(1, 2))
    check_draws(len(np.unique(table)), int(occupied.mean()), replicates)
    probabilities = fits.family.probabilities(fits.curves(parameters)[which], fits.x[table])
    # Every fit has its own copy of one stream, so neither its place nor the batches change a draw.
    generators = [np.random.default_rng(seed) for _ in which]

    batch = max(_BATCH_ENTRIES // probabilities.size, 1)
    estimates = []
    failures = np.zeros(len(which), int)
    with progress("Bootstrap", replicates) as advance:
        for first in range(0, replicates, batch):
            size = min(batch, replicates - first)
            counts = [
                generator.multinomial(n, p, (size, *n.shape))
                for generator, n, p in zip(generators, people, probabilities)
            ]
            fit = np.repeat(which, size)
            best = fits.refit(fit, fits.x[fits.table[fit]], np.concatenate(counts), parameters)
            estimates.append(best.parameters.reshape(len(which), size, -1))
            failures += (best.separated | ~best.converged).reshape(len(which), size).sum(axis=1)
            advance(size)
    return np.concatenate(estimates, axis=1), failures
