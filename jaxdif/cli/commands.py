"""One command for each function of the library."""

from typing import Any

import click

import jaxdif
from jaxdif.cli import flags, linking, running, simulating
from jaxdif.cli.flags import flag, one_of, several


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(jaxdif.__version__, prog_name="jaxdif")
def main() -> None:
    """Find differential item functioning (DIF) in a file with one row a person and one column an item.

    FILE is CSV, TSV, Excel, Parquet, SPSS, Stata or SAS, or - for standard input.
    """


@main.command()
@flags.file
@flags.group
@several(
    "--model", "Rasch, 1PL, 2PL (default), 3PL, 3PLcg, 4PL, ...; or ITEM=MODEL pairs.", "MODEL"
)
@one_of("--method", "ml nls em plf", "The estimator.")
@several(
    "--dif",
    "all (default), both, uniform, nonuniform, or letters of abcd; or ITEM=VALUE pairs.",
    "WHAT",
)
@several(
    "--shared",
    "Letters of the coefficients that the groups share; or ITEM=LETTERS pairs.",
    "LETTERS",
)
@one_of("--test", "lr wald f", "The test.")
@one_of("--se", "model sandwich bootstrap", "The standard errors.")
@flag("--n-boot", "Bootstrap replicates. Default: 999.", type=int)
@flag(
    "--prior", "A weak prior keeps estimates finite in small samples.", type=click.Choice(["weak"])
)
@flag("--accelerate/--no-accelerate", "Finish EM and PLF by Newton's method. Default: yes.")
@flags.null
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
@flag(
    "--bandwidth", "As a share of the group. Default: n^(-7/24) of the reference group.", type=float
)
@one_of("--variance", "binary residual", "The variance estimate of the normal test.")
@flag("--bins", "The most distinct matching values. Default: 512.", type=int)
@flags.null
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
@flag(
    "--power", "The power of the summed DIF effects, above 0 and up to 1. Default: 1.", type=float
)
@flags.latent_test
def ml1(**options: Any) -> None:
    """IRT-based DIF without anchor items, by the minimal L1 condition."""
    running.run("ml1", **options)


@main.command()
@flags.file
@flags.group
@click.option(
    "--anchor",
    required=True,
    multiple=True,
    metavar="NAMES",
    help="Items free of DIF, comma-separated.",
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
    "--fixed",
    "A table of known item parameters, as this command prints with --format csv.",
    metavar="FILE",
)
@flags.stack(flags.columns, flags.engine, flags.output)
def calibrate(**options: Any) -> None:
    """Estimate IRT item parameters, and the groups' means and SDs."""
    running.run("calibrate", **options)


@main.command()
@flags.file
@flags.group
@one_of("--model", "adjacent cumulative", "The kind of logit.")
@flags.slope_dif
@one_of("--test", "lr wald", "The test.")
@flags.score_test
def ordinal(**options: Any) -> None:
    """Ordinal items, by adjacent-category or cumulative logits."""
    running.run("ordinal", **options)


@main.command()
@flags.file
@flags.group
@flags.slope_dif
@one_of("--test", "lr wald", "The test.")
@flags.score_test
def nominal(**options: Any) -> None:
    """Multiple-choice items: do the groups choose the distractors alike? It needs --key."""
    if options["key"] is None:
        raise click.UsageError("Missing option '--key'.")
    running.run("nominal", **options)


@main.command()
@flags.file
@flags.group
@flag(
    "--correct/--no-correct",
    "The continuity correction, for binary items in two groups. Default: yes.",
)
@flags.bins
@flags.null
@flag("--n-boot", "The draws of --null irt. Default: 999.", type=int)
@flags.score_test
def mantel_haenszel(**options: Any) -> None:
    """The Mantel-Haenszel test; also for many groups and ordinal items."""
    running.run("mantel_haenszel", **options)


@main.command()
@flags.file
@flags.group
@one_of("--dif", "uniform crossing", "Which DIF to test.")
@flags.stack(flags.columns, flags.anchors, flags.decision, flags.output)
def sibtest(**options: Any) -> None:
    """SIBTEST, with the regression correction."""
    running.run("sibtest", **options)


@main.command()
@flags.file
@flags.group
@one_of("--standard", "focal reference total", "Whose score distribution weights the strata.")
@flag("--threshold", "The difference in proportions that flags an item. Default: 0.1.", type=float)
@flags.bins
@flags.stack(flags.columns, flags.matching, flags.anchors, flags.output)
def standardization(**options: Any) -> None:
    """The standardised difference in proportions right."""
    running.run("standardization", **options)


@main.command()
@flags.file
@flags.group
@flag("--trend", "Test for a linear trend in the odds ratio only.", is_flag=True)
@flags.bins
@flags.score_test
def breslow_day(**options: Any) -> None:
    """The Breslow-Day test for non-uniform DIF."""
    running.run("breslow_day", **options)


@main.command()
@flags.file
@flags.group
@flag(
    "--threshold",
    "The distance that flags an item (default: 1.5), or normal.",
    type=flags.number_or_word,
    metavar="VALUE",
)
@flag("--alpha", "The level of the normal threshold. Default: 0.05.", type=float)
@flags.stack(flags.columns, flags.anchors, flags.output)
def delta_plot(**options: Any) -> None:
    """Angoff's delta plot."""
    running.run("delta_plot", **options)


@main.command()
@flags.file
@click.argument("formula")
@flag("--asymptotes", "The formula of the asymptotes. Default: 1.", metavar="FORMULA")
@one_of("--model", "4PL 3PL 3PLd 2PL", "Which asymptotes are estimated.")
@one_of("--method", "ml nls em plf", "The estimator.")
@flag(
    "--prior", "A weak prior keeps estimates finite in small samples.", type=click.Choice(["weak"])
)
@flag("--null", "The formula of a smaller model to test against.", metavar="FORMULA")
@flag("--null-asymptotes", "The asymptotes of that model. Default: 1.", metavar="FORMULA")
@one_of("--test", "lr wald", "The test against it.")
@flag(
    "--match",
    "What score means in a formula: zscore (default), score, logit, or a column.",
    metavar="NAME",
)
@flags.stack(flags.selection, flags.decision, flags.output)
def fit(**options: Any) -> None:
    """The 4PL model with any covariates, as in 'score * gender + age'."""
    running.run(running.fit_and_test, **options)


@main.command()
@click.argument("files", nargs=-1, required=True)
@one_of(
    "--design",
    "groups chain trend",
    "Link all to the first; each to the one before; or the four files of a trend.",
)
@one_of(
    "--method",
    "log_mean_mean mean_mean mean_sigma robust haebara robust_haebara stocking_lord fixed concurrent",
    "The linking method.",
)
@one_of("--error", "bosw osw esw jackknife", "The estimate of the linking error.")
@flag(
    "--testlets",
    "The column of testlets in the parameter files, or a file with item and testlet.",
    metavar="NAME",
)
@flag("--power", "The power of the robust loss. Default: 1.", type=float)
@flag("--joint", "Link all groups at once through every shared item.", is_flag=True)
@flag("--correct/--no-correct", "Take the sampling error out of the linking error. Default: yes.")
@flag("--group", "Split each file by this column, in sorted order.", metavar="COLUMN")
@flag("--reference", "The group to put first.", metavar="LABEL")
@one_of("--model", "2PL 1PL Rasch 3PL GPCM", "The model that response files are calibrated with.")
@flags.stack(flags.selection, flags.reading, flags.writing)
def link(**options: Any) -> None:
    """Put groups on one scale. A file holds responses, or parameters in the columns item, a and b.

    The first file is the reference. For a trend, give the international files of both times, then the national.
    """
    linking.run(**options)


@main.command()
@flags.file
@flags.writing
def show(file: str, **options: Any) -> None:
    """Print a saved result, or write its report."""
    with running.reporting():
        output = running.Output([file], options)
        output.deliver(jaxdif.load(file))


@main.command()
@click.argument("files", nargs=-1, required=True)
@flags.form
def compare(files: tuple[str, ...], format: str | None) -> None:
    """Set saved results side by side."""
    with running.reporting():
        running.show_table(jaxdif.compare([jaxdif.load(file) for file in files]), format)


@main.command()
@several(
    "--set",
    "Arguments of the simulation, as in n=2000,model=3PL,gap=0.5,dif=0.6,n_dif=2.",
    "NAME=VALUE",
)
@flag("--seed", "Default: 0.", type=int)
def simulate(set: tuple[str, ...], seed: int | None) -> None:
    """Print simulated responses as CSV."""
    with running.reporting():
        data = jaxdif.simulate(**simulating.pairs(set), seed=seed or 0).data
        click.echo(data.to_csv(index=False, lineterminator="\n"), nl=False)


@main.command()
@several(
    "--grid",
    "An argument of the simulation with its levels, as in n=500,1000. Repeat it.",
    "NAME=LEVELS",
)
@several(
    "--method",
    "A method with any keywords, as in logistic:model=3PL,purify=true. Repeat it.",
    "METHOD",
)
@flag("--replications", "Data sets for each condition. Default: 200.", type=int)
@flag("--seed", "Default: 0.", type=int)
@flag(
    "--checkpoint",
    "A folder for finished chunks, from which a stopped study goes on.",
    metavar="FOLDER",
)
@flags.stack(flags.scheduler, flags.writing)
def study(**options: Any) -> None:
    """A Monte Carlo study of size, power and FDR."""
    simulating.study(**options)
