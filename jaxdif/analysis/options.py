"""The shared keywords of one call, checked, and the record of that call."""

import dataclasses
import zlib
from collections.abc import Callable, Mapping
from typing import TypeVar, get_args

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import ItemLabels, Keywords, Label
from jaxdif.analysis.description import Description
from jaxdif.analysis.keywords import ONE_A_PERSON, Precision
from jaxdif.data import frames
from jaxdif.data.frames import Selection
from jaxdif.data.long import check_long
from jaxdif.data.sample import weighting
from jaxdif.errors import InputError, check_between, check_choice, check_int, plain
from jaxdif.runtime.settings import Settings
from jaxdif.stats.significance import ADJUSTMENTS

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Options(Selection):
    """The shared keywords with their defaults. `jaxdif.analysis.keywords` says what they mean."""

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
    def settings(self) -> Settings:
        return Settings(self.chunk_size, self.dtype)

    @property
    def design_based(self) -> bool:
        given = (self.weights, self.cluster, self.weights_by_group)
        return any(keyword is not None for keyword in given)

    def changed(self) -> Keywords:
        """The keywords that differ from their defaults, in a form that can be shown and saved."""
        changed = {}
        for name, default in DEFAULTS.items():
            value = getattr(self, name)
            if value is default:
                continue
            if name == "replicates":
                value = recorded(self.replicate_names) or "<table>"
            elif name in ONE_A_PERSON and not frames.is_name(value):
                value = "<vector>"
            else:
                value = recorded(value)
            if value != default:
                changed[name] = value
        return changed


DEFAULTS: Keywords = {field.name: field.default for field in dataclasses.fields(Options)}


@dataclasses.dataclass(frozen=True)
class Call:
    """What the user asked for: a method, its own arguments, and the shared options.

    The ``arguments`` are for the record only, so that the report can repeat the call.
    """

    description: Description
    arguments: Keywords
    options: Options

    def described(self, *, title: str = "", effect: str = "", decision: str = "") -> "Call":
        """The call, with the words that its arguments ask for in place of the method's own."""
        general = self.description
        particular = dataclasses.replace(
            general,
            title=title or general.title,
            effect=effect or general.effect,
            decision=decision or general.decision,
        )
        return dataclasses.replace(self, description=particular)


def check_options(method: Description, keywords: Mapping[str, object]) -> Options:
    """The shared keywords of a call of this method."""
    given: Keywords = dict(keywords)
    for name in ("by", "client"):  # a method's decorator takes them, unless it has none
        if given.pop(name, None) is not None:
            raise InputError(f"{method.name} does not support {name}. Call it for each part.")
    for name, value in given.items():
        if name not in DEFAULTS:
            raise TypeError(f"{method.name}() got an unexpected keyword argument {name!r}")
        is_default = frames.is_name(value) and value == DEFAULTS[name]
        if not method.honours(name) and not is_default:
            raise InputError(
                f"{method.name} does not support {name}. Leave it out, or choose another method."
            )
        if isinstance(DEFAULTS[name], bool) and not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")

    options = Options(**given)
    if options.long is not None:
        check_long(options.long)
    check_choice("adjust", options.adjust, [*ADJUSTMENTS, *method.adjustments])
    check_between("alpha", options.alpha, 0, 1)
    check_int("max_rounds", options.max_rounds, 1, 10_000)
    check_int("seed", options.seed, 0, limits.SEED)
    settings_of(given)
    weighting.check_keywords(options)
    if options.score is None and (options.purify or options.anchor is not None):
        raise InputError(
            "anchor and purify choose the items that form the score, so they cannot be combined "
            "with your own matching variable. Leave out one or the other."
        )
    return options


def settings_of(keywords: Keywords) -> Settings:
    """The engine's settings among a call's keywords, checked."""
    dtype = keywords.get("dtype", Options.dtype)
    check_choice("dtype", dtype, get_args(Precision))
    chunk_size = keywords.get("chunk_size")
    if chunk_size is not None:
        check_int("chunk_size", chunk_size, 1, 1 << 20)
    return Settings(chunk_size, dtype)


def recorded(value: Label) -> Label:
    """An argument as plain data."""
    if isinstance(value, Mapping | pd.Series):
        return {plain(key): recorded(entry) for key, entry in value.items()}
    if isinstance(value, pd.DataFrame):
        return recorded(value.to_dict("index"))
    if callable(value):
        return f"<function {getattr(value, '__name__', '')}>"
    if frames.is_name(value):
        return plain(value)
    return [recorded(entry) for entry in value]


def random_streams(names: list[Label]) -> list[int]:
    """A number for each item's random stream.

    It follows the name, so the order of the columns changes no draw.
    """
    return [zlib.crc32(str(name).encode(errors="replace")) for name in names]


def by_item(
    what: str, value: ItemLabels, default: Label, names: list[Label], parse: Callable[[Label], T]
) -> list[T]:
    """One value, a dict by item, or a list in item order, as one parsed value an item."""
    if isinstance(value, Mapping | pd.Series):
        frames.names(f"item in {what}", list(value.keys()), names)
        return [parse(value.get(name, default)) for name in names]
    if frames.is_name(value):
        return [parse(value)] * len(names)
    if len(value) != len(names):
        raise InputError(f"{what} has {len(value)} entries, but there are {len(names)} items.")
    return [parse(entry) for entry in value]
