"""The flags that commands share. One not given is None or empty, and leaves the default alone."""

from collections.abc import Callable, Sequence

import click
from click import Option

FlagType = type | click.ParamType | Callable[[str], object]


def flag(name: str, help: str, type: FlagType = str, metavar: str | None = None) -> Option:
    """Return a flag with one value."""
    return Option([name], help=help, default=None, type=type, metavar=metavar)


def switch(name: str, help: str) -> Option:
    """Return a flag without a value: ``--name``, or the pair ``--name/--no-name``."""
    return Option([name], help=help, default=None, is_flag=True)


def one_of(name: str, choices: Sequence[str], help: str) -> Option:
    """Return a flag with fixed values, the first of which is the default."""
    return flag(name, f"{help} Default: {choices[0]}.", click.Choice(choices, case_sensitive=False))


def several(name: str, help: str, metavar: str = "NAMES") -> Option:
    """Return a flag for a list: comma-separated, repeated, or both."""
    return Option([name], help=help, default=None, multiple=True, metavar=metavar)


def number_or_word(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value


def _cut(value: str) -> float | str | dict[str, float | str]:
    pairs = [part.strip().rsplit("=", 1) for part in value.split(",")]
    if all(len(pair) == 2 for pair in pairs):
        return {name: number_or_word(cut) for name, cut in pairs}
    return number_or_word(value)


def _factors(value: str) -> float | str | list[float | str]:
    entries = [number_or_word(entry.strip().upper()) for entry in value.split(",")]
    return entries if len(entries) > 1 else entries[0]


def by_keyword(*options: Option) -> dict[str, Option]:
    return {str(option.name): option for option in options}


SELECTION = by_keyword(
    several("--items", "The item columns, comma-separated. Default: all other columns."),
    several("--exclude", "Columns that are not items, comma-separated."),
    one_of("--missing", ["available", "wrong", "drop"], "What a missing response means."),
    several("--missing-codes", "The codes of a missing response, such as 9,99,-1.", "CODES"),
    several(
        "--recode",
        "OLD=NEW pairs, or ITEM:OLD=NEW for one item. An empty NEW means missing.",
        "PAIRS",
    ),
    several("--levels", "Answers in words from low to high: A,B,C or one a flag.", "WORDS"),
    several("--reverse", "Items to reverse-code, since they are worded against the scale."),
    flag("--key", "The right answers: a file, or such as ACBD or A,C,B|D.", metavar="KEY"),
    flag("--cut", "Score ratings as 1 from this value up; or ITEM=VALUE pairs.", _cut, "VALUE"),
    flag("--cluster", "The column of schools or other clusters.", metavar="COLUMN"),
    flag("--weights", "A column of survey weights.", metavar="COLUMN"),
    several("--replicates", "The columns of replicate weights. A jackknife, unless with --fay."),
    flag("--fay", "Fay's coefficient of BRR replicates: 0.5 in PISA, 0 for plain BRR.", float),
    flag(
        "--replicate-factor",
        "Their factor in a variance: JK1, JK2, a number, or one for each. Default: detected.",
        _factors,
        "VALUE",
    ),
    flag(
        "--weights-by-group",
        "Scale the weights to the same sum in every group.",
        click.Choice(["equal"], case_sensitive=False),
    ),
)
"""The flags that say which columns are items, and how they are scored and weighted."""

SCHEDULER = flag("--scheduler", "The address of a Dask scheduler to run on.", metavar="ADDRESS")
SEED = flag("--seed", "The seed of any random draws. Default: 0.", int)

SHARED = by_keyword(
    flag("--reference", "The reference group. Default: the first in order.", metavar="LABEL"),
    several("--focal", "The focal groups: A,B or one a flag. Default: all others.", "LABELS"),
    flag("--min-group", "Leave out groups of fewer people. Default: 10.", int),
    *SELECTION.values(),
    flag("--booklet", "The column of test forms.", metavar="COLUMN"),
    flag(
        "--match",
        "zscore (default), score, rest, logit, theta, a column, or those of plausible values.",
        metavar="NAME",
    ),
    switch(
        "--include-tested/--no-include-tested",
        "Add the tested item to the anchors' score. Default: yes.",
    ),
    several("--anchor", "Items taken to be free of DIF, comma-separated."),
    switch("--purify", "Take flagged items out of the anchors until the flags settle."),
    flag("--max-rounds", "The most rounds of purification. Default: 50.", int),
    switch("--adjust-each-round", "Adjust p-values in every round of purification."),
    flag("--adjust", "none (default), holm, bh, by, bonferroni or hochberg.", str.lower, "NAME"),
    flag("--alpha", "The significance level. Default: 0.05.", float),
    one_of("--dtype", ["float64", "float32"], "The precision of the compiled programs."),
    SEED,
    flag("--chunk-size", "The most jobs in one call of the engine. It changes no result.", int),
    several("--by", "Run one analysis for each value of these columns."),
)
"""The flag of each shared keyword, in the order of the help page."""

FOR_TABLES = by_keyword(
    several("--covariates", "Numeric columns that the trait may depend on, comma-separated."),
    flag("--fixed", "Known item parameters, as calibrate prints them as CSV.", metavar="FILE"),
)
"""The flags for methods' columns and tables, which cannot be derived from their annotations."""

FORMAT = one_of("--format", ["table", "json", "csv"], "How to print the result.")
CONTRASTS = switch("--contrasts", "Print a row for each item and focal group, not for each item.")
WRITING = [
    FORMAT,
    several("--report", "Also write an HTML report, or of an audit FILE.xlsx. Repeatable.", "FILE"),
    flag("--save", "Also save the result as JSON.", metavar="FILE"),
]
