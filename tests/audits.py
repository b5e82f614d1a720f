"""Audits to show, made without fitting anything."""

import dataclasses

import numpy as np
import pandas as pd

import jaxdif
from jaxdif.irt.model.traits import Distributions
from jaxdif.methods.audit.result import AuditResult, index_of
from jaxdif.methods.impact.curves import NODES, ExpectedScoreCurves
from jaxdif.methods.impact.result import Impact
from jaxdif.results.base import Lazy
from tests.support import ROOT

SAVED = ROOT / "tests" / "storage" / "saved" / "format2"


def saved_audit():
    """Binary Q1 to Q5 and ratings Q6 to Q8, by gender, learner (booleans) and year (0, 1, 2).

    Q1 and Q6 are harder for men. Year 2 was not given Q4, and everyone gets Q5 right.
    """
    return jaxdif.load(SAVED / "audit.json")


def renamed(result, names):
    """With other names for some items."""

    def with_names(own):
        items = [names.get(item, item) for item in own._about.items]
        return dataclasses.replace(own, _about=dataclasses.replace(own._about, items=items))

    parts = {grouping: with_names(own) for grouping, own in result._results.items()}
    rows = [(*labels, names.get(item, item)) for *labels, item in result._table.index]
    table = result._table.set_axis(index_of(rows, result._table.index.names))
    return dataclasses.replace(with_names(result), _table=table, _results=parts)


def made_up(like, groupings, effects, checks=(), items=None, **columns):
    """An audit of these effects, by focal group and item, each with a standard error of 0.2."""
    items = items or [f"Q{number}" for number in range(effects.shape[1])]
    part = next(iter(like._results.values()))
    parts = {}
    for name, groups in groupings.items():
        about = dataclasses.replace(
            part._about, items=items, groups=groups, sizes=[500] * len(groups), effect="ETS delta"
        )
        parts[name] = dataclasses.replace(part, _about=about)

    rows = [(name, g, item) for name, own in groupings.items() for g in own[1:] for item in items]
    effect = effects.ravel()
    size = np.abs(effect)
    table = {
        "verdict": np.select([size >= 1, size > 0.67], ["review", "undecided"], "negligible"),
        "effect": effect,
        "std_error": 0.2,
        "ci_low": effect - 0.39,
        "ci_high": effect + 0.39,
        "effect_class": np.select([size >= 1.5, size >= 1], ["C", "B"], "A"),
        "n": 500,
        "status": "ok",
        "crossing": size,
        "limit": 1.0,
        "mh_class": "A",
        "n_needed": 1500.0,
    }
    index = index_of(rows, ["grouping", "group", "item"])
    about = dataclasses.replace(about, title="DIF audit", notes=[])
    return AuditResult(about, pd.DataFrame(table | columns, index), list(checks), parts)


def with_impact(shifts, groups, std_error=0.05, slopes=1.5, exposure=1.0):
    """An audit by "country" of 2PL items, with standard normal traits.

    In the reference every item has the slope 1.5 and the intercept 0. The focal groups' intercepts
    are the ``shifts``, by group and item, and an item is to be reviewed from a shift of 0.5. The
    gap has the same error at every ability.
    """
    focal, items = shifts.shape
    coefficients = np.zeros((1 + focal, items, 2))
    coefficients[0, :, 0] = 1.5
    coefficients[1:, :, 0] = slopes
    coefficients[1:, :, 1] = shifts
    curves = ExpectedScoreCurves(
        models=["2PL"] * items,
        points=np.tile([0.0, 1.0], (items, 1)),
        items=coefficients,
        trait=Distributions.normal(np.zeros(1 + focal), np.zeros(1 + focal)),
        exposure=np.full((1 + focal, items), exposure),
        people=np.full(1 + focal, 500.0),
        constant=0.0,
    )
    covariance = np.full((focal, len(NODES), len(NODES)), std_error**2)
    impact = Impact(curves, np.ones(items, bool), covariance, np.zeros(focal))
    result = made_up(saved_audit(), {"country": groups}, 2 * shifts)
    part = dataclasses.replace(result._results["country"], _impact=Lazy.of(impact))
    options = result._about.options | {"groups": "country"}
    about = dataclasses.replace(result._about, options=options)
    return dataclasses.replace(result, _about=about, _results={"country": part})
