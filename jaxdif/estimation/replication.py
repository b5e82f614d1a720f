"""Regressions fitted again under each of a survey's replicate weights."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.core import solver
from jaxdif.estimation.regressions import Optima, Regressions


class ReplicateTables(NamedTuple):
    """Some replicates' data, each with the fit that it repeats."""

    fit: Int[np.ndarray, " tables"]
    x: Float[np.ndarray, "tables strata cells"]
    counts: Float[np.ndarray, "tables strata cells categories"]


def refit_replicates(
    fits: Regressions,
    parameters: Float[np.ndarray, "fits parameters"],
    batches: Iterable[ReplicateTables],
) -> Optima:
    """The optimum of every table, in order.

    Each starts from the full sample's estimate. That takes few steps, and where the likelihood has
    several maxima it stays with the one whose error is wanted.
    """
    found = []
    for fit, x, counts in batches:
        jobs = np.arange(len(fit))
        again = dataclasses.replace(
            fits, x=x, counts=counts, table=jobs, layout=fits.layout.take(fit), damping=solver.WARM
        )
        found.append(again.solve(jobs, parameters[fit]))
    return Optima(*(np.concatenate(field) for field in zip(*found)))
