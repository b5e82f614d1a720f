"""The commands that simulate."""

import json
from typing import Any

import jaxdif
from jaxdif.cli import running
from jaxdif.errors import InputError


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"Expected NAME=VALUE, not {text!r}.")
    return name.strip().replace("-", "_"), value.strip()


def pairs(texts: tuple[str, ...]) -> dict[str, Any]:
    """Comma-separated NAME=VALUE pairs as keywords."""
    return {
        name: _value(value) for name, value in map(_assignment, filter(None, running.split(texts)))
    }


def study(
    grid: tuple[str, ...], method: tuple[str, ...], scheduler: str | None, **options: Any
) -> None:
    with running.reporting(), running.cluster(scheduler) as client:
        output = running.Output([], options)
        conditions = {
            name: [*map(_value, running.split((levels,)))]
            for name, levels in map(_assignment, grid)
        }
        named = {text: text.partition(":") for text in method or ("logistic",)}
        methods = {
            text: (name.replace("-", "_"), pairs((keywords,)))
            for text, (name, _, keywords) in named.items()
        }
        jaxdif.enable_cache()
        try:
            output.deliver(jaxdif.study(conditions, methods, **running.given(options), **client))
        except TypeError as error:  # a misspelt keyword is bad input here
            if "unexpected keyword" not in str(error):
                raise
            raise InputError(str(error)) from error
