"""4PL by maximum likelihood, from DataFrame to tidy(), beside difNLR and a per-item SciPy loop."""

import functools

import numpy as np
from scipy import optimize
from scipy.special import expit

import jaxdif
from benchmarks.measure import (
    allocated,
    in_r,
    line,
    once,
    relative,
    shared,
    simulated,
    timed,
    versus,
    warm,
)


def analyse(data, method="ml"):
    return jaxdif.logistic(data, "group", model="4PL", method=method).tidy()


def scipy_loop(data):
    """Both models of every item by L-BFGS-B on the people, with the analytic gradient."""
    items, group = data.drop(columns="group").to_numpy(), data["group"].to_numpy()
    x = items.sum(axis=1)
    x = (x - x.mean()) / x.std(ddof=1)

    def loss(parameters, y, member):
        b0, b1, c, d = (member @ parameters.reshape(-1, 4)).T
        up = expit(b0 + b1 * x)
        p = np.clip(c + (d - c) * up, 1e-12, 1 - 1e-12)
        slope = (d - c) * up * (1 - up)
        gradient = (p - y) / (p * (1 - p)) * np.array([slope, slope * x, 1 - up, up])
        return -np.log(np.where(y, p, 1 - p)).sum(), (gradient @ member).T.ravel()

    for y in items.T:
        for member in (np.ones((len(x), 1)), np.eye(2)[group]):
            bounds = member.shape[1] * [(None, None), (None, None), (0, 1), (0, 1)]
            optimize.minimize(
                loss,
                member.shape[1] * [0, 1, 0.1, 0.9],
                (y, member),
                "L-BFGS-B",
                True,
                bounds=bounds,
            )


def beside_peers(label, data):
    ours = timed(f"4PL by ML, {label}", lambda: analyse(data))
    call = "difNLR(Y, g, focal.name = 1, model = '4PL', method = 'mle')"
    versus("difNLR mle", in_r("difNLR", call, data.drop(columns="group"), data["group"]), ours)
    versus("SciPy L-BFGS-B, item by item", once(lambda: scipy_loop(data)), ours)
    return ours


def main():
    if (gmat := shared("gmat.csv")) is not None:
        gmat = gmat.drop(columns="criterion")
        beside_peers("gmat.csv", gmat)
        for method in ("em", "plf"):
            ours = timed(
                f"4PL by {method.upper()}, gmat.csv", functools.partial(analyse, gmat, method)
            )
            relative("ML", ours, warm(lambda: analyse(gmat)))
    beside_peers("20,000 x 40", simulated(20_000, 40))
    for dtype in ("int64", "float64", "int8"):
        data = simulated(1_000_000, 40, dtype=dtype)
        ours = timed(f"4PL by ML, 1,000,000 x 40, {dtype}", functools.partial(analyse, data))
        relative(
            "data.to_numpy().sum(axis=1)", ours, warm(lambda data=data: data.to_numpy().sum(axis=1))
        )
        extra = allocated(functools.partial(analyse, data)) / data.memory_usage().sum()
        line("  extra memory", f"{extra:.2f} times the input")


main()
