"""One command for each function of the library."""

from typing import Any

import click

import jaxdif
from jaxdif.cli import flags, running
from jaxdif.cli.flags import flag, one_of, several


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(jaxdif.__version__, prog_name="jaxdif")
def main() -> None:
    """Find differential item functioning (DIF) in a file with one row a person and one column an item."""


@main.command()
@flags.file
@flags.group
@several("--model", "Rasch, 1PL, 2PL (default), 3PL, 3PLcg, 4PL, ...; or ITEM=MODEL pairs.", "MODEL")
@one_of("--method", "ml nls em plf", "The estimator.")
@several(
    "--dif", "all (default), both, uniform, nonuniform, or letters of abcd; or ITEM=VALUE pairs.", "WHAT"
)
@several("--shared", "Letters of the coefficients that the groups share; or ITEM=LETTERS pairs.", "LETTERS")
@one_of("--test", "lr wald f", "The test.")
@one_of("--se", "model sandwich bootstrap", "The standard errors.")
@flag("--n-boot", "Bootstrap replicates. Default: 999.", type=int)
@flag("--prior", "A weak prior keeps estimates finite in small samples.", type=click.Choice(["weak"]))
@flag("--accelerate/--no-accelerate", "Finish EM and PLF by Newton's method. Default: yes.")
@flags.score_test
def logistic(**options: Any) -> None:
    """Binary items, by 1PL to 4PL regression on the score."""
    running.run("logistic", itemwise=("model", "dif", "shared"), **options)


@main.command()
@flags.file
@flags.group
@one_of(
    "--weighting",
    "estimated fixed",
    "Estimated optimal weights (bootstrap test) or equal ones (normal test).",
)
@flag("--n-boot", "Bootstrap replicates. Default: 999.", type=int)
@one_of("--bootstrap", "bernoulli mammen", "How replicates are drawn.")
@one_of("--kernel", "epanechnikov uniform gaussian", "The kernel.")
@flag("--bandwidth", "As a share of the group. Default: n^(-7/24) of the reference group.", type=float)
@one_of("--variance", "binary residual", "The variance estimate of the normal test.")
@flag("--bins", "The most distinct matching values. Default: 512.", type=int)
@flags.score_test
def nonparametric(**options: Any) -> None:
    """Binary items, by comparing kernel-smoothed curves. It also takes --adjust max."""
    running.run("nonparametric", **options)
