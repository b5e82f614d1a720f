"""Read and check what linking is given: tables of item parameters, testlets and the points of comparison."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.analysis.latent.fit import WILD, tied_to_first
from jaxdif.core import link_methods
from jaxdif.data import frames
from jaxdif.errors import InputError, between, listing
from jaxdif.inference import status
from jaxdif.results.calibration import Calibration

_LEAST_COMMON = 3


class Scale(NamedTuple):
    """One calibration. ``table`` has a row for each item and step; ``sampling`` is the covariance of (log a, b).

    ``categories`` has each item's labels, which a table gives as None.
    """

    table: pd.DataFrame
    sampling: np.ndarray | None
    has_slopes: bool
    people: int
    categories: dict[Any, list[Any]]


def _usable(name: Any, given: Any) -> pd.DataFrame:
    """The items that were estimated soundly, by name."""
    frame = given.tidy() if isinstance(given, Calibration) else frames.as_frame(given)
    frame = frame.set_index("item") if "item" in frame else frame
    if frame.index.nlevels > 1:
        raise InputError(
            f"{name!r} must be indexed by item alone. Select one group, as in table.loc[group]."
        )
    if "status" in frame:
        determined = frame.filter(regex="^se_[ad]").max(axis=1) < WILD
        frame = frame[
            (frame["status"] == status.OK) | (frame["status"] == status.NOT_GIVEN) & determined
        ]
    if not frame.index.is_unique:
        raise InputError(
            f"{name!r} lists {listing(frame.index[frame.index.duplicated()].unique())} more than once. Item "
            "names must be unique."
        )
    return frame


def standardised(scale: Scale, given: Any) -> Scale:
    """The scale on which the calibration's own group is standard normal, as it is not for Rasch or fixed items."""
    if not isinstance(given, Calibration) or scale.sampling is None:
        return scale
    trait = given.trait().iloc[0]
    b = (scale.table["b"].to_numpy() - trait["mean"]) / trait["sd"]
    factor = np.tile([1, 1 / trait["sd"]], len(b))
    # How (log a, b) move with one error of the mean, and of the SD.
    moves = (
        np.array(
            [
                np.c_[0 * b, -np.ones(len(b))].ravel() * trait["mean_error"],
                np.c_[np.ones(len(b)), -b].ravel() * trait["sd_error"],
            ]
        )
        / trait["sd"]
    )
    return scale._replace(
        table=scale.table.assign(a=scale.table["a"] * trait["sd"], b=b),
        sampling=scale.sampling * np.outer(factor, factor) + moves.T @ moves,
    )


def read_scale(name: Any, given: Any) -> Scale:
    calibration, frame = given if isinstance(given, Calibration) else None, _usable(name, given)
    steps = (
        ["b"]
        if "b" in frame
        else [f"b{k}" for k in range(1, limits.CATEGORIES) if f"b{k}" in frame]
    )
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
    c, u = (
        np.nan_to_num(column(label, absent), nan=absent)
        for label, absent in (("c", 0.0), ("u", 1.0))
    )
    if (bad := ~((c >= 0) & (c < u) & (u <= 1))).any():
        raise InputError(
            f"{name!r} needs asymptotes with 0 <= c < u <= 1 for {listing(frame.index[bad])}."
        )
    item, step = np.nonzero(~np.isnan(b))
    columns = {"a": a[item], "b": b[item, step], "c": c[item], "u": u[item]}
    table = (
        frame.iloc[item]
        .assign(**columns)
        .set_axis(pd.MultiIndex.from_arrays([frame.index[item], step], names=["item", "step"]))
    )
    sampling = None
    if calibration:
        labels = [
            (frame.index[j], parameter) for j, k in zip(item, step) for parameter in ("a", steps[k])
        ]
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
    categories = {item: [None] * (count + 1) for item, count in zip(frame.index, np.bincount(item))}
    if calibration:
        categories = {
            item: own
            for item, own in zip(calibration._about.items, calibration._about.categories)
            if item in categories
        }
    return Scale(
        table,
        sampling,
        "a" in frame,
        sum(calibration.groups.values()) if calibration else 0,
        categories,
    )


def check_steps(scales: list[Scale]) -> None:
    """Steps are matched by their place, so only an item's highest categories may be absent from a calibration."""
    for first, second in itertools.combinations((scale.categories for scale in scales), 2):
        pairs = {item: (own, second[item]) for item, own in first.items() if item in second}
        if unlike := [
            item
            for item, (x, y) in pairs.items()
            if (len(x) != len(y) if None in (x[0], y[0]) else x[: len(y)] != y[: len(x)])
        ]:
            raise InputError(
                f"The categories of {listing(unlike)} differ between the calibrations, so their steps "
                "cannot be matched. Merge categories, or leave these items out."
            )


def units(testlets: Any, scales: list[Scale], items: pd.Index) -> np.ndarray:
    """Each row's independent unit: its testlet, or else its item."""
    if testlets is None:
        return pd.factorize(items)[0]
    if frames.is_name(testlets):
        columns = [
            scale.table[testlets].droplevel("step") for scale in scales if testlets in scale.table
        ]
        if not columns:
            raise InputError(
                f"No table has a column {testlets!r}. Give testlets as a mapping from item to testlet."
            )
        testlets = pd.concat(columns)
    elif isinstance(testlets, pd.DataFrame):
        if len(testlets.columns) < 2:
            raise InputError(
                "A table of testlets needs the column item, and one with each item's testlet."
            )
        testlets = testlets.set_index(frames.names("column", "item", testlets.columns)).iloc[:, 0]
    elif not isinstance(testlets, Mapping | pd.Series):
        testlets = frames.column(
            pd.DataFrame(index=list(scales[0].categories)), "testlets", testlets
        )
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
        density = frames.numbers(
            pd.Series(keywords["theta_weights"], name="theta_weights"), "a weight"
        )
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
    if joint and not (reached := tied_to_first(present)).all():
        raise InputError(
            f"No chain of common items ties {names[reached.argmin()]!r} to {names[0]!r}. Items are matched "
            "by name."
        )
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
