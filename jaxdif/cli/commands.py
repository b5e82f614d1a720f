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


@main.command()
@flags.file
@flags.optional_group
@one_of("--model", "2PL 1PL Rasch 3PL 4PL GPCM", "The IRT model.")
@flags.latent_dif
@flags.covariates
@flag("--n-draws", "Monte Carlo draws. Default: 10000.", type=int)
@flag("--power", "The power of the summed DIF effects, above 0 and up to 1. Default: 1.", type=float)
@flags.latent_test
def ml1(**options: Any) -> None:
    """IRT-based DIF without anchor items, by the minimal L1 condition."""
    running.run("ml1", **options)


@main.command()
@flags.file
@flags.group
@click.option(
    "--anchor", required=True, multiple=True, metavar="NAMES", help="Items free of DIF, comma-separated."
)
@one_of("--model", "2PL 1PL Rasch 3PL 4PL GPCM", "The IRT model.")
@flags.latent_dif
@flags.latent_test
def irt_lr(**options: Any) -> None:
    """The IRT likelihood ratio test, given anchor items."""
    running.run("irt_lr", **options)


@main.command()
@flags.file
@flags.group
@one_of("--model", "2PL 1PL Rasch GPCM", "The IRT model.")
@flag("--n-penalties", "The length of the path. Default: 30.", type=int)
@several("--anchor", "Items taken to be free of DIF, comma-separated.")
@flags.stack(flags.columns, flags.engine, flags.output)
def lasso(**options: Any) -> None:
    """Select DIF items by a lasso on the IRT likelihood, tuned by BIC."""
    running.run("lasso", **options)


@main.command()
@flags.file
@flags.group
@one_of("--model", "2PL 1PL Rasch 3PL", "The IRT model.")
@flags.anchors
@flags.latent_test
def lord(**options: Any) -> None:
    """Lord's chi-square test of equal item parameters."""
    running.run("lord", **options)


@main.command()
@flags.file
@flags.group
@one_of("--model", "2PL 1PL Rasch 3PL", "The IRT model.")
@flag("--signed", "Let gaps in opposite directions cancel.", is_flag=True)
@flags.anchors
@flags.latent_test
def raju(**options: Any) -> None:
    """Raju's test of the area between the groups' IRT curves."""
    running.run("raju", **options)


@main.command()
@flags.file
@flags.optional_group
@one_of("--model", "2PL 1PL Rasch 3PL 4PL GPCM", "The IRT model.")
@several("--anchor", "The items that the groups share, comma-separated. Default: all.")
@one_of("--dif", "both uniform", "What differs between groups in the other items.")
@flags.covariates
@flag(
    "--fixed", "A table of known item parameters, as this command prints with --format csv.", metavar="FILE"
)
@flags.stack(flags.columns, flags.engine, flags.output)
def calibrate(**options: Any) -> None:
    """Estimate IRT item parameters, and the groups' means and SDs."""
    running.run("calibrate", **options)
