"""`irt_score` beside a NumPy prototype, and `audit` beside a calibration, on simulated data.

The generators and the prototype are in the shared folder's ``yardsticks``.
"""

import sys

import numpy as np

import jaxdif
from benchmarks.measure import SHARED, alternating, clock, line, once, relative, versus

LONG = ["person", "item", "answer"]


def beside_the_prototype(verdicts, condition, sets):
    """The number of steps varies with the data, so several data sets are timed together."""
    data = [verdicts.draw(seed, **verdicts.CONDITIONS[condition][1]) for seed in range(sets)]

    def ours():
        return [jaxdif.irt_score(own, "group").tidy() for own in data]

    first = once(ours)
    seconds, prototype = alternating(ours, lambda: [verdicts.prototype(own) for own in data])
    first -= seconds * (sets - 1) / sets
    line(f"irt_score, {len(data[0]):,} x 20", f"warm {clock(seconds / sets)}, first {clock(first)}")
    versus("the NumPy prototype", prototype / sets, seconds / sets)


def beside_a_calibration(name, answers, shifts):
    def audit():
        return jaxdif.audit(answers, "group", long=LONG).tidy()

    def calibrate():
        return jaxdif.calibrate(answers, "group", long=LONG).tidy()

    first = once(audit)
    calibrate()
    seconds, calibration = alternating(audit, calibrate, rounds=3)
    line(f"audit, {name}", f"warm {clock(seconds)}, first call {clock(first)}")
    relative("calibrate", seconds, calibration)

    table = audit().reset_index()
    is_named = (table["verdict"] == "review").to_numpy()
    differs = (shifts != shifts[0])[table["group"], table["item"]]
    found, false = np.mean(is_named[differs]), np.mean(~differs[is_named])
    line("  cells that differ from the reference", f"{found:.1%} named; {false:.1%} of those false")


def main():
    if not (SHARED / "yardsticks").exists():
        line("score_tests", "skipped: ../shared/yardsticks is absent")
        return
    sys.path.insert(0, str(SHARED / "yardsticks"))
    import scale
    import verdicts

    beside_the_prototype(verdicts, "plain", sets=8)
    beside_the_prototype(verdicts, "large", sets=2)
    beside_a_calibration("40 groups x 2,000 people x 120 items", *scale.survey())
    beside_a_calibration("100,000 people x 30 of 3,000 items", *scale.bank())


main()
