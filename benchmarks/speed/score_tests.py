"""`audit` beside a calibration, on simulated data.

The generators are in the shared folder's ``yardsticks``.
"""

import numpy as np

import jaxdif
from benchmarks.measure import LONG, YARDSTICKS, alternating, clock, line, once, relative, yardstick


def beside_a_calibration(name, answers, shifts):
    def audit():
        return jaxdif.audit(answers, "group", long=LONG).tidy()

    def calibrate():
        return jaxdif.calibrate(answers, "group", long=LONG).tidy()

    tables = []
    first = once(lambda: tables.append(audit()))
    calibrate()
    seconds, calibration = alternating(audit, calibrate, rounds=2)
    line(f"audit, {name}", f"warm {clock(seconds)}, first call {clock(first)}")
    relative("calibrate", seconds, calibration)

    table = tables[0].reset_index()
    is_named = (table["verdict"] == "review").to_numpy()
    differs = (shifts != shifts[0])[table["group"], table["item"]]
    found, false = np.mean(is_named[differs]), np.mean(~differs[is_named])
    line("  cells that differ from the reference", f"{found:.1%} named; {false:.1%} of those false")


def main():
    if not YARDSTICKS.exists():
        line("score_tests", "skipped: ../shared/yardsticks is absent")
        return
    scale = yardstick("scale")

    beside_a_calibration("40 groups x 2,000 people x 120 items", *scale.survey())
    beside_a_calibration("100,000 people x 30 of 3,000 items", *scale.bank())


main()
