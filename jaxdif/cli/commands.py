"""The ``jaxdif`` command, and its subcommands for saved results."""

import click

import jaxdif
from jaxdif.cli import flags, linking, methods, running, simulating
from jaxdif.cli.output import Output, show_table


@click.group(
    commands=[*methods.commands(), linking.link, simulating.simulate, simulating.study],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(jaxdif.__version__, prog_name="jaxdif")
def main() -> None:
    """Find differential item functioning (DIF) in a file with one row a person and one column an
    item.

    FILE is CSV, TSV, Excel, Parquet, R, SPSS, Stata or SAS, possibly zipped, or - for standard
    input. Flags that name columns take ranges and patterns, as in --items Q1-Q12 or --items 'Q*'.
    """


@main.command(params=[*flags.WRITING, flags.CONTRASTS])
@click.argument("file")
def show(file: str, **given: str | None) -> None:
    """Print a saved result, or write its report."""
    with running.reporting():
        Output([file], given).deliver(jaxdif.load(file))


@main.command(params=[flags.FORMAT])
@click.argument("files", nargs=-1, required=True)
def compare(files: tuple[str, ...], format: str | None) -> None:
    """Set saved results side by side."""
    with running.reporting():
        show_table(jaxdif.compare([jaxdif.load(file) for file in files]), format)
