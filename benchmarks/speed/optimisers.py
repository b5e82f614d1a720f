"""The latent engine's two optimisers on the same models, which shows why it has both.

`calibrate` runs EM and Newton's method to the maximum. `irt_score` runs Levenberg-Marquardt on the
outer product of gradients, and stops where a test no longer gains.
"""

import functools
import warnings

import jaxdif
from benchmarks.measure import alternating, clock, line

MODELS = {"2PL": "normal", "3PL": "flexible"}
"""The defaults of `calibrate`, and those of `irt_score` for binary items."""


def compare(data, model, trait):
    keywords = {"model": model, "trait": trait}
    by_newton = functools.partial(jaxdif.calibrate, data, "group", **keywords)
    by_marquardt = functools.partial(jaxdif.irt_score, data, "group", purify=False, **keywords)
    newton, marquardt = by_newton(), by_marquardt()
    slow, quick = alternating(by_newton, by_marquardt, rounds=3)

    errors = [result.trait()["mean_error"].iloc[1] for result in (marquardt, newton)]
    line(
        f"{model}, {trait} trait, {len(data):,} x {data.shape[1] - 1}",
        f"EM and Newton {clock(slow)}, {slow / quick:.1f} times Levenberg-Marquardt, whose "
        f"log-likelihood is {marquardt.loglik - newton.loglik:+.2f} and whose error of the focal "
        f"mean is {errors[0] / errors[1]:.2f} times as large",
    )


def main():
    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)  # the 2PL misfits, on purpose
    for people in (500, 2000, 40_000):
        data, _ = jaxdif.simulate(people, 20, model="3PL", gap=0.5, seed=0)
        for model, trait in MODELS.items():
            compare(data, model, trait)


main()
