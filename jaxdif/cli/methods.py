"""The command of each method, which follows from its signature and its docstring."""

import copy
import functools
import inspect
import re
import types
import typing
from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from jaxdif.aliases import Frame, Keywords, Label
from jaxdif.cli import columns, flags, impact, reading, running
from jaxdif.cli.columns import ColumnNames
from jaxdif.cli.output import Output
from jaxdif.errors import InputError
from jaxdif.methods import catalogue

if TYPE_CHECKING:
    from jaxdif.results.base import Result

_PART_OF_PURIFY = ("max_rounds", "adjust_each_round")


def commands() -> list["MethodCommand"]:
    """Return the command of each method in the catalogue."""
    return [FitCommand(name) if name == "fit" else MethodCommand(name) for name in catalogue.NAMES]


class MethodCommand(click.Command):
    """The command ``jaxdif NAME FILE``. Its method is imported only when its flags are needed."""

    may_stream = True
    """True if a large file can be handed over as a path, for the method to read in chunks."""
    is_audit = False

    def __init__(self, method: str, headline: str | None = None) -> None:
        name = method.replace("_", "-")
        super().__init__(name, callback=self._run, help=headline or catalogue.headline(method))
        self._method = method
        del self.params  # so that the property below makes them

    @functools.cached_property
    def _parameters(self) -> dict[str, inspect.Parameter]:
        """The method's own parameters and the shared keywords that it honours."""
        return dict(inspect.signature(catalogue.load(self._method)).parameters)

    @functools.cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        has_impact = self.is_audit or (self._tests_groups and self._is_latent)
        return [
            click.Argument(["file"]),
            *self._method_flags(),
            *self._shared_flags(),
            *([flags.SCHEDULER] if "client" in self._parameters else []),
            *reading.FLAGS.values(),
            *flags.WRITING,
            *([flags.CONTRASTS] if self._tests_groups else []),
            *([*impact.FLAGS, impact.SCORES] if has_impact else []),
        ]

    @property
    def _tests_groups(self) -> bool:
        if "group" not in self._parameters:
            return False
        # A test of covariates can do without groups. So can a calibration, which tests nothing.
        return _is_required(self._parameters["group"]) or "alpha" in self._parameters

    @property
    def _is_latent(self) -> bool:
        from jaxdif.methods._shared.public import is_latent

        return is_latent(catalogue.load(self._method))

    def _method_flags(self) -> list[click.Parameter]:
        docs = _parameter_docs(catalogue.load(self._method).__doc__ or "")
        options: list[click.Parameter] = []
        for name, parameter in self._parameters.items():
            if name in ("data", "client", "long", *flags.SHARED):
                continue
            if name == "group":
                options.append(_group_flag(required=_is_required(parameter)))
            elif parameter.kind != parameter.KEYWORD_ONLY:
                options.append(click.Argument([name]))
            elif name in flags.FOR_TABLES:
                options.append(flags.FOR_TABLES[name])
            elif option := _flag_for(parameter, docs.get(name, "")):
                option.required = _is_required(parameter)
                options.append(option)
        return options

    def _takes(self, keyword: str) -> bool:
        if keyword in _PART_OF_PURIFY and "purify" not in self._parameters:
            return False
        return keyword in self._parameters

    def _shared_flags(self) -> list[click.Option]:
        """Return all shared flags. Those that the method refuses are hidden, and get its error."""
        purify = self._parameters.get("purify")
        options = []
        for keyword, shared in flags.SHARED.items():
            option = copy.copy(shared)
            if keyword == "purify" and purify is not None and purify.default is True:
                option = flags.switch("--purify/--no-purify", f"{shared.help} Default: yes.")
            option.hidden = not self._takes(keyword)
            options.append(option)
        return options

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        refused = [p.opts[0] for p in self.params if isinstance(p, click.Option) and p.hidden]
        if refused:
            with formatter.section("Not supported by this method"):
                for name in refused:
                    formatter.write_text(name)

    def _call(self, data: Frame, keywords: Keywords) -> "Result":
        return catalogue.load(self._method)(data, **keywords)

    def _run(self, file: str, **given: Label) -> None:
        from jaxdif.data.io import chunks
        from jaxdif.data.io.reading import is_large

        for name, parameter in self._parameters.items():
            if name in given and given[name] is None and _is_required(parameter):
                raise click.UsageError(f"Missing option '--{name.replace('_', '-')}'.")

        with running.reporting(), running.cluster(given.pop("scheduler", None)) as client:
            output = Output([file], given, may_be_audit=self.is_audit)
            long = []
            if self._is_latent:  # a latent method takes long data as they are
                long = running.split(given["long"] or ())
                given["long"] = None
            reads_as_is = all(given[name] in (None, ()) for name in reading.FLAGS)
            read = reading.reader(given)
            streamed = self.may_stream and reads_as_is and is_large(file)
            data: Frame = file if streamed else read(file)
            if long:
                result = self._fit_long(data, long, given, client)
            elif streamed:
                result = self._fit(data, ColumnNames(*chunks.names(file)), given, client)
            else:
                result = self._fit(data, reading.header_of(data), given, client)
            output.deliver(result)

    def _fit(self, data: Frame, header: ColumnNames, given: Keywords, extra: Keywords) -> "Result":
        """Run the method with the ``given`` flags, and ``extra`` keywords that need no parsing."""
        return self._call(data, self._keywords(given, header) | extra)

    def _keywords(self, given: Keywords, header: ColumnNames) -> Keywords:
        keywords = running.with_tables(running.keywords(given, header.names))
        for name, parameter in self._parameters.items():
            if name in keywords and _differs_by_item(parameter):
                keywords[name] = _as_spelled(parameter, running.by_item(keywords[name]))
        return columns.resolved(keywords, header)

    def _fit_long(
        self, data: Frame, typed: list[str], given: Keywords, extra: Keywords
    ) -> "Result":
        from jaxdif.data.long import RepeatedAnswer, widen
        from jaxdif.data.sample.loading import load_in_memory

        names_items = any(given.get(name) not in (None, ()) for name in columns.NAMING_ITEMS)
        long, header = reading.long_header(data, typed, with_items=names_items)
        try:
            return self._fit(data, header, given, extra | {"long": long})
        except RepeatedAnswer:
            # A column may tell waves apart, and then each person gets a row for each wave.
            wide = widen(load_in_memory(data), *long)
        return self._fit(wide, reading.header_of(wide), given, extra)


class FitCommand(MethodCommand):
    """The command ``jaxdif fit``, which can also test its model against a smaller one."""

    may_stream = False
    _TESTING = ("test", "adjust", "alpha")

    def _method_flags(self) -> list[click.Parameter]:
        return [
            *super()._method_flags(),
            flags.flag("--null", "A smaller model to test against.", metavar="FORMULA"),
            flags.flag(
                "--null-asymptotes", "That model's asymptotes. Default: 1.", metavar="FORMULA"
            ),
            flags.one_of("--test", ["lr", "wald"], "The test against it."),
        ]

    def _takes(self, keyword: str) -> bool:
        return keyword in self._TESTING or super()._takes(keyword)

    def _call(self, data: Frame, keywords: Keywords) -> "Result":
        from jaxdif.methods.formula.fit import fit

        null_formula = keywords.pop("null", None)
        null_asymptotes = keywords.pop("null_asymptotes", "1")
        testing = {name: keywords.pop(name) for name in self._TESTING if name in keywords}
        if null_formula is None:
            if testing:
                raise InputError(
                    "--test, --adjust and --alpha need a model to test against. Give its formula "
                    "with --null."
                )
            return fit(data, **keywords)
        if "by" in keywords:
            raise InputError(
                "--null cannot be combined with --by. In Python, test each part of the result."
            )

        full = fit(data, **keywords)
        keywords["formula"] = null_formula
        keywords["asymptotes"] = null_asymptotes
        keywords["items"] = full.tidy().index  # the smaller formula may leave a column unclaimed
        return full.test(fit(data, **keywords), **testing)


def _parameter_docs(docstring: str) -> dict[str, str]:
    """Return what a NumPy-style docstring says of each parameter, as plain text."""
    entries = re.findall(r"^(\w+(?:, \w+)*)\n((?: {4}.*\n)+)", docstring + "\n", re.MULTILINE)
    docs: dict[str, str] = {}
    for names, lines in entries:
        text = re.sub(r'``"|"``|`', "", " ".join(lines.split()))
        docs |= dict.fromkeys(names.split(", "), text)
    return docs


def _alternatives(parameter: inspect.Parameter) -> tuple[object, ...]:
    """Return the types that a parameter may have."""
    if typing.get_origin(parameter.annotation) in (typing.Union, types.UnionType):
        return typing.get_args(parameter.annotation)
    return (parameter.annotation,)


def _differs_by_item(parameter: inspect.Parameter) -> bool:
    return any(typing.get_origin(kind) is Mapping for kind in _alternatives(parameter))


def _choices(parameter: inspect.Parameter) -> list[str]:
    kinds = _alternatives(parameter)
    literals = [kind for kind in kinds if typing.get_origin(kind) is typing.Literal]
    return [choice for literal in literals for choice in typing.get_args(literal)]


def _as_spelled(parameter: inspect.Parameter, typed: str | dict[str, str]) -> str | dict[str, str]:
    """Spell a value, or one for each item, as the parameter's choices are, whatever its case."""
    spelling = {choice.casefold(): choice for choice in _choices(parameter)}
    if isinstance(typed, str):
        return spelling.get(typed.casefold(), typed)
    return {item: spelling.get(value.casefold(), value) for item, value in typed.items()}


def _flag_for(parameter: inspect.Parameter, help: str) -> click.Option | None:
    """Return the flag of a keyword, or None if its values cannot be typed on a command line."""
    word = parameter.name.replace("_", "-")
    name = f"--{word}"
    kinds = _alternatives(parameter)
    if bool in kinds:
        if parameter.default:
            return flags.switch(f"{name}/--no-{word}", f"{help} Default: yes.")
        return flags.switch(name, help)

    if parameter.default not in (None, "", parameter.empty):
        help = f"{help} Default: {parameter.default}."
    if _differs_by_item(parameter):
        return flags.several(name, f"{help} Give one value, or ITEM=VALUE pairs.", "VALUE")

    choices = _choices(parameter)
    if choices and float in kinds:
        return flags.flag(name, help, flags.number_or_word, "VALUE")
    if choices:
        return flags.flag(name, help, click.Choice(choices, case_sensitive=False))
    for plain_type in (float, int, str):
        if plain_type in kinds:
            return flags.flag(name, help, plain_type)
    return None


def _is_required(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty


def _group_flag(*, required: bool) -> click.Option:
    help = "The column that holds the groups" + ("." if required else ", if any.")
    return click.Option(["--group"], required=required, metavar="COLUMN", help=help)
