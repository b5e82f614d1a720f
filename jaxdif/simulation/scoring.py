"""Hold one result against the truth of its simulation."""

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.batches import Attempt
from jaxdif.inference import status
from jaxdif.results.by import ItemResult
from jaxdif.results.calibration import Calibration
from jaxdif.results.dif import DIFResult
from jaxdif.results.latent import LatentResult
from jaxdif.results.study import DECISIONS, Score, Shares
from jaxdif.simulation.generators import Simulation

_TrueValues = dict[str, Float[np.ndarray, "groups items steps"]]
"""By the name of a parameter in ``coef()``."""

_SOUND = (status.OK, status.ANCHOR)
_UNBIASED_MEAN = ("ml1", "irt_lr", "calibrate")
"""The methods whose trait means have an interval that is meant to cover."""


def score(attempt: Attempt, simulation: Simulation) -> Score:
    """What one analysis adds to each rate. One that failed counts as flagging nothing."""
    result = attempt.result
    rates = _decisions(result, simulation) | {"warned": _share(bool(attempt.warnings), 1)}
    if result is None:
        return {"shares": {DECISIONS: rates}, "error": str(attempt.error)}
    return {"shares": {DECISIONS: rates, **_estimates(result, simulation)}}


def _share(part: float, whole: float) -> tuple[float, float]:
    return float(part), float(whole)


def _rate(events: np.ndarray) -> tuple[float, float]:
    return _share(events.sum(), events.size)


def _decisions(result: ItemResult | None, simulation: Simulation) -> Shares:
    truth = simulation.truth["dif"]
    if result is None:
        has_dif = truth.to_numpy()
        statuses = np.full(len(truth), "failed")
    else:
        has_dif = truth[result._about.items].to_numpy()
        statuses = result._table["status"]
    converged = np.isin(statuses, _SOUND)
    diverged = statuses == status.SEPARATED
    shares = {
        "converged": _rate(converged),
        "diverged": _rate(diverged),
        "failed": _rate(~converged & ~diverged),
    }
    if result is not None and not isinstance(result, DIFResult):
        return shares  # a calibration or a fit decides nothing

    flags = np.zeros(len(truth), bool) if result is None else result._table["dif"]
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
    """A number that rises with the evidence of DIF, and is 0 for an untested item."""
    p_value = result._table["p_value"]
    if np.isnan(p_value).all():
        return np.nan_to_num(np.abs(result._table["statistic"]))
    return np.nan_to_num(1 - p_value)


def _true_values(result: ItemResult, simulation: Simulation) -> _TrueValues:
    """The true values of what a method estimates, as far as there are any."""
    groups = len(simulation.trait)
    a, b, c, d = simulation.parameters[list("abcd")].to_numpy().T.reshape(4, groups, -1, 1)
    intercept = -a * (b + simulation.steps)
    gamma = intercept - intercept[:1]
    if isinstance(result, LatentResult | Calibration):
        with np.errstate(divide="ignore", invalid="ignore"):  # a slope may be zero
            zeta = np.log(a / a[:1])
        return {"a": a, "d": intercept, "c": c, "u": d, "gamma": gamma, "zeta": zeta}

    # A curve in a test score has no true coefficients: only one in the trait itself does.
    about = result._about
    if "theta" not in (about.options.get("match"), about.options.get("formula")):
        return {}
    if about.method == "fit" and groups == 1:
        return {"b:Intercept": intercept, "b:theta": a, "c:Intercept": c, "d:Intercept": d}
    if about.method == "logistic":
        reference = {"b0": intercept, "b1": a, "c": c, "d": d}
        return reference | {"b2": gamma, "b3": a - a[:1], "c_dif": c - c[:1], "d_dif": d - d[:1]}
    return {}


def _estimates(result: ItemResult, simulation: Simulation) -> dict[str, Shares]:
    """Each kind of parameter's errors, over the items whose fit is sound."""
    about = result._about
    truth = _true_values(result, simulation)
    groups = [0] if about.groups == ["all"] else about.groups
    # With other groups, another reference or covariates, the estimates are on a scale of their own.
    same_scale = groups == simulation.trait.index.tolist() and not about.options.get("covariates")
    if not truth or not same_scale:
        return {}

    coef = result.coef()
    statuses = result.tidy()["status"]
    coef = coef[coef["item"].isin(statuses.index[statuses.isin(_SOUND)])]
    item = simulation.truth.index.get_indexer(coef["item"])
    group = np.array([label if label in groups else 0 for label in coef["group"]], int)
    step = np.array([(category or 1) - 1 for category in coef["category"]], int)
    found = coef[["estimate", "ci_low", "ci_high"]].to_numpy()

    shares = {}
    for name, values in truth.items():
        rows = (coef["parameter"] == name).to_numpy()
        if rows.any():
            shares[name] = _accuracy(found[rows], values[group[rows], item[rows], step[rows]])
    focal_means = simulation.trait["mean"][1:]
    scores_means = about.method in _UNBIASED_MEAN and len(focal_means) > 0
    if scores_means and isinstance(result, LatentResult | Calibration):
        means = result.trait().loc[focal_means.index, ["mean", "ci_low", "ci_high"]]
        shares["mean"] = _accuracy(means.to_numpy(), focal_means.to_numpy())
    return shares


def _accuracy(found: Float[np.ndarray, "estimates 3"], true: np.ndarray) -> Shares:
    """From the estimates with the ends of their intervals."""
    estimate, low, high = found.T
    error = estimate - true
    covered = (low <= true) & (true <= high)
    return {"bias": _rate(error), "rmse": _rate(error**2), "coverage": _rate(covered)}
