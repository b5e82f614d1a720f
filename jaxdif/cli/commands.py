"""The ``jaxdif`` command, and its subcommands for saved results."""

import click

import jaxdif
from jaxdif.cli import flags, impact, linking, methods, running, simulation
from jaxdif.cli.audit import AuditCommand
from jaxdif.cli.output import Output, show_table

_LONGEST_SENTENCE = 200


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """List the audit first, and then the other commands in alphabetical order."""
        return sorted(self.commands, key=lambda name: (name != "audit", name))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Wrap each command's line, which Click would cut short in a narrow terminal."""
        rows = [
            (name, self.commands[name].get_short_help_str(limit=_LONGEST_SENTENCE))
            for name in self.list_commands(ctx)
        ]
        with formatter.section("Commands"):
            formatter.write_dl(rows)


@click.group(
    cls=_Commands,
    commands=[
        AuditCommand(),
        *methods.commands(),
        linking.link,
        simulation.simulate,
        simulation.study,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(jaxdif.__version__, prog_name="jaxdif")
def main() -> None:
    """Find differential item functioning (DIF) in a file with one row a person and one column an
    item.

    To start: jaxdif audit FILE --group gender --report dif.html

    FILE is CSV, TSV, Excel, Parquet, R, SPSS, Stata or SAS, possibly zipped, or - for standard
    input. Flags that name columns take ranges and patterns, as in --items Q1-Q12 or --items 'Q*'.
    """


@main.command(params=[*flags.WRITING, flags.CONTRASTS, *impact.FLAGS])
@click.argument("file")
def show(file: str, **given: object) -> None:
    """Print a saved result, or write its report."""
    with running.reporting():
        Output([file], given, may_be_audit=True).deliver(jaxdif.load(file))


@main.command(params=[flags.FORMAT])
@click.argument("files", nargs=-1, required=True)
def compare(files: tuple[str, ...], format: str | None) -> None:
    """Set saved results side by side."""
    with running.reporting():
        show_table(jaxdif.compare([jaxdif.load(file) for file in files]), format)
