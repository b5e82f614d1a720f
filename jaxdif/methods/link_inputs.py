"""Read and check what linking is given: tables of item parameters, testlets and the points of comparison."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.core import link_methods
from jaxdif.data import frames
from jaxdif.errors import InputError, between, listing
from jaxdif.results.calibration import Calibration

_LEAST_COMMON = 3


class Scale(NamedTuple):
    """One calibration. ``table`` has a row for each item and step; ``sampling`` is the covariance of (log a, b)."""

    table: pd.DataFrame
    sampling: np.ndarray | None
    has_slopes: bool
    people: int


def read_scale(name: Any, given: Any) -> Scale:
    calibration = given if isinstance(given, Calibration) else None
    frame = calibration.tidy().query("status == 'ok'") if calibration else frames.as_frame(given)
    frame = frame.set_index("item") if "item" in frame else frame
    frame = frame[frame["status"] == "ok"] if "status" in frame else frame
    if not frame.index.is_unique:
        raise InputError(
            f"{name!r} lists {listing(frame.index[frame.index.duplicated()].unique())} more than once. Item "
            "names must be unique."
        )
    steps = ["b"] if "b" in frame else [f"b{k}" for k in range(1, limits.CATEGORIES) if f"b{k}" in frame]
    if not steps:
        raise InputError(
            f"{name!r} has no column b of difficulties. Give a frame indexed by item, with the columns a "
            "and b."
        )

    def column(label: str, default: float) -> np.ndarray:
        return (
            frames.numbers(frame[label].rename_axis("item"), "an item parameter")
            if label in frame
            else np.full(len(frame), default)
        )

    a, b = column("a", 1.0), np.stack([column(step, np.nan) for step in steps], axis=1)
    if (bad := ~(a > 0) | np.isnan(b[:, 0])).any():
        raise InputError(
            f"{name!r} has a slope that is not positive, or a missing parameter, for "
            f"{listing(frame.index[bad])}. Rescore a reverse-keyed item, or leave it out."
        )
    item, step = np.nonzero(~np.isnan(b))
    columns = {"a": a[item], "b": b[item, step], "c": column("c", 0.0)[item], "u": column("u", 1.0)[item]}
    table = (
        frame.iloc[item]
        .assign(**columns)
        .set_axis(pd.MultiIndex.from_arrays([frame.index[item], step], names=["item", "step"]))
    )
    sampling = None
    if calibration:
        labels = [(frame.index[j], parameter) for j, k in zip(item, step) for parameter in ("a", steps[k])]
        sampling = calibration.covariance("irt").loc[labels, labels].to_numpy()
    elif "se_b" in frame:
        se_a, se_b, cov = column("se_a", 0.0), column("se_b", 0.0), column("cov_ab", 0.0)
        if (bad := ~((se_a >= 0) & (se_b >= 0) & (np.abs(cov) <= se_a * se_b * (1 + 1e-9)))).any():
            raise InputError(
                f"{name!r} has missing or impossible standard errors for {listing(frame.index[bad])}."
            )
        blocks = np.array([[se_a**2, cov], [cov, se_b**2]])
        sampling = np.einsum("abi,ij->iajb", blocks, np.eye(len(a))).reshape(2 * len(a), -1)
    if sampling is not None:
        to_log = np.c_[1 / a[item], np.ones(len(item))].ravel()
        sampling = sampling * np.outer(to_log, to_log)
    return Scale(table, sampling, "a" in frame, sum(calibration.groups.values()) if calibration else 0)


def units(testlets: Any, scales: list[Scale], items: pd.Index) -> np.ndarray:
    """Each row's independent unit: its testlet, or else its item."""
    if testlets is None:
        return pd.factorize(items)[0]
    if frames.is_name(testlets):
        columns = [scale.table[testlets].droplevel("step") for scale in scales if testlets in scale.table]
        if not columns:
            raise InputError(
                f"No table has a column {testlets!r}. Give testlets as a mapping from item to testlet."
            )
        testlets = pd.concat(columns)
    elif isinstance(testlets, pd.DataFrame):
        testlets = testlets.set_index(frames.names("column", "item", testlets.columns)).iloc[:, 0]
    elif not isinstance(testlets, Mapping | pd.Series):
        testlets = frames.column(scales[0].table, "testlets", testlets).droplevel("step")
    given = pd.Series(testlets).dropna().groupby(level=0)
    if (torn := given.nunique() > 1).any():
        raise InputError(f"The tables put {listing(torn.index[torn])} in different testlets.")
    known = given.first().to_dict()
    if not known.keys() & set(items):
        raise InputError("testlets names none of the items.")
    return pd.factorize(pd.Series([(item in known, known.get(item, item)) for item in items]))[0]


def tuning(keywords: Mapping[str, Any], scales: list[Scale]) -> Any:
    power, theta, density, share = map(np.asarray, link_methods.default_tuning())
    if keywords.get("theta") is not None:
        theta = frames.numbers(pd.Series(keywords["theta"], name="theta"), "a point")
        density = np.ones(len(theta))
    if keywords.get("theta_weights") is not None:
        density = frames.numbers(pd.Series(keywords["theta_weights"], name="theta_weights"), "a weight")
    if (
        len(theta) != len(density)
        or not (density >= 0).all()
        or np.count_nonzero(density) < 2
        or np.isnan(theta).any()
    ):
        raise InputError(
            "theta needs two or more points, and theta_weights one weight of at least zero for each."
        )
    if all(people := [scale.people for scale in scales]):
        share = np.asarray(np.mean(people[1:]) / (people[0] + np.mean(people[1:])))
    arrays: Any = (
        np.asarray(between("power", keywords.get("power", float(power)), 0, 2 + 1e-9)),
        theta,
        density,
        share,
    )
    return link_methods.Tuning(*arrays)


def check_links(
    names: list[Any],
    parents: tuple[int, ...],
    present: np.ndarray,
    items: pd.Index,
    unit: np.ndarray,
    joint: bool,
) -> None:
    for child, parent in enumerate(parents, 1):
        common = present[child] & (present.sum(axis=0) > 1 if joint else present[parent])
        if (count := items[common].nunique()) < _LEAST_COMMON:
            broken = "The chain is broken: " if parents != (0,) * len(parents) else ""
            raise InputError(
                f"{broken}{names[child]!r} has {count} common items with "
                f"{'the others' if joint else repr(names[parent])}, but a link needs at least "
                f"{_LEAST_COMMON}. Items are matched by name."
            )
        if len(set(unit[common])) < 2:
            raise InputError(
                f"The common items of {names[child]!r} lie in one testlet, but a linking error needs two or "
                "more."
            )
