"""The flags that several commands share. A flag that is not given leaves the library's default alone."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]


def flag(name: str, help: str, **settings: Any) -> Decorator:
    """An option that is None unless given."""
    return click.option(name, help=help, default=None, **settings)


def one_of(name: str, values: str, help: str) -> Decorator:
    """An option with fixed values, the first of which is the default."""
    choices = values.split()
    return flag(
        name, f"{help} Default: {choices[0]}.", type=click.Choice(choices, case_sensitive=False)
    )


def several(name: str, help: str, metavar: str = "NAMES") -> Decorator:
    """An option for a list: comma-separated, repeated, or both."""
    return flag(name, help, multiple=True, metavar=metavar)


def number_or_word(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value


def _cut(value: str) -> Any:
    pairs = [part.strip().rsplit("=", 1) for part in value.split(",")]
    if all(len(pair) == 2 for pair in pairs):
        return {name: number_or_word(cut) for name, cut in pairs}
    return number_or_word(value)


def stack(*decorators: Decorator) -> Decorator:
    """Many options as one decorator, in the order of the help page."""

    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


reading = stack(
    flag("--encoding", "Of a text file. Default: detected.", metavar="NAME"),
    flag("--delimiter", "Of a text file. Default: detected.", metavar="CHARACTER"),
    flag(
        "--decimal",
        "The decimal mark of a text file. Default: detected.",
        type=click.Choice([".", ","]),
    ),
    flag("--skip", "The rows above the header. Default: detected.", type=int),
    flag("--sheet", "The sheet of a workbook.", metavar="NAME"),
    flag("--labels/--no-labels", "Use the value labels of SPSS and Stata files. Default: yes."),
    several(
        "--long",
        "The data have one row a response, in these three columns.",
        "PERSON,ITEM,RESPONSE",
    ),
    one_of("--empty", "missing answer", "What an empty cell among text answers is."),
)
file = click.argument("file")
group = click.option(
    "--group", required=True, metavar="COLUMN", help="The column that holds the groups."
)
selection = stack(
    several("--items", "The item columns, comma-separated. Default: all other columns."),
    several("--exclude", "Columns that are not items, comma-separated."),
    one_of("--missing", "available wrong drop", "What a missing response means."),
    several("--missing-codes", "The codes of a missing response, such as 9,99,-1.", "CODES"),
    flag(
        "--key",
        "Score answers by a table with columns item and key, or by a list such as A,C,B.",
        metavar="FILE",
    ),
    flag(
        "--cut",
        "Score ratings as 1 from this value up; or ITEM=VALUE pairs.",
        type=_cut,
        metavar="VALUE",
    ),
    flag(
        "--cluster", "The column of schools or other clusters, for the sandwich.", metavar="COLUMN"
    ),
    flag("--weights", "A column of survey weights.", metavar="COLUMN"),
)
columns = stack(
    flag(
        "--reference", "The reference group. Default: the first in sorted order.", metavar="LABEL"
    ),
    selection,
    flag(
        "--booklet", "The column of test forms; people are matched within them.", metavar="COLUMN"
    ),
)
matching = stack(
    flag("--match", "zscore (default), score, rest, logit, or a column.", metavar="NAME"),
    flag(
        "--include-tested/--no-include-tested",
        "Add the tested item to the anchors' score. Default: yes.",
    ),
)
anchors = stack(
    several("--anchor", "Items taken to be free of DIF, comma-separated."),
    flag("--purify", "Take flagged items out of the anchors until the flags settle.", is_flag=True),
    flag("--max-rounds", "The most rounds of purification. Default: 50.", type=int),
    flag("--adjust-each-round", "Adjust p-values in every round of purification.", is_flag=True),
)
decision = stack(
    flag(
        "--adjust",
        "none (default), holm, bh, by, bonferroni or hochberg.",
        metavar="NAME",
        type=str.lower,
    ),
    flag("--alpha", "The significance level. Default: 0.05.", type=float),
)
scheduler = flag("--scheduler", "The address of a Dask scheduler to run on.", metavar="ADDRESS")
by = stack(several("--by", "Run one analysis for each value of these columns."), scheduler)
null = stack(
    flag(
        "--null",
        "Take p-values from draws of an IRT model without DIF.",
        type=click.Choice(["irt"]),
    ),
    one_of("--null-model", "3PL 2PL 4PL 1PL Rasch", "That model."),
)
engine = stack(
    one_of("--dtype", "float64 float32", "The precision of the compiled programs."),
    flag("--seed", "The seed of any random draws. Default: 0.", type=int),
    flag(
        "--chunk-size", "The most jobs in one call of the engine. It changes no result.", type=int
    ),
)
form = one_of("--format", "table json csv", "How to print the result.")
writing = stack(
    form,
    flag("--report", "Also write an HTML report.", metavar="FILE"),
    flag("--save", "Also save the result as JSON.", metavar="FILE"),
)
output = stack(by, reading, writing)
score_test = stack(columns, matching, anchors, decision, engine, output)
optional_group = flag("--group", "The column that holds the groups, if any.", metavar="COLUMN")
covariates = several(
    "--covariates", "Numeric columns that the trait may depend on, comma-separated."
)
latent_dif = one_of("--dif", "uniform both", "Whether slopes may differ as well as intercepts.")
latent_test = stack(columns, decision, engine, output)
slope_dif = one_of("--dif", "both uniform nonuniform", "Which differences to test.")
bins = flag(
    "--bins",
    "The most strata. Default: every value, unless the matching variable is continuous.",
    type=int,
)
