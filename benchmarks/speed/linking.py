"""A batch of replications of log-mean-mean linking with its four errors, beside a NumPy loop."""

import jax
import numpy as np

from benchmarks.measure import timed, versus, warm
from benchmarks.studies.linking import ERRORS, batch, replications
from jaxdif import core


def numpy_link(first, second):
    s = np.mean(second[:, 0] - first[:, 0])
    return np.array([np.mean(first[:, 1] - np.exp(s) * second[:, 1]), np.exp(s)])


def numpy_errors(first, second):
    """The closed-form sandwich, from which the other two follow, and the jackknife by refitting."""
    n, (mean, sd) = len(first), numpy_link(first, second)
    f, e = second[:, 0] - first[:, 0] - np.log(sd), sd * second[:, 1] + mean - first[:, 1]
    sandwich = np.std([e + (mean - first[:, 1].mean()) * -f, sd * f], axis=1, ddof=1) / np.sqrt(n)
    refits = np.array([numpy_link(first[keep], second[keep]) for keep in ~np.eye(n, dtype=bool)])
    return sandwich, np.sqrt((n - 1) / n * ((refits - [mean, sd]) ** 2).sum(axis=0))


def main():
    jax.config.update("jax_enable_x64", True)
    for items in (10, 20, 40, 80):
        data = replications(np.random.default_rng(0), 40_000, items, (0.25, 0.25))
        ours = timed(
            f"40,000 replications of {items} items, four errors",
            lambda data=data: jax.block_until_ready(
                [batch(core.Linking(error=error), data) for error in ERRORS]
            ),
        )
        loop = warm(lambda data=data: [numpy_errors(*pair) for pair in data[:400]])
        versus("NumPy loop: 400 replications x 100", 100 * loop, ours)


main()
