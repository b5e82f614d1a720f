"""`rmsd` and `impact()` on a simulated survey of 40 countries, beside a calibration of it.

The generator is in the shared folder's ``yardsticks``.
"""

import numpy as np

import jaxdif
from benchmarks.measure import LONG, YARDSTICKS, alternating, clock, line, once, relative, yardstick


def main():
    if not YARDSTICKS.exists():
        line("surveys", "skipped: ../shared/yardsticks is absent")
        return
    scale = yardstick("scale")

    answers, shifts = scale.survey()

    def rmsd():
        return jaxdif.rmsd(answers, "group", long=LONG, purify=True).contrasts()

    def calibrate():
        return jaxdif.calibrate(answers, "group", long=LONG).tidy()

    first = once(rmsd)
    calibrate()
    seconds, calibration = alternating(rmsd, calibrate, rounds=3)
    line("rmsd(purify=True), 40 x 2,000 x 120", f"warm {clock(seconds)}, first call {clock(first)}")
    relative("calibrate", seconds, calibration)

    is_flagged = rmsd()["dif"].unstack().to_numpy().T
    found, false = np.mean(is_flagged[shifts != 0]), np.mean(shifts[is_flagged] == 0)
    line("  shifted cells", f"{found:.1%} flagged; {false:.1%} of the flags false")
    seconds = once(jaxdif.audit(answers, "group", long=LONG).impact)
    line("impact() of its audit", clock(seconds))
    relative("calibrate", seconds, calibration)


main()
