"""A batch of replications of log-mean-mean linking with its four errors."""

import jax
import numpy as np

from benchmarks.measure import timed
from benchmarks.studies.linking import ERRORS, batch, replications
from jaxdif import core


def main():
    jax.config.update("jax_enable_x64", True)
    data = replications(np.random.default_rng(0), 40_000, 40, (0.25, 0.25))
    timed(
        "40,000 replications of 40 items, four errors",
        lambda: jax.block_until_ready([batch(core.Linking(error=error), data) for error in ERRORS]),
    )


main()
