"""What the checks of the data cost, and what it costs to complete the scores of omitted items."""

import statistics
from unittest import mock

import numpy as np

import jaxdif
from benchmarks.measure import line, once, relative, shared, simulated, timed, warm
from jaxdif.data.checks import pipeline

PAIRS = 300


def cost_of_checks(data, group):
    """The median ratio of calls with and without the checks. Taking turns, they share the noise."""

    def call():
        return jaxdif.logistic(data, group).tidy()

    ratios = []
    for _ in range(PAIRS):
        checked = once(call)
        with mock.patch.object(pipeline, "about_answers", lambda *_, **__: []):
            ratios.append(checked / once(call))
    return statistics.median(ratios)


def main():
    if (gmat := shared("gmat.csv")) is not None:
        ratio = cost_of_checks(gmat.drop(columns="criterion"), "group")
        line("logistic, gmat.csv", f"warm {ratio:.3f} times the call without the checks")

    data = simulated(500_000, 20)
    items = data.drop(columns="group").astype(float)
    with_gaps = items.mask(np.random.default_rng(0).random(items.shape) < 0.05)
    label = "logistic, 500,000 x 20, 5% omitted"
    omitted = timed(label, lambda: jaxdif.logistic(with_gaps, data["group"]).tidy())
    relative("nothing omitted", omitted, warm(lambda: jaxdif.logistic(items, data["group"]).tidy()))


main()
