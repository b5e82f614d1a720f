"""The commands that simulate."""

import json
from collections.abc import Iterable

import click

import jaxdif
from jaxdif.aliases import Keywords, Label
from jaxdif.cli import flags, running
from jaxdif.cli.flags import flag, several
from jaxdif.cli.output import Output
from jaxdif.errors import InputError

_SET = several(
    "--set",
    "Arguments of the simulation, as in n=2000,model=3PL,gap=0.5,dif=0.6,n_dif=2.",
    "NAME=VALUE",
)
_STUDY_FLAGS = [
    several(
        "--grid",
        "An argument of the simulation with its levels, as in n=500,1000. Repeat it.",
        "NAME=LEVELS",
    ),
    several(
        "--method",
        "A method with any keywords, as in logistic:model=3PL,purify=true. Repeat it.",
        "METHOD",
    ),
    flag("--replications", "Data sets for each condition. Default: 200.", int),
    flags.SEED,
    flag(
        "--checkpoint",
        "A folder for finished chunks, from which a stopped study goes on.",
        metavar="FOLDER",
    ),
    flags.SCHEDULER,
]


@click.command(params=[_SET, flags.SEED])
def simulate(set: tuple[str, ...], seed: int | None) -> None:
    """Print simulated responses as CSV."""
    with running.reporting():
        data = jaxdif.simulate(**_pairs(set), seed=seed or 0).data
        click.echo(data.to_csv(index=False, lineterminator="\n"), nl=False)


@click.command(params=[*_STUDY_FLAGS, *flags.WRITING])
def study(
    grid: tuple[str, ...], method: tuple[str, ...], scheduler: str | None, **given: Label
) -> None:
    """A Monte Carlo study of size, power and FDR."""
    with running.reporting(), running.cluster(scheduler) as client:
        output = Output([], given)
        conditions = {}
        for text in grid:
            name, levels = _assignment(text)
            conditions[name] = [_value(level) for level in running.split([levels])]
        methods = {}
        for text in method or ["logistic"]:
            name, _, keywords = text.partition(":")
            methods[text] = name.replace("-", "_"), _pairs([keywords])

        try:
            output.deliver(jaxdif.study(conditions, methods, **running.keywords(given), **client))
        except TypeError as error:  # a misspelt keyword is bad input here
            if "unexpected keyword" not in str(error):
                raise
            raise InputError(str(error)) from error


def _value(text: str) -> Label:
    """Parse a number, true or false, and leave any other text as it is."""
    try:
        return json.loads(text)
    except ValueError:
        return text


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"Expected NAME=VALUE, not {text!r}.")
    return name.strip().replace("-", "_"), value.strip()


def _pairs(texts: Iterable[str]) -> Keywords:
    """Parse comma-separated NAME=VALUE pairs into keywords."""
    assignments = [_assignment(text) for text in running.split(texts) if text]
    return {name: _value(value) for name, value in assignments}
