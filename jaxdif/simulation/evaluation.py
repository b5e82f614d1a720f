"""Evaluate one result against the truth of its simulation."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from jaxdif.aliases import Label
from jaxdif.data.frames import THETA
from jaxdif.methods._shared.batches import Attempt
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.latent.result import LatentResult
from jaxdif.results.base import ItemResult, about_of, coefficient_rows_of, table_of
from jaxdif.results.dif import DIFResult
from jaxdif.results.trait import trait_of
from jaxdif.simulation.generators import Simulation
from jaxdif.simulation.result import DECISIONS, Performance, Shares
from jaxdif.stats import status

_TrueValues = dict[str, Float[np.ndarray, "groups items steps"]]
"""The true values of each kind of parameter, by its name in ``coef()``."""

_LEVEL = 0.95
"""The confidence level of the intervals whose coverage is counted."""
_CONVERGED = (status.OK, status.ANCHOR)
_UNBIASED_MEAN = ("ml1", "irt_lr", "calibrate")
"""The methods whose trait means have an interval that is meant to cover."""


def evaluate_result(attempt: Attempt, simulation: Simulation) -> Performance:
    """Return what one analysis adds to each rate. One that failed counts as flagging nothing."""
    result = attempt.result
    rates = _decisions(result, simulation) | {"warned": _share(bool(attempt.warnings), 1)}
    if result is None:
        return {"shares": {DECISIONS: rates}, "error": str(attempt.error)}
    return {"shares": {DECISIONS: rates, **_estimates(result, simulation)}}


def _share(part: float, whole: float) -> tuple[float, float]:
    return float(part), float(whole)


def _rate(events: np.ndarray) -> tuple[float, float]:
    return _share(events.sum(), events.size)


def _item_rows(items: Iterable[Label], simulation: Simulation) -> Int[np.ndarray, " items"]:
    """Return these items' rows in the truth. A dict finds a few labels faster than an index."""
    row_of = {item: position for position, item in enumerate(simulation.truth.index.tolist())}
    return np.array([row_of[item] for item in items], int)


def _decisions(result: ItemResult | None, simulation: Simulation) -> Shares:
    truth = simulation.truth["dif"].to_numpy()
    if result is None:
        has_dif = truth
        statuses = np.full(len(truth), "failed")
    else:
        has_dif = truth[_item_rows(about_of(result).items, simulation)]
        statuses = table_of(result)["status"]
    converged = np.isin(statuses, _CONVERGED)
    diverged = statuses == status.SEPARATED
    shares = {
        "converged": _rate(converged),
        "diverged": _rate(diverged),
        "failed": _rate(~converged & ~diverged),
    }
    if result is not None and not isinstance(result, DIFResult):
        return shares  # a calibration or a fit decides nothing

    flags = np.zeros(len(truth), bool) if result is None else table_of(result)["dif"]
    tested = statuses != status.ANCHOR
    fair = tested & ~has_dif
    biased = tested & has_dif
    false_flags = flags[fair].sum()
    shares["size"] = _rate(flags[fair])
    shares["power"] = _rate(flags[biased])
    shares["fdr"] = _share(false_flags / max(flags.sum(), 1), 1)
    shares["fwer"] = _share(false_flags > 0, 1)
    if result is not None:
        # Each pair of a DIF and a fair item counts 1 if it is in the right order, and half if tied.
        evidence = _evidence(result)
        order = np.sign(np.subtract.outer(evidence[biased], evidence[fair]))
        shares["auc"] = _rate((order + 1) / 2)
    return shares


def _evidence(result: DIFResult) -> np.ndarray:
    """Return a number that rises with the evidence of DIF, and is 0 for an untested item."""
    p_value = table_of(result)["p_value"]
    if np.isnan(p_value).all():
        return np.nan_to_num(np.abs(table_of(result)["statistic"]))
    return np.nan_to_num(1 - p_value)


def _true_values(result: ItemResult, simulation: Simulation) -> _TrueValues:
    """Return the true values of what a method estimates, as far as there are any."""
    groups = len(simulation.trait)
    a, b, c, d = (simulation.parameters[name].to_numpy().reshape(groups, -1, 1) for name in "abcd")
    intercept = -a * (b + simulation.steps)
    gamma = intercept - intercept[:1]
    if isinstance(result, LatentResult | Calibration):
        with np.errstate(divide="ignore", invalid="ignore"):  # a slope may be zero
            zeta = np.log(a / a[:1])
        return {"a": a, "d": intercept, "c": c, "u": d, "gamma": gamma, "zeta": zeta}

    # A curve in a test score has no true coefficients: only one in the trait itself does.
    about = about_of(result)
    if "theta" not in (about.options.get("match"), about.options.get("formula")):
        return {}
    if THETA not in simulation.data:  # an estimated trait has a scale and an error of its own
        return {}
    if about.method == "fit" and groups == 1:
        return {"b:Intercept": intercept, "b:theta": a, "c:Intercept": c, "d:Intercept": d}
    if about.method == "logistic":
        reference = {"b0": intercept, "b1": a, "c": c, "d": d}
        return reference | {"b2": gamma, "b3": a - a[:1], "c_dif": c - c[:1], "d_dif": d - d[:1]}
    return {}


def _estimates(result: ItemResult, simulation: Simulation) -> dict[str, Shares]:
    """Return the accuracy of each kind of parameter, over the items whose fit converged."""
    about = about_of(result)
    truth = _true_values(result, simulation)
    groups = [0] if about.groups == ["all"] else about.groups
    # With other groups, another reference or covariates, the estimates are on a scale of their own.
    same_scale = groups == simulation.trait.index.tolist() and not about.options.get("covariates")
    if not truth or not same_scale:
        return {}

    coef = coefficient_rows_of(result, _LEVEL)
    item = _item_rows(coef.item, simulation)
    ok_items = _item_rows(about.items, simulation)[np.isin(table_of(result)["status"], _CONVERGED)]
    converged = np.isin(item, ok_items)
    group = np.array([label if label in groups else 0 for label in coef.group], int)
    step = np.array([(category or 1) - 1 for category in coef.category], int)
    estimates = np.column_stack([coef.estimate, coef.ci_low, coef.ci_high])

    shares = {}
    for name, values in truth.items():
        rows = converged & (coef.parameter == name)
        if rows.any():
            shares[name] = _accuracy(estimates[rows], values[group[rows], item[rows], step[rows]])
    focal_means = simulation.trait["mean"].to_numpy()[1:]
    evaluates_means = about.method in _UNBIASED_MEAN and len(focal_means) > 0
    if evaluates_means and isinstance(result, LatentResult | Calibration):
        means = np.column_stack([trait_of(result).mean, *trait_of(result).interval(_LEVEL)])
        shares["mean"] = _accuracy(means[1:], focal_means)
    return shares


def _accuracy(estimates: Float[np.ndarray, "estimates 3"], true: np.ndarray) -> Shares:
    """Return the terms of bias, RMSE and coverage, from estimates and their intervals' ends."""
    estimate, low, high = estimates.T
    error = estimate - true
    covered = (low <= true) & (true <= high)
    return {"bias": _rate(error), "rmse": _rate(error**2), "coverage": _rate(covered)}
