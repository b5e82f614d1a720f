"""How many fair items the older methods flag, and how often they warn of it.

    python -m benchmarks.studies.false_alarms [METHOD ...]

The conditions and their generator are in the shared folder's ``yardsticks``.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxdif
from benchmarks.measure import SHARED, line

METHODS = ("mantel_haenszel", "logistic", "sibtest", "breslow_day", "nonparametric", "ml1")
TAKE_RATINGS = ("mantel_haenszel", "logistic", "ml1")
TWO_GROUPS_ONLY = ("sibtest", "breslow_day")
MOST_DATA_SETS = {"nonparametric": 10, "ml1": 20}
"""Of a condition, for the slow methods."""


def analyse(method, data, has_ratings):
    if method == "ml1":
        return jaxdif.ml1(data, "group", model="GPCM" if has_ratings else "2PL", n_draws=2000)
    if method == "logistic" and has_ratings:
        method = "ordinal"
    if method == "nonparametric":
        return jaxdif.nonparametric(data, "group", purify=True, n_boot=199, max_rounds=5)
    return getattr(jaxdif, method)(data, "group", purify=True)


def size_and_warnings(method, draw, data_sets, condition):
    """The share of fair items flagged, and of data sets that got the warning."""
    outcomes = []
    for seed in range(min(data_sets, MOST_DATA_SETS.get(method, data_sets))):
        result = analyse(method, draw(seed, **condition), "rated" in condition)
        flagged = result.tidy()["dif"].iloc[condition["n_dif"] :].mean()
        outcomes.append((flagged, any("Too many fair items" in note for note in result.notes)))
    return "{:.0%} / {:.0%}".format(*np.mean(outcomes, axis=0))


def suits(method, condition):
    if "rated" in condition:
        return method in TAKE_RATINGS
    return "groups" not in condition or method not in TWO_GROUPS_ONLY


def main():
    if not (SHARED / "yardsticks").exists():
        line("false alarms", "skipped: ../shared/yardsticks is absent")
        return
    sys.path.insert(0, str(SHARED / "yardsticks"))
    import verdicts

    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)
    table = pd.DataFrame("", list(verdicts.CONDITIONS), sys.argv[1:] or METHODS)
    for method in table:
        for name, (data_sets, condition) in verdicts.CONDITIONS.items():
            if suits(method, condition):
                table.loc[name, method] = size_and_warnings(
                    method, verdicts.draw, data_sets, condition
                )
    print(table.to_string())


if __name__ == "__main__":
    main()
