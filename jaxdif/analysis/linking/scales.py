"""One calibration that is to be linked, read from a result or from a user's table."""

import dataclasses
import functools

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import linalg

from jaxdif.aliases import Frame, Label
from jaxdif.errors import InputError, listing
from jaxdif.methods.latent.calibration import parameter_tables
from jaxdif.methods.latent.calibration.parameter_tables import imprecise_difficulties
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.latent.fit import UNDETERMINED_ERROR
from jaxdif.stats import status

Sampling = Float[np.ndarray, "2*rows 2*rows"]

NUMBER = "step number"
"""A column of `Scale.table`, named so as not to hide one of the user's."""


@dataclasses.dataclass(frozen=True)
class Scale:
    """A calibration's usable items.

    Attributes
    ----------
    table
        Indexed by item and step, with the columns a, b, c and u, and any others of the user's.
        The steps are counted from 0, and `NUMBER` is each one's own, as in b1, b2, ...
    vague
        The rows whose difficulty is too vague to link by.
    sampling
        The covariance of all rows' (log a, b), or None if they count as exact.
    has_slopes
        Whether the slopes were given, and not just taken as 1.
    people
        How many were calibrated. It is 0 for a table.
    categories
        Each item's labels. A table has none.
    models
        Each item's model, or None if a table does not tell.
    left_out
        The items that were not estimated soundly.
    """

    table: pd.DataFrame
    vague: Bool[np.ndarray, " rows"]
    sampling: Sampling | None
    has_slopes: bool
    people: int
    categories: dict[Label, list[Label]]
    models: dict[Label, str | None]
    left_out: list[Label]

    @functools.cached_property
    def step_numbers(self) -> dict[Label, list[int]]:
        """Those of each item, in the items' order."""
        found: dict[Label, list[int]] = {}
        for (item, _), number in zip(self.table.index, self.table[NUMBER]):
            found.setdefault(item, []).append(number)
        return found


def read_scale(name: Label, given: Calibration | Frame) -> Scale:
    everything = parameter_tables.by_item(given)
    frame = _usable(name, everything).rename_axis("item")
    table = _by_step(name, frame)

    if isinstance(given, Calibration):
        columns = ["b" if "b" in frame else f"b{number}" for number in table[NUMBER]]
        items = table.index.get_level_values("item")
        labels = [(item, parameter) for item, b in zip(items, columns) for parameter in ("a", b)]
        sampling = given.covariance("irt").loc[labels, labels].to_numpy()
        categories = dict(zip(given._about.items, given._about.categories))
        people = sum(given.groups.values())
    else:
        sampling = _given_covariance(name, frame) if "se_b" in frame else None
        categories = {}
        people = 0
    if sampling is not None:  # from a to log a, by the delta method
        factor = np.c_[1 / table["a"].replace(0, np.inf), np.ones(len(table))].ravel()
        sampling = sampling * np.outer(factor, factor)
    left_out = everything.index.difference(frame.index, sort=False).tolist()
    models = dict(zip(frame.index, parameter_tables.models(given, frame)))
    return Scale(table, _vague(frame), sampling, "a" in frame, people, categories, models, left_out)


def _vague(frame: pd.DataFrame) -> Bool[np.ndarray, " rows"]:
    has_step = ~np.isnan(parameter_tables.by_step(frame, "b", "an item parameter"))
    errors = parameter_tables.by_step(frame, "se_b", "an item parameter")
    return imprecise_difficulties(_column(frame, "a", 1.0), _column(frame, "se_a", 0.0), errors)[
        has_step
    ]


def _column(frame: pd.DataFrame, name: str, default: float) -> np.ndarray:
    return parameter_tables.column(frame, name, "an item parameter", default)


def _usable(name: Label, frame: pd.DataFrame) -> pd.DataFrame:
    """The items that were estimated soundly."""
    if frame.index.nlevels > 1:
        raise InputError(
            f"{name!r} must be indexed by item alone. Select one group, as in table.loc[group]."
        )
    if "status" in frame:
        # An item that some group lacks is as good as any, if the others determine it.
        determined = frame.filter(regex="^se_[ad]").max(axis=1) < UNDETERMINED_ERROR
        partly_given = (frame["status"] == status.NOT_GIVEN) & determined
        frame = frame[(frame["status"] == status.OK) | partly_given]
    if not frame.index.is_unique:
        repeated = frame.index[frame.index.duplicated()].unique()
        raise InputError(
            f"{name!r} lists {listing(repeated)} more than once. Item names must be unique."
        )
    return frame


def _by_step(name: Label, frame: pd.DataFrame) -> pd.DataFrame:
    """The checked parameters, with a row for each difficulty."""
    if frame.filter(regex=r"^b\d*$").columns.empty:
        raise InputError(
            f"{name!r} has no column b of difficulties. Give a frame indexed by item, with the "
            "columns a and b."
        )
    a = _column(frame, "a", 1.0)
    b = parameter_tables.by_step(frame, "b", "an item parameter")
    has_step = ~np.isnan(b)
    incomplete = np.isnan(a) | ~has_step.any(axis=1)
    if incomplete.any():
        raise InputError(
            f"{name!r} has a missing parameter for {listing(frame.index[incomplete])}. Add it, or "
            "leave the item's row out."
        )
    c = np.nan_to_num(_column(frame, "c", 0.0), nan=0.0)
    u = np.nan_to_num(_column(frame, "u", 1.0), nan=1.0)
    impossible = ~((c >= 0) & (c < u) & (u <= 1))
    if impossible.any():
        raise InputError(
            f"{name!r} needs asymptotes with 0 <= c < u <= 1 for "
            f"{listing(frame.index[impossible])}."
        )

    item, column = np.nonzero(has_step)
    step = has_step.cumsum(axis=1)[has_step] - 1
    index = pd.MultiIndex.from_arrays([frame.index[item], step], names=["item", "step"])
    parameters = {"a": a[item], "b": b[has_step], "c": c[item], "u": u[item], NUMBER: column + 1}
    return frame.iloc[item].assign(**parameters).set_axis(index)


def _given_covariance(name: Label, frame: pd.DataFrame) -> Sampling:
    """The covariance of all (a, b) from a table's errors, which say nothing of pairs of items."""
    se_a = _column(frame, "se_a", 0.0)
    se_b = _column(frame, "se_b", 0.0)
    cov_ab = _column(frame, "cov_ab", 0.0)
    possible = (se_a >= 0) & (se_b >= 0) & (np.abs(cov_ab) <= se_a * se_b * (1 + 1e-9))
    if not possible.all():
        raise InputError(
            f"{name!r} has missing or impossible standard errors for "
            f"{listing(frame.index[~possible])}."
        )
    return linalg.block_diag(*np.c_[se_a**2, cov_ab, cov_ab, se_b**2].reshape(-1, 2, 2))


def standardised_scale(scale: Scale, calibration: Calibration) -> Scale:
    """The scale on which the calibration's own group is standard normal.

    It is not so already under the Rasch model, or with fixed items.
    """
    assert scale.sampling is not None
    trait = calibration.trait().iloc[0]
    sd = trait["sd"]
    b = (scale.table["b"].to_numpy() - trait["mean"]) / sd
    ones = np.ones(len(b))
    factor = np.c_[ones, ones / sd].ravel()

    # How all (log a, b) move with one standard error of the mean, and of the SD.
    with_mean = np.c_[np.zeros(len(b)), -ones].ravel() * trait["mean_error"] / sd
    with_sd = np.c_[ones, -b].ravel() * trait["sd_error"] / sd
    of_trait = np.outer(with_mean, with_mean) + np.outer(with_sd, with_sd)
    return dataclasses.replace(
        scale,
        table=scale.table.assign(a=scale.table["a"] * sd, b=b),
        sampling=scale.sampling * np.outer(factor, factor) + of_trait,
    )
