"""The true item parameters of a simulation, in every group."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.errors import InputError, check_int

ByGroup: TypeAlias = float | Sequence[float] | np.ndarray
"""One number for all focal groups, one for each of them, or one for every group."""
Items: TypeAlias = int | pd.DataFrame | Mapping[str, float | Sequence[float] | np.ndarray]
"""The number of items to draw, or their parameters."""
ItemDIF: TypeAlias = ByGroup | Mapping[str, ByGroup]
"""What the groups add to an item's b, or to the parameters named."""
DIF: TypeAlias = ItemDIF | Mapping[Label, ItemDIF]
"""One `ItemDIF` for the first few items, or one for each item named."""


class ItemParameters(NamedTuple):
    """The parameters of c + (d - c) * logistic(a * (θ - b - e θ² - f θ³ - g θ⁵)).

    a is the discrimination, b the difficulty, and c and d are the asymptotes. e, f and g bend a
    curve, which then need not be monotone. ``distractor`` is the logit of a nominal item's first
    wrong option against the other wrong ones.
    """

    a: Float[np.ndarray, "*batch"]
    b: Float[np.ndarray, "*batch"]
    c: Float[np.ndarray, "*batch"]
    d: Float[np.ndarray, "*batch"]
    e: Float[np.ndarray, "*batch"]
    f: Float[np.ndarray, "*batch"]
    g: Float[np.ndarray, "*batch"]
    distractor: Float[np.ndarray, "*batch"]


NAMES = ItemParameters._fields
"""The parameters' names, in the order of the axis "parameters"."""
_DEFAULTS = dict.fromkeys(NAMES, 0.0) | {"a": 1.0, "d": 1.0}
_DRAWN_RANGES = {"a": (0.8, 2.0), "b": (-1.5, 1.5), "c": (0.1, 0.25), "d": (0.85, 0.98)}
_DRAWN_BY_MODEL = {"3PL": ["a", "b", "c"], "4PL": ["a", "b", "c", "d"]}
"""The parameters that are drawn for a model. The other models have a and b."""
_ABSENT_BY_MODEL = {"GPCM": ["c", "d", "distractor"], "nominal": ["c", "d"]}
"""The parameters that a model lacks. The binary models lack only the distractor."""


def by_group(
    what: str, value: ByGroup, groups: int, reference: float
) -> Float[np.ndarray, " groups"]:
    """Return a number for each group. The first has ``reference``, unless one is given for it."""
    given = np.ravel(value)
    if given.dtype.kind in "if" and np.isfinite(given).all():
        values = given.astype(float)
    else:  # this is slower, but converts text and names what is wrong
        values = frames.numbers(pd.Series(given, name=what), what)
    if np.isnan(values).any() or len(values) not in (1, groups - 1, groups):
        raise InputError(
            f"{what} must be one number, or one for each group or each focal group, not {value!r}."
        )
    if groups > 1 and len(values) == groups:
        return values
    return np.append(reference, np.broadcast_to(values, groups - 1))


def _numbered_items(count: int) -> list[str]:
    return [f"Item{number}" for number in range(1, count + 1)]


def _drawn_items(rng: np.random.Generator, model: str, count: int) -> pd.DataFrame:
    # All four are drawn whatever the model, so that a seed gives every model the same b.
    lows, highs = zip(*_DRAWN_RANGES.values())
    drawn = rng.uniform(lows, highs, (count, len(_DRAWN_RANGES)))
    columns = dict(zip(_DRAWN_RANGES, drawn.T))
    if model == "Rasch":
        columns["a"][:] = 1
    elif model == "1PL":
        columns["a"][:] = columns["a"][0]
    used = {name: columns[name] for name in _DRAWN_BY_MODEL.get(model, ["a", "b"])}
    return pd.DataFrame(used, _numbered_items(count))


def _given_items(items: pd.DataFrame | Mapping[str, object]) -> pd.DataFrame:
    if isinstance(items, Mapping):
        lists = [frames.as_list(values) for values in items.values() if not frames.is_name(values)]
        if len({len(values) for values in lists}) != 1:
            raise InputError(
                "A dict of item parameters needs lists of one length, with one value an item."
            )
    table = pd.DataFrame(items)
    if not table.index.is_unique:
        raise InputError("The items' names must be unique.")
    frames.names("item parameter", table.columns, NAMES)
    if isinstance(table.index, pd.RangeIndex):
        table = table.set_axis(_numbered_items(len(table)))
    numbers = {name: frames.numbers(table[name], "an item parameter") for name in table}
    return table.assign(**numbers)


def reference_parameters(rng: np.random.Generator, model: str, items: Items) -> pd.DataFrame:
    """Return the reference group's parameters by item: only those that were given or drawn."""
    if isinstance(items, pd.DataFrame | Mapping):
        return _given_items(items)
    return _drawn_items(rng, model, check_int("items", items, 1, limits.ITEMS))


def differences(
    dif: DIF, n_dif: int, items: pd.Index, groups: int
) -> Float[np.ndarray, "groups items parameters"]:
    """Return the DIF: what each group adds to each item's parameters."""
    names = items.tolist()
    by_item: Mapping[Label, Label]  # what the user gave, to be checked below
    if isinstance(dif, Mapping) and any(key not in NAMES for key in dif):
        by_item = dif
    else:
        n_dif = check_int("n_dif", n_dif, 0, len(items))
        by_item = dict.fromkeys(names[:n_dif], dif)

    shifts = np.zeros((groups, len(items), len(NAMES)))
    for item in frames.names("item in dif", list(by_item), names):
        changes = by_item[item]
        if not isinstance(changes, Mapping):
            changes = {"b": changes}
        for name in frames.names("item parameter in dif", list(changes), NAMES):
            shift = by_group("dif", changes[name], groups, reference=0)
            shifts[:, items.get_loc(item), NAMES.index(name)] = shift
    return shifts


def group_parameters(
    reference: pd.DataFrame, shifts: Float[np.ndarray, "groups items parameters"]
) -> Float[np.ndarray, "groups items parameters"]:
    """Return every parameter in every group, with defaults for those that the reference lacks."""
    values = np.tile(list(_DEFAULTS.values()), (len(reference), 1))
    values[:, [NAMES.index(name) for name in reference.columns.tolist()]] = reference.to_numpy()
    values = values + shifts
    lower = values[..., NAMES.index("c")]
    upper = values[..., NAMES.index("d")]
    if np.isnan(values).any() or not ((lower >= 0) & (lower <= upper) & (upper <= 1)).all():
        raise InputError(
            "Every item needs all its parameters, with 0 <= c <= d <= 1 in every group."
        )
    return values


def refuse_absent(model: str, values: Float[np.ndarray, "groups items parameters"]) -> None:
    """Refuse a parameter that the model would ignore."""
    for name in _ABSENT_BY_MODEL.get(model, ["distractor"]):
        if (values[..., NAMES.index(name)] != _DEFAULTS[name]).any():
            raise InputError(f"The {model} model has no parameter {name!r}.")
