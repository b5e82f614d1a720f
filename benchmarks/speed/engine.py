"""The engine: large batches, a straggler, both cores, a continuous score, single precision."""

import dataclasses
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxdif
from benchmarks.measure import clock, line, once, simulated, timed, warm
from jaxdif.core import regression
from jaxdif.runtime import settings
from jaxdif.stats.regression.search import fit_nested


def fits_of(data, **keywords):
    """The fits and starts behind a 4PL analysis: all full models, and then all null models."""
    analysis = jaxdif.logistic.__wrapped__(data, "group", model="4PL", **keywords).analysis
    model = analysis.test.model
    fits = model.fits(analysis.tabulate(), analysis.test.procedure)
    return fits.regressions, model.first_parameters(fits)


def batches():
    fits, start = fits_of(simulated(2000, 20))
    # Counts below zero leave the first item's loss without a minimum, so its fit runs out of steps.
    counts = np.concatenate([-fits.counts[:1], fits.counts[1:]])
    fits, sound = dataclasses.replace(fits, counts=counts), np.flatnonzero(fits.table > 0)
    few, many = np.resize(sound, 120), np.resize(sound, 100_000)
    small = timed("120 fits", lambda: fits.solve(few, start[few])) / 120
    large = timed("100,000 fits", lambda: fits.solve(many, start[many]))
    line("  for each fit", f"{large * 10:.0f} µs, against {small * 1e6:.0f} µs among 120")
    cpu, wall = time.process_time(), once(lambda: fits.solve(many, start[many]))
    line("  cores busy", f"{(time.process_time() - cpu) / wall:.2f}")
    mixed = np.r_[0, many[1:]]
    steps = fits.solve(mixed[:1], start[:1]).steps[0]
    ratios = [
        once(lambda: fits.solve(mixed, start[mixed])) / once(lambda: fits.solve(many, start[many]))
        for _ in range(3)
    ]
    line(f"  with one fit that takes {steps} steps", f"{np.median(ratios):.2f} times as long")


def continuous():
    made = jaxdif.simulate(100_000, 10, model="4PL", observed_trait=0)
    fits, start = fits_of(made.data.rename(columns={"theta": "trait"}), match="trait")
    with jax.enable_x64(True):
        problem = jax.tree.map(lambda a: jnp.asarray(a[0]), fits.problems(np.arange(1)))

        def bare(problem, point):
            return jnp.sum(
                problem.counts
                * fits.family.losses(regression.curves(problem.design, point), problem.x)
            )

        passes = (
            jax.jit(bare),
            jax.jit(lambda problem, point: regression.objective(fits.family, problem)(point)),
        )
        unit, newton = (
            warm(lambda f=f: jax.block_until_ready(f(problem, start[0]))) for f in passes
        )
    line("continuous score, 100,000 people: bare log-likelihood pass", clock(unit))
    line("  with gradient and Hessian", f"{clock(newton)}: {newton / unit:.1f} bare passes")
    fit = warm(lambda: fit_nested(fits, start, multimodal=True)) / len(start)
    line(
        "  a whole fit, with its search for other optima",
        f"{clock(fit)}: {fit / unit:.1f} bare passes",
    )
    whole = warm(
        lambda: jaxdif.logistic(made.data, "group", model="4PL", match="theta").tidy()
    ) / len(start)
    line("  the same from DataFrame to tidy()", f"{clock(whole)}: {whole / unit:.1f} bare passes")


def precision():
    for people in (2000, 200_000):
        data = simulated(people, 20)
        for name, keywords in (
            ("logistic", {}),
            ("logistic", {"model": "4PL"}),
            ("nonparametric", {}),
            ("ml1", {}),
        ):
            single, double = (
                getattr(jaxdif, name)(data, "group", dtype=dtype, **keywords).tidy()
                for dtype in ("float32", "float64")
            )
            gap = (single["p_value"] - double["p_value"]).abs().max()
            line(
                f"float32, {name} {keywords.get('model', '')}, {people:,} people",
                f"largest change in a p-value {gap:.1e}",
            )


def parts():
    data = simulated(200_000, 20).assign(country=np.arange(200_000) % 200)
    timed(
        "by=, 200 countries of 1,000 x 20, 4PL",
        lambda: jaxdif.logistic(data, "group", model="4PL", by="country").tidy(),
    )


line("devices", str(jax.local_devices()))
with settings.configured(settings.Settings()):
    batches()
    continuous()
precision()
parts()
