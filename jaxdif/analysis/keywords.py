"""The keywords that the methods share: their types for an editor, and their meanings for help()."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypedDict

from jaxdif.aliases import Column, ItemLabels, Label, Names

if TYPE_CHECKING:
    from distributed import Client

Adjustment = Literal["none", "holm", "bh", "by", "bonferroni", "hochberg", "max"]
Missing = Literal["available", "wrong", "drop"]
Precision = Literal["float64", "float32"]


class _Everywhere(TypedDict, total=False):
    """The shared keywords that every function takes as they are."""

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


class _Usual(_Everywhere, total=False):
    by: Column
    client: "Client | None"


class AuditKeywords(_Everywhere, total=False):
    """The shared keywords of `audit`."""

    key: ItemLabels


class KeywordsWithoutKey(_Usual, total=False):
    """The shared keywords but for ``key``, which `nominal` requires."""

    purify: bool


class KeywordsWithoutPurify(_Usual, total=False):
    """The shared keywords but for ``purify``, which is on by default in `irt_score`."""

    key: ItemLabels


class SharedKeywords(KeywordsWithoutKey, KeywordsWithoutPurify, total=False):
    """The shared keywords. `Options` has their defaults."""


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
        "a number for each. Default: that of the jackknife which the weights show."
    ),
    "weights_by_group": (
        '``"equal"`` scales the weights to the same sum in every group (senate weights).'
    ),
    "missing_codes": "The codes of a missing response, such as ``[9, 99]``.",
    "recode": "A dict from old to new codes, or a dict of such by item. None means missing.",
    "levels": "Answers in words, from low to high. One list, or a dict of lists by item.",
    "reverse": "The items to turn, since they are worded against the scale.",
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
    "anchor": "The items taken to be free of DIF.",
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
    "chunk_size": "The most jobs in one call of the engine. It changes no result.",
    "dtype": 'The precision of the compiled programs: ``"float64"`` or ``"float32"``.',
    "by": "Run one analysis for each value of these columns, and return a `ResultsBy`.",
    "client": "A Dask client, to spread the analyses of ``by`` over its cluster.",
}

ONE_A_PERSON = ("weights", "booklet", "cluster", "match")
"""The keywords that may hold a vector with one value a person."""
