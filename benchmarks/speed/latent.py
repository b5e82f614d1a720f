"""Latent models on simulated surveys: `ml1` beside a calibration, and how a calibration grows.

The generator is in the shared folder's ``yardsticks``.
"""

import subprocess
import sys

import jaxdif
from benchmarks.measure import (
    LONG,
    YARDSTICKS,
    alternating,
    clock,
    line,
    once,
    peak_memory,
    relative,
    yardstick,
)


def calibrate(answers):
    return jaxdif.calibrate(answers, "group", long=LONG).tidy()


def ml1(answers):
    return jaxdif.ml1(answers, "group", long=LONG).tidy()


def growth(scale):
    """Run in a process of its own, so that its peak is that of this survey."""
    large, _ = scale.survey(80, 6000, 180)
    generated = peak_memory()
    first = once(lambda: calibrate(large))
    line(
        "calibrate, 80 groups x 6,000 people x 180 items",
        f"first call {clock(first)}, process peak {peak_memory():.2f} GB "
        f"({generated:.2f} GB to generate the data)",
    )
    small, _ = scale.survey(80, 600, 180)
    calibrate(small)
    seconds, of_a_tenth = alternating(lambda: calibrate(large), lambda: calibrate(small), rounds=2)
    relative(f"warm {clock(seconds)}; a tenth of the people", seconds, of_a_tenth)


def main():
    if not YARDSTICKS.exists():
        line("latent", "skipped: ../shared/yardsticks is absent")
        return
    scale = yardstick("scale")

    if "growth" in sys.argv:
        growth(scale)
        return
    survey, _ = scale.survey()
    calibrate(survey)
    first = once(lambda: ml1(survey))
    seconds, calibration = alternating(lambda: ml1(survey), lambda: calibrate(survey), rounds=2)
    line("ml1, 40 x 2,000 x 120", f"warm {clock(seconds)}, first call {clock(first)}")
    relative("calibrate", seconds, calibration)
    subprocess.run([sys.executable, "-m", __spec__.name, "growth"], check=True)


main()
