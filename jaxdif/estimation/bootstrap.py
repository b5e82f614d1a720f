"""The parametric bootstrap of regressions on cell counts."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from jaxdif.estimation.regressions import Regressions

_BATCH_ENTRIES = 1 << 23
"""The counts that are drawn and refitted at once."""


def refit(
    fits: Regressions,
    parameters: Float[np.ndarray, "fits parameters"],
    which: Int[np.ndarray, " some"],
    replicates: int,
    seed: int,
) -> tuple[Float[np.ndarray, "some replicates parameters"], Int[np.ndarray, " some"]]:
    """Redraw each cell's answers from the fitted curve, and refit all replicates as one batch.

    Gives the replicates' estimates, and how many of each fit's were separated or did not converge.
    """
    table = fits.table[which]
    people = fits.counts[table].sum(axis=-1).astype(np.int64)
    probabilities = fits.family.probabilities(fits.curves(parameters)[which], fits.x[table])
    # Every fit has its own copy of one stream, so neither its place nor the batches change a draw.
    generators = [np.random.default_rng(seed) for _ in which]

    batch = max(_BATCH_ENTRIES // probabilities.size, 1)
    estimates = []
    troubled = np.zeros(len(which), int)
    for first in range(0, replicates, batch):
        size = min(batch, replicates - first)
        counts = [
            generator.multinomial(n, p, (size, *n.shape))
            for generator, n, p in zip(generators, people, probabilities)
        ]
        source = np.repeat(which, size)
        jobs = np.arange(len(source))
        redrawn = dataclasses.replace(
            fits,
            x=fits.x[fits.table[source]],
            counts=np.concatenate(counts),
            table=jobs,
            layout=fits.layout.take(source),
        )
        best = redrawn.solve(jobs, parameters[source])
        estimates.append(best.parameters.reshape(len(which), size, -1))
        troubled += (best.separated | ~best.converged).reshape(len(which), size).sum(axis=1)
    return np.concatenate(estimates, axis=1), troubled
