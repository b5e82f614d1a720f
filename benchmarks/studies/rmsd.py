"""The bias, the error rate and the intervals of `rmsd`, on simulated data from another model.

python -m benchmarks.studies.rmsd
"""

import dataclasses
import warnings

import numpy as np
import pandas as pd

import jaxdif
from benchmarks.studies.known_truth import Truth

SETS = 100
TIMES_AS_MANY = 100
"""A cell's true RMSD is taken from a sample so much larger."""
TESTS = {
    "6 groups of 100, 20 binary items": {"sizes": (100,) * 6},
    "6 groups of 500, 20 binary items": {"sizes": (500,) * 6},
    "2 groups of 500, 20 binary items": {"sizes": (500,) * 2},
    "6 groups of 300, 10 ratings": {"sizes": (300,) * 6, "items": 10, "rated": 10},
}


def cells(data):
    return jaxdif.rmsd(data, "group", purify=True).contrasts()


def main():
    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)
    for label, design in TESTS.items():
        truth = Truth(**design)
        for item, sign in enumerate([-1, 1]):
            truth.give(item, sign * (0.6 if truth.rated else 2.5))
        last = len(truth.sizes) - 1
        with_dif = [("Q0", last), ("Q1", last)]
        tables = pd.concat([cells(truth.draw()) for _ in range(SETS)])

        larger = dataclasses.replace(truth, sizes=tuple(TIMES_AS_MANY * n for n in truth.sizes))
        larger.slopes, larger.places = truth.slopes, truth.places
        true = cells(larger.draw()).loc[with_dif, "rmsd_corrected"]
        shifted = tables[tables.index.isin(with_dif)].join(true.rename("true"))
        fair = tables.drop(["Q0", "Q1"], level="item")
        covered = shifted["true"].between(shifted["rmsd_low"], shifted["rmsd_high"])
        print(
            f"{label:<35}fair: RMSD {fair.rmsd.mean():.3f}, corrected "
            f"{fair.rmsd_corrected.mean():.3f}, p < .05 {np.mean(fair.p_value < 0.05):.1%}, "
            f"flagged {fair.dif.mean():.1%}; with DIF: true {true.mean():.3f}, RMSD "
            f"{shifted.rmsd.mean():.3f}, corrected {shifted.rmsd_corrected.mean():.3f}, covered "
            f"{covered.mean():.1%}, flagged {shifted.dif.mean():.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
