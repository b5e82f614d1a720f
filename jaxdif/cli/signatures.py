"""Flags for a method's own keywords, from their annotations and its docstring."""

import inspect
import re
import types
import typing
from collections.abc import Mapping

import click

from jaxdif.cli import flags


def documented(docstring: str) -> dict[str, str]:
    """What a NumPy-style docstring says of each parameter, as plain text."""
    entries = re.findall(r"^(\w+(?:, \w+)*)\n((?: {4}.*\n)+)", docstring + "\n", re.MULTILINE)
    said: dict[str, str] = {}
    for names, lines in entries:
        text = re.sub(r'``"|"``|`', "", " ".join(lines.split()))
        said |= dict.fromkeys(names.split(", "), text)
    return said


def _alternatives(parameter: inspect.Parameter) -> tuple[object, ...]:
    """The types that a parameter may have."""
    if typing.get_origin(parameter.annotation) in (typing.Union, types.UnionType):
        return typing.get_args(parameter.annotation)
    return (parameter.annotation,)


def differs_by_item(parameter: inspect.Parameter) -> bool:
    return any(typing.get_origin(kind) is Mapping for kind in _alternatives(parameter))


def _choices(parameter: inspect.Parameter) -> list[str]:
    kinds = _alternatives(parameter)
    literals = [kind for kind in kinds if typing.get_origin(kind) is typing.Literal]
    return [choice for literal in literals for choice in typing.get_args(literal)]


def as_spelled(parameter: inspect.Parameter, typed: str | dict[str, str]) -> str | dict[str, str]:
    """A value for all items, or one by item. The parameter's choices may be typed in any case."""
    spelling = {choice.casefold(): choice for choice in _choices(parameter)}
    if isinstance(typed, str):
        return spelling.get(typed.casefold(), typed)
    return {item: spelling.get(value.casefold(), value) for item, value in typed.items()}


def flag_for(parameter: inspect.Parameter, help: str) -> click.Option | None:
    """The flag of a keyword, or None if its values cannot be typed on a command line."""
    word = parameter.name.replace("_", "-")
    name = f"--{word}"
    kinds = _alternatives(parameter)
    if bool in kinds:
        if parameter.default:
            return flags.switch(f"{name}/--no-{word}", f"{help} Default: yes.")
        return flags.switch(name, help)

    if parameter.default not in (None, "", parameter.empty):
        help = f"{help} Default: {parameter.default}."
    if differs_by_item(parameter):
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
