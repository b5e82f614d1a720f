"""Coverage of linking errors in the 48 cells of the paper's Tables 2 and 3, and other designs."""

import functools
import itertools

import jax
import numpy as np
import pandas as pd
from scipy import special, stats

import jaxdif
from benchmarks.measure import DATA, line
from jaxdif import core

A = np.array([0.73, 1.25, 1.20, 1.47, 0.97, 1.38, 1.05, 1.14, 1.15, 0.67])
B = np.array([-1.31, 1.44, -1.20, 0.10, 0.10, -0.74, 1.48, -0.61, 0.82, -0.07])
TRUTH = np.array([-0.2, 0.9])
ERRORS = ("jackknife", "esw", "osw", "bosw")
SHAPES = ("normal", "t4", "mixture")


def bank(items):
    return np.tile(np.c_[np.log(A), B], (items // 10, 1))


def seen_by(items, mean, sd):
    return np.stack([items[..., 0] + np.log(sd), (items[..., 1] - mean) / sd], axis=-1)


def effects(rng, size, shape="normal"):
    """DIF effects of variance 1 from a normal copula with correlation 0.3."""
    z = rng.standard_normal((*size, 2))
    z[..., 1] = 0.3 * z[..., 0] + np.sqrt(1 - 0.3**2) * z[..., 1]
    grid = np.sinh(np.linspace(-5, 5, 4001))
    if shape == "t4":
        return np.interp(z, special.ndtri(stats.t.cdf(grid, 4)), grid) / np.sqrt(2)
    if shape == "mixture":
        return np.interp(
            z, special.ndtri(0.95 * special.ndtr(grid) + 0.05 * special.ndtr(grid / 3)), grid
        ) / np.sqrt(1.4)
    return z


@functools.partial(jax.jit, static_argnums=0)
def batch(linking, items, present=None, unit=None):
    """Estimates and linking errors of the last target, for ``items`` by replication and scale."""

    def one(items):
        linked = core.link_parameters(linking, core.link_scales(items, present, unit))
        return linked.estimate[-1], linked.linking[-1].diagonal() ** 0.5

    return jax.lax.map(one, items, batch_size=250)


def replications(rng, count, items, taus, shape="normal"):
    second = seen_by(bank(items) + np.array(taus) * effects(rng, (count, items), shape), *TRUTH)
    return np.stack([np.broadcast_to(bank(items), second.shape), second], axis=1)


def printed():
    """The paper's coverage by parameter, cell, shape and error; None without its text."""
    path = DATA.parent / "papers" / "linking.md"
    if not path.exists():
        return None
    words = path.read_text().split("## Table 2.")[1].split("\n")
    rates = [float(word) for word in words if len(word.strip()) == 4 and word.strip()[2] == "."]
    return np.reshape(rates, (2, 16, 3, 4))


def coverage():
    rng, cells = (
        np.random.default_rng(0),
        list(itertools.product((0.01, 0.25), (0.25, 0.5), (10, 20, 40, 80))),
    )
    rates, at_two = np.empty((2, 2, 16, 3, 4))
    for (c, (*taus, items)), (s, shape) in itertools.product(enumerate(cells), enumerate(SHAPES)):
        data = replications(rng, 40_000, items, taus, shape)
        for e, error in enumerate(ERRORS):
            estimate, errors = batch(core.Linking(error=error), data)
            for table, z in ((rates, 1.96), (at_two, 2)):
                table[:, c, s, e] = 100 * np.mean(np.abs(estimate - TRUTH) < z * errors, axis=0)
    index = pd.MultiIndex.from_tuples(
        [(p, *cell) for p in ("mean", "sd") for cell in cells],
        names=["", "tau_a", "tau_b", "items"],
    )
    print(
        pd.DataFrame(rates.reshape(32, -1), index, pd.MultiIndex.from_product([SHAPES, ERRORS]))
        .round(1)
        .to_string()
    )
    line(
        "largest gap between BOSW and ESW",
        f"{np.abs(rates[..., 3] - rates[..., 1]).max():.2f} points",
    )
    if (paper := printed()) is not None:
        for table, z in ((rates, 1.96), (at_two, 2)):
            gaps = (table - paper)[..., :2]
            line(
                f"jackknife and ESW less the paper, with z = {z}",
                f"mean {gaps.mean():.2f}, largest {np.abs(gaps).max():.2f}, over 1: "
                f"{(np.abs(gaps) > 1).sum()} of {gaps.size}",
            )


def designs():
    """The mean estimated error over the simulated SD, for (mean, sd), with 40 items a link."""
    rng = np.random.default_rng(0)

    def dif(items, scale=1.0):
        return scale * np.array([0.15, 0.3]) * effects(rng, (4000, items))

    def show(label, linking, *scales, **layout):
        estimate, errors = batch(linking, np.stack(np.broadcast_arrays(*scales), axis=1), **layout)
        line(f"{label}, {linking.error}", np.round(errors.mean(axis=0) / estimate.std(axis=0), 3))

    early, late, everything = np.arange(60) < 40, np.arange(60) >= 20, np.ones(60, bool)
    for error in ("bosw", "esw", "jackknife"):
        grouped = bank(40) + dif(40) + dif(10).repeat(4, axis=1)
        show(
            "10 testlets of 4",
            core.Linking(error=error),
            bank(40),
            seen_by(grouped, *TRUTH),
            unit=np.arange(40) // 4,
        )
        second = bank(60) + dif(60)
        waves = bank(60), seen_by(second, 0.3, 1.2), seen_by(second + dif(60), 0.8, 0.9)
        show(
            "chain",
            core.Linking(error=error, parents=(0, 1)),
            *waves,
            present=np.array([early, everything, late]),
        )
        before, after, country = bank(80) + dif(80, 0.5), bank(80) + dif(80, 0.5), dif(80)
        scales = before, seen_by(before + country + dif(80, 0.5), -0.3, 0.8)
        scales += seen_by(after, 0.2, 1.2), seen_by(after + country + dif(80, 0.5), 0.1, 1.1)
        present = np.repeat([np.arange(80) < 60, np.arange(80) >= 20], 2, axis=0)
        show(
            "trend",
            core.Linking(error=error, parents=(0, 0, 2), trend=True),
            *scales,
            present=present,
        )
    for name in (
        "haebara",
        "robust_haebara",
        "stocking_lord",
        "robust",
        "mean_mean",
        "mean_sigma",
        "fixed",
        "concurrent",
    ):
        show(
            name, core.Linking(core.LinkMethod(name)), bank(40), seen_by(bank(40) + dif(40), *TRUTH)
        )


def total_error(count=400):
    """From responses: 1,000 people a group, 40 items, separate calibrations."""
    rng, rows = np.random.default_rng(0), []

    def calibrated(items):
        logit = np.exp(items[:, 0]) * (rng.standard_normal((1000, 1)) - items[:, 1])
        return jaxdif.calibrate(rng.logistic(size=logit.shape) < logit)

    for _ in range(count):
        focal = seen_by(bank(40) + np.array([0.15, 0.3]) * effects(rng, (40,)), *TRUTH)
        rows.append(
            jaxdif.link(calibrated(bank(40)), calibrated(focal)).tidy()[["estimate", "total_error"]]
        )
    estimate, error = np.moveaxis(rows, -1, 0)
    line(
        f"total error, {count} pairs of calibrations",
        np.round(error.mean(axis=0) / estimate.std(axis=0), 3),
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    coverage()
    designs()
    total_error()
