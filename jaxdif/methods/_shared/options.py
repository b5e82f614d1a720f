"""The keywords that all methods share: their meanings, types, defaults and checks."""

import dataclasses
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypedDict, TypeVar, get_args

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.aliases import Column, ItemLabels, Keywords, Label, Names
from jaxdif.data import frames
from jaxdif.data.frames import Selection
from jaxdif.data.long import check_long
from jaxdif.data.sample import weighting
from jaxdif.errors import InputError, check_between, check_choice, check_int, plain
from jaxdif.runtime.settings import Settings
from jaxdif.stats.significance import ADJUSTMENTS

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Adjustment = Literal["none", "holm", "bh", "by", "bonferroni", "hochberg", "max"]
Missing = Literal["available", "wrong", "drop"]
Precision = Literal["float64", "float32"]

MEANINGS = {
    "long": "The person, item and response columns, if the data have one row an answer.",
    "items": "The item columns. Default: every column that no other argument names.",
    "exclude": "Columns that are not items.",
    "reference": "The reference group. Default: the first in category or sorted order.",
    "focal": "The focal groups to analyse. Default: all but the reference.",
    "min_group": "Leave out groups of fewer people. Default: 10, for groups that are not named.",
    "weights": "Sampling weights, as a column name or a vector.",
    "booklet": "Each person's test form. People are compared within forms.",
    "cluster": "Each person's school or other cluster, for design-based standard errors.",
    "replicates": (
        "A survey's replicate weights, for design-based standard errors: a list of columns, a "
        "frame or a 2-D array. They are a jackknife, unless ``fay`` is given."
    ),
    "fay": "Fay's coefficient, if the replicates are BRR: 0.5 in PISA, and 0 for plain BRR.",
    "replicate_factor": (
        'The factor of each replicate in a variance: that of ``"JK1"`` or ``"JK2"``, a number, or '
        "a number for each. Default: that of the jackknife scheme inferred from the weights."
    ),
    "weights_by_group": (
        '``"equal"`` scales the weights to the same sum in every group (senate weights).'
    ),
    "missing_codes": "The codes of a missing response, such as ``[9, 99]``.",
    "recode": "A dict from old to new codes, or a dict of such by item. None means missing.",
    "levels": "Answers in words, from low to high. One list, or a dict of lists by item.",
    "reverse": "The items to reverse-code, since they are worded against the scale.",
    "key": (
        "The right answers, to score the items by: a dict, a Series, a list, a string, a frame or "
        "a file. An item may have several, or none if it is scored already."
    ),
    "cut": "Score ratings as 1 from this value up. One value, or a dict or list by item.",
    "match": (
        'What people are matched on: ``"zscore"``, ``"score"``, ``"rest"``, ``"logit"``, the '
        'estimated trait ``"theta"``, a column or a vector. Several columns, or a table, are '
        "plausible values, whose results are pooled."
    ),
    "missing": (
        'What a missing response means: use the ``"available"`` ones, count it as ``"wrong"``, or '
        '``"drop"`` the person.'
    ),
    "anchor": (
        "The items taken to be free of DIF. The observed-score methods, `lord`, `raju` and `rmsd` "
        "test them too; the other latent methods do not."
    ),
    "purify": "Take flagged items out of the anchors until the flags settle.",
    "include_tested": "Add the tested item to the anchors' score.",
    "adjust": (
        'The adjustment of the p-values: ``"none"``, ``"holm"``, ``"bh"``, ``"by"``, '
        '``"bonferroni"`` or ``"hochberg"``.'
    ),
    "adjust_each_round": "Adjust in every round of purification, not only after the last.",
    "alpha": "The significance level.",
    "max_rounds": "The most rounds of purification.",
    "seed": "The seed of any random draws.",
    "chunk_size": "The most fits that are computed in one batch. It changes no result.",
    "dtype": 'The precision of the compiled programs: ``"float64"`` or ``"float32"``.',
    "by": "Run one analysis for each value of these columns, and return a `ResultsBy`.",
    "client": "A Dask client, to spread the analyses of ``by`` over its cluster.",
}

PER_PERSON = ("weights", "booklet", "cluster", "match")
"""The keywords that may hold a vector with one value for each person."""
_REPLICATE_KEYWORDS = ("replicates", "fay", "replicate_factor")


class _CommonKeywords(TypedDict, total=False):
    """The shared keywords that every function takes in the same form."""

    long: Names
    items: Names
    exclude: Names
    reference: Label
    focal: Names
    min_group: int
    weights: Column
    booklet: Column
    cluster: Column
    replicates: Column
    fay: float | None
    replicate_factor: Literal["JK1", "JK2"] | float | Sequence[float] | None
    weights_by_group: Literal["equal"] | None
    missing_codes: Names
    recode: ItemLabels
    levels: ItemLabels
    reverse: Names
    cut: ItemLabels
    match: Column
    missing: Missing
    anchor: Names
    include_tested: bool
    adjust: Adjustment
    adjust_each_round: bool
    alpha: float
    max_rounds: int
    seed: int
    chunk_size: int | None
    dtype: Precision


class _KeywordsWithBy(_CommonKeywords, total=False):
    by: Column
    client: "Client | None"


class AuditKeywords(_CommonKeywords, total=False):
    """The shared keywords of `audit`."""

    key: ItemLabels


class KeywordsWithoutKey(_KeywordsWithBy, total=False):
    """The shared keywords except ``key``, which `nominal` requires."""

    purify: bool


class KeywordsWithoutPurify(_KeywordsWithBy, total=False):
    """The shared keywords except ``purify``, which is on by default in `irt_score`."""

    key: ItemLabels


class SharedKeywords(KeywordsWithoutKey, KeywordsWithoutPurify, total=False):
    """The types of the shared keywords, for editors. `Options` has their defaults."""


@dataclasses.dataclass(frozen=True)
class Options(Selection):
    """The shared keywords with their defaults. `MEANINGS` says what they mean."""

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
        """Return the keywords that differ from their defaults, as data to show and save."""
        changed = {}
        for name, default in DEFAULTS.items():
            value = getattr(self, name)
            if value is default:
                continue
            if name == "replicates":
                value = recorded(self.replicate_names) or "<table>"
            elif name in PER_PERSON and not frames.is_name(value):
                value = "<vector>"
            else:
                value = recorded(value)
            if value != default:
                changed[name] = value
        return changed


DEFAULTS: Keywords = {field.name: field.default for field in dataclasses.fields(Options)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Description:
    """What the summary, the report, ``help()`` and the command line need to know of a method.

    Where the wording depends on the arguments, `Call.described` replaces it.

    Attributes
    ----------
    name, title
        The name of the function and of its file, and the heading of the summary.
    explanation
        The method in a sentence or two, for readers of the report who are not statisticians.
    effect
        What the ``effect`` column measures.
    decision
        The rule for a flag, where it is not a p-value below alpha.
    refuses
        The shared keywords that the method cannot honour. Some follow from others; see `honours`.
    takes_replicates
        True if the method takes replicate weights although it refuses ``cluster``.
    adjustments
        The values of ``adjust`` that it takes besides the usual ones.
    """

    name: str
    title: str
    explanation: str
    effect: str = ""
    decision: str = ""
    refuses: tuple[str, ...] = ()
    takes_replicates: bool = False
    adjustments: tuple[str, ...] = ()

    def honours(self, keyword: str) -> bool:
        """Return whether the method takes a keyword, and all those that the keyword builds on."""
        needed = [keyword]
        if keyword == "weights_by_group":
            needed += ["weights", "reference"]
        if keyword in _REPLICATE_KEYWORDS:
            needed += ["weights", "reference"]
            needed += [] if self.takes_replicates else ["cluster"]
        return not any(name in self.refuses for name in needed)


@dataclasses.dataclass(frozen=True)
class Call:
    """What the user asked for: a method, its own arguments, and the shared options.

    The ``arguments`` are for the record only, so that the report can repeat the call.
    """

    description: Description
    arguments: Keywords
    options: Options

    def described(self, *, title: str = "", effect: str = "", decision: str = "") -> "Call":
        """Return the call with a title, effect or decision rule worded for its arguments."""
        default = self.description
        reworded = dataclasses.replace(
            default,
            title=title or default.title,
            effect=effect or default.effect,
            decision=decision or default.decision,
        )
        return dataclasses.replace(self, description=reworded)


def check_options(method: Description, keywords: Mapping[str, object]) -> Options:
    """Check the shared keywords of a call of this method, and return them as `Options`."""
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
    """Check and return the engine's settings among a call's keywords."""
    dtype = keywords.get("dtype", Options.dtype)
    check_choice("dtype", dtype, get_args(Precision))
    chunk_size = keywords.get("chunk_size")
    if chunk_size is not None:
        check_int("chunk_size", chunk_size, 1, 1 << 20)
    return Settings(chunk_size, dtype)


def recorded(value: Label) -> Label:
    """Return an argument as plain data, which can be shown and saved."""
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
    """Return each item's random stream: a hash of its name, so the column order is immaterial."""
    return [zlib.crc32(str(name).encode(errors="replace")) for name in names]


def by_item(
    what: str, value: ItemLabels, default: Label, names: list[Label], parse: Callable[[Label], T]
) -> list[T]:
    """Return a parsed value for each item, from one value, a dict by item, or a list in order."""
    if isinstance(value, Mapping | pd.Series):
        frames.names(f"item in {what}", list(value.keys()), names)
        return [parse(value.get(name, default)) for name in names]
    if frames.is_name(value):
        return [parse(value)] * len(names)
    if len(value) != len(names):
        raise InputError(f"{what} has {len(value)} entries, but there are {len(names)} items.")
    return [parse(entry) for entry in value]
