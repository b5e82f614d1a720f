"""The keywords that the DIF tests share."""

import dataclasses
import zlib
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from jaxdif.data import frames
from jaxdif.data.selection import Selection
from jaxdif.errors import InputError, between, choice, plain, whole
from jaxdif.inference.adjustment import ADJUSTMENTS
from jaxdif.runtime import settings

_ONE_A_PERSON = ("weights", "booklet", "cluster", "match")


class Unkeyed(TypedDict, total=False):
    """The shared keywords but for ``key``, which `nominal` requires."""

    items: Any
    exclude: Any
    reference: Any
    weights: Any
    booklet: Any
    cluster: Any
    missing_codes: Any
    cut: Any
    match: Any
    missing: str
    anchor: Any
    purify: bool
    include_tested: bool
    adjust: str
    adjust_each_round: bool
    alpha: float
    max_rounds: int
    seed: int
    chunk_size: int | None
    dtype: str
    by: Any
    client: Any


class Shared(Unkeyed, total=False):
    """The shared keywords, for type checkers. `Options` has their defaults."""

    key: Any


@dataclasses.dataclass(frozen=True)
class Options(Selection):
    """The shared keywords, checked."""

    purify: bool = False
    include_tested: bool = True
    adjust: str = "none"
    adjust_each_round: bool = False
    alpha: float = 0.05
    max_rounds: int = 50
    seed: int = 0
    chunk_size: int | None = None
    dtype: str = "float64"

    @property
    def settings(self) -> settings.Settings:
        return settings.Settings(self.chunk_size, self.dtype)

    @property
    def design_based(self) -> bool:
        return self.weights is not None or self.cluster is not None

    def changed(self) -> dict[str, Any]:
        """The keywords that differ from their defaults, in a form that can be shown and saved."""
        changed = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            personal = field.name in _ONE_A_PERSON and not frames.is_name(value)
            value = "<vector>" if personal else recorded(value)
            if value != field.default:
                changed[field.name] = value
        return changed


def recorded(value: Any) -> Any:
    """An argument as plain data."""
    if isinstance(value, Mapping | pd.Series):
        return {plain(key): recorded(entry) for key, entry in value.items()}
    if isinstance(value, pd.DataFrame):
        return recorded(value.to_dict("index"))
    if callable(value):
        return f"<function {getattr(value, '__name__', '')}>"
    return plain(value) if frames.is_name(value) else [recorded(entry) for entry in value]


def checked(
    method: str,
    shared: Mapping[str, Any],
    *,
    refuse: Collection[str] = (),
    adjustments: Collection[str] = (),
) -> Options:
    """The options of a method that cannot support those in ``refuse``."""
    defaults = {field.name: field.default for field in dataclasses.fields(Options)}
    refuse = [*refuse, "cluster"] if "weights" in refuse else refuse
    for name, value in shared.items():
        if name not in defaults:
            raise TypeError(f"{method}() got an unexpected keyword argument {name!r}")
        if name in refuse and not (frames.is_name(value) and value == defaults[name]):
            raise InputError(
                f"{method} does not support {name}. Leave it out, or choose another method."
            )
        if isinstance(defaults[name], bool) and not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")
    options = Options(**shared)
    choice("adjust", options.adjust, [*ADJUSTMENTS, *adjustments])
    choice("dtype", options.dtype, ("float64", "float32"))
    between("alpha", options.alpha, 0, 1)
    whole("max_rounds", options.max_rounds, 1, 10_000)
    whole("seed", options.seed, 0, 2**63 - 1)
    if options.chunk_size is not None:
        whole("chunk_size", options.chunk_size, 1, 1 << 20)
    if options.score is None and (options.purify or options.anchor is not None):
        raise InputError(
            "anchor and purify choose the items that form the score, so they cannot be combined with your "
            "own matching variable. Leave out one or the other."
        )
    return options


def streams(names: list[Hashable]) -> list[int]:
    """A number for each item's random stream. It follows the name, so the order of the columns changes no draw."""
    return [zlib.crc32(str(name).encode(errors="replace")) for name in names]


def by_item(
    what: str, value: Any, default: Any, names: list[Hashable], parse: Callable[..., Any]
) -> list[Any]:
    """An argument that is one value, a dict by item, or a list in item order, as one parsed value an item."""
    if isinstance(value, Mapping | pd.Series):
        frames.names(f"item in {what}", list(value.keys()), names)
        return [parse(value.get(name, default)) for name in names]
    if frames.is_name(value):
        return [parse(value)] * len(names)
    if len(value) != len(names):
        raise InputError(f"{what} has {len(value)} entries, but there are {len(names)} items.")
    return [parse(entry) for entry in value]
