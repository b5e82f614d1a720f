"""How often the intervals of `impact()` cover, on simulated data from another model.

python -m benchmarks.studies.impact [METHOD ...] [--sets N]
"""

import argparse
import warnings

import numpy as np

import jaxdif
from benchmarks.studies.known_truth import Truth

TESTS = {
    "20 binary items, 2,000 a group": {"sizes": (2000, 2000)},
    "10 ratings, 1,000 a group": {"items": 10, "rated": 10},
}
# The first items' effects, as multiples of the limit of ETS's class A.
KINDS = {
    "no DIF": [],
    "one-sided": [-1.6, -1.6, -1.6],
    "cancelling": [-1.6, 1.6, -1.6, 1.6],
    "slight, one-sided": [-0.5, -0.5, -0.5],
}


def last_half(data):
    items = data.columns.drop("group")
    return list(items[len(items) // 2 :])


METHODS = {
    "audit": lambda data: jaxdif.audit(data, "group"),
    "anchored": lambda data: jaxdif.audit(data, "group", anchor=last_half(data)),
    "calibrate": lambda data: jaxdif.calibrate(
        data, "group", model="GRM" if data.Q0.max() > 1 else "3PL", anchor=last_half(data)
    ),
}


def one_set(method, design, sizes, seed):
    truth = Truth(seed=seed, **design)
    for item, size in enumerate(sizes):
        truth.give(item, size * (0.17 if truth.is_rated(item) else 1.0))
    passing = truth.items * (2 if truth.rated else 0.6)
    row = METHODS[method](truth.draw()).impact(passing).iloc[0]
    signed, unsigned = truth.impact()
    change = truth.pass_rate_change(passing)
    return (
        row.ci_low <= signed <= row.ci_high,
        row.unsigned_low <= unsigned <= row.unsigned_high,
        row.pass_rate_change_low <= change <= row.pass_rate_change_high,
        (row.signed - signed) / row.std_error,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS))
    parser.add_argument("--sets", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)
    for method in arguments.methods:
        for label, design in TESTS.items():
            for place, (kind, sizes) in enumerate(KINDS.items()):
                seeds = place * arguments.sets + np.arange(arguments.sets)
                *covered, z = np.transpose([one_set(method, design, sizes, own) for own in seeds])
                signed, unsigned, passes = np.mean(covered, axis=1)
                print(
                    f"{method:<20}{label:<32}{kind:<19}signed {signed:.1%}, unsigned "
                    f"{unsigned:.1%}, pass rate {passes:.1%}; z {z.mean():+.2f} ± {z.std():.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
