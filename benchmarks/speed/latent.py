"""Latent models on simulated surveys and item banks, beside a NumPy calibration without errors.

The generators and that baseline are in the shared folder's ``yardsticks``.
"""

import functools
import subprocess
import sys

import jaxdif
from benchmarks.measure import SHARED, alternating, clock, line, once, peak_memory, relative

LONG = ["person", "item", "answer"]


def calibrate(answers):
    fit = jaxdif.calibrate(answers, "group", long=LONG)
    fit.tidy()
    return fit.loglik


def ml1(answers):
    return jaxdif.ml1(answers, "group", long=LONG).tidy()


def beside_the_baseline(name, answers, scale):
    ours = functools.partial(calibrate, answers)
    theirs = functools.partial(scale.baseline, answers)
    first = once(ours)
    seconds, baseline = alternating(ours, theirs)
    line(f"calibrate, {name}", f"warm {clock(seconds)}, first call {clock(first)}")
    relative("NumPy, without standard errors", seconds, baseline)
    line("  our log-likelihood less NumPy's", f"{ours() - theirs():.5f}")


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
    seconds, of_a_tenth = alternating(lambda: calibrate(large), lambda: calibrate(small), rounds=3)
    relative(f"warm {clock(seconds)}; a tenth of the people", seconds, of_a_tenth)


def main():
    if not (SHARED / "yardsticks").exists():
        line("latent", "skipped: ../shared/yardsticks is absent")
        return
    sys.path.insert(0, str(SHARED / "yardsticks"))
    import scale

    if "growth" in sys.argv:
        growth(scale)
        return
    survey, _ = scale.survey()
    beside_the_baseline("40 groups x 2,000 people x 120 items", survey, scale)
    first = once(lambda: ml1(survey))
    seconds, calibration = alternating(lambda: ml1(survey), lambda: calibrate(survey), rounds=3)
    line("ml1, the same", f"warm {clock(seconds)}, first call {clock(first)}")
    relative("calibrate", seconds, calibration)
    beside_the_baseline("100,000 people x 30 of 3,000 items", scale.bank()[0], scale)
    subprocess.run([sys.executable, "-m", __spec__.name, "growth"], check=True)


main()
