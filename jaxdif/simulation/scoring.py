"""Hold one result against the truth of its simulation."""

from typing import Any

import numpy as np

from jaxdif.inference import status
from jaxdif.simulation.generators import Simulation

_LATENT = ("ml1", "irt_lr", "lasso", "lord", "raju", "calibrate")
_FIT_NAMES = {"b0": "b:Intercept", "b1": "b:theta", "c": "c:Intercept", "d": "d:Intercept"}
Shares = dict[str, tuple[Any, Any]]
"""For each rate, what one replication adds to its numerator and its denominator."""


def decisions(result: Any, simulation: Simulation) -> Shares:
    """The rates of one replication. ``result`` is None if the analysis failed, and then nothing is flagged."""
    truth = simulation.truth["dif"]
    table = {"status": np.full(len(truth), "failed")} if result is None else result._table
    dif = (truth if result is None else truth[result._about.items]).to_numpy()
    state = table["status"]
    fitted = np.isin(state, [status.OK, status.ANCHOR])
    diverged = state == status.SEPARATED
    shares = {
        "converged": (fitted.sum(), len(dif)),
        "diverged": (diverged.sum(), len(dif)),
        "failed": ((~fitted & ~diverged).sum(), len(dif)),
    }
    if result is not None and "dif" not in table:
        return shares
    tested = state != status.ANCHOR
    flags, clean, biased = table.get("dif", np.zeros(len(dif), bool)), tested & ~dif, tested & dif
    false = (flags & clean).sum()
    shares |= {"size": (false, clean.sum()), "power": ((flags & biased).sum(), biased.sum())}
    shares |= {"fdr": (false / max(flags.sum(), 1), 1), "fwer": (false > 0, 1)}
    if result is not None:
        evidence = (
            np.abs(table["statistic"]) if np.isnan(table["p_value"]).all() else 1 - table["p_value"]
        )
        order = np.sign(
            np.subtract.outer(np.nan_to_num(evidence[biased]), np.nan_to_num(evidence[clean]))
        )
        shares["auc"] = ((order + 1).sum() / 2, order.size)
    return shares


def _true_values(simulation: Simulation, method: str, on_trait: bool) -> dict[str, np.ndarray]:
    """By name, the true values of what a method estimates, as groups by items by steps."""
    groups = len(simulation.trait)
    a, b, c, d = simulation.parameters[list("abcd")].to_numpy().T.reshape(4, groups, -1, 1)
    intercept = -a * (b + simulation.steps)
    if method in _LATENT:
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                "a": a,
                "d": intercept,
                "c": c,
                "u": d,
                "gamma": intercept - intercept[:1],
                "zeta": np.log(a / a[:1]),
            }
    if not on_trait:  # a curve in a test score has no true coefficients
        return {}
    own = {"b0": intercept, "b1": a, "c": c, "d": d}
    if method == "fit":
        return {_FIT_NAMES[name]: values for name, values in own.items()} if groups == 1 else {}
    differences = dict(
        zip(("b2", "b3", "c_dif", "d_dif"), (values - values[:1] for values in own.values()))
    )
    return own | differences if method == "logistic" else {}


def estimates(result: Any, simulation: Simulation) -> dict[str, Shares]:
    """Each parameter's error, squared error and coverage, over the items whose status is "ok"."""
    options = result._about.options
    truth = _true_values(
        simulation, result._about.method, "theta" in (options.get("match"), options.get("formula"))
    )
    groups = [0] if result._about.groups == ["all"] else result._about.groups
    # With other groups, another reference or covariates, the estimates are on a scale of their own.
    if not truth or groups != simulation.trait.index.tolist() or options.get("covariates"):
        return {}
    coef, sound = result.coef(), result.tidy()["status"].isin([status.OK, status.ANCHOR])
    coef = coef[coef["item"].isin(sound.index[sound])]
    item = simulation.truth.index.get_indexer(coef["item"])
    group, step = (
        np.array([g if g in groups else 0 for g in coef["group"]], int),
        np.array([(k or 1) - 1 for k in coef["category"]], int),
    )
    parts = {}
    for name, values in truth.items():
        rows = (coef["parameter"] == name).to_numpy()
        parts[name] = (
            coef[["estimate", "ci_low", "ci_high"]].to_numpy()[rows],
            values[group[rows], item[rows], step[rows]],
        )
    if result._about.method in ("ml1", "irt_lr", "calibrate"):
        focal = simulation.trait["mean"][1:]
        parts["mean"] = (
            result.trait().loc[focal.index, ["mean", "ci_low", "ci_high"]].to_numpy(),
            focal.to_numpy(),
        )
    shares = {}
    for name, (found, true) in parts.items():
        error, covered = found[:, 0] - true, (found[:, 1] <= true) & (true <= found[:, 2])
        if len(true):
            shares[name] = {
                "bias": (error.sum(), len(true)),
                "rmse": ((error**2).sum(), len(true)),
                "coverage": (covered.sum(), len(true)),
            }
    return shares
