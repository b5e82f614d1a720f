"""The summary of a result, for terminals and notebooks."""

import html
import itertools
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxdif.inference import status
from jaxdif.results.about import About

_WIDTH = 100
_ADJUSTMENTS = {
    "holm": "Holm",
    "bh": "Benjamini-Hochberg",
    "by": "Benjamini-Yekutieli",
    "bonferroni": "Bonferroni",
    "hochberg": "Hochberg",
    "max": "the largest statistic of each replicate",
}
Table = dict[str, np.ndarray]


class Page(NamedTuple):
    """A summary's content: labelled facts, a table of text with its rows to stress, and remarks."""

    title: str
    facts: list[tuple[str, str]]
    columns: dict[str, list[str]]
    remarks: list[str]
    flags: Any = ()


class Text(str):
    """A string that shows as its text at a prompt."""

    def __repr__(self) -> str:
        return str.__str__(self)


def printable(value: Any) -> str:
    """A label with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def number(value: float, digits: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{digits}f}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, 4)


def who(about: About) -> list[tuple[str, str]]:
    """The groups and their sizes."""
    sizes = [
        printable(name) + f" (n = {size:,})" * (size > 0)
        for name, size in zip(about.groups, about.sizes)
    ]
    return (
        [("Reference", sizes[0]), ("Focal", ", ".join(sizes[1:]))]
        if sizes[1:]
        else [("People", sizes[0])]
    )


def meanings(statuses: np.ndarray) -> list[str]:
    """The meaning of each status that occurs."""
    return [
        f"Status '{name}': {meaning}"
        for name, meaning in status.MEANING.items()
        if name in statuses
    ]


def facts(about: About, history: np.ndarray | None) -> list[tuple[str, str]]:
    """The analysis in a few labelled lines."""
    adjusted = (
        "unadjusted" if about.adjust == "none" else f"adjusted by {_ADJUSTMENTS[about.adjust]}"
    )
    lines = [*who(about), ("Matching", about.matching)]
    if history is not None:
        rounds = len(history) - 1
        lines.append(
            (
                "Purification",
                f"{about.purification} after {rounds} {'round' if rounds == 1 else 'rounds'}",
            )
        )
    lines = [
        *lines,
        ("Decision", about.decision or f"p < {about.alpha:g}, {adjusted}"),
        ("Effect", about.effect),
    ]
    return [(label, value) for label, value in lines if value]


def columns(about: About, table: Table) -> dict[str, list[str]]:
    """The main columns as text, without those that would say nothing."""

    def labels(name: str) -> list[str]:
        return ["-" if value is None else printable(value) for value in table[name]]

    shown = {
        "item": [printable(item) for item in about.items],
        "statistic": [number(value, 3) for value in table["statistic"]],
        "df": [number(value, 0) for value in table["df"]],
        "p": [p_value(value) for value in table["p_value"]],
        "p adj.": [p_value(value) for value in table["p_adjusted"]]
        if about.adjust != "none"
        else [],
        "DIF": ["yes" if flag else "" for flag in table["dif"]],
        "effect": [number(value, 4) for value in table["effect"]],
        "class": labels("effect_class"),
        "favors": labels("favors"),
        "status": labels("status"),
    }
    return {name: values for name, values in shown.items() if set(values) - {"-"}}


def remarks(about: About, table: Table) -> list[str]:
    """The verdict, the meaning of each status that occurs, and the notes."""
    flagged = [printable(item) for item, flag in zip(about.items, table["dif"]) if flag]
    verdict = f"DIF in {len(flagged)} of {len(about.items)} items" + (
        f": {', '.join(flagged)}." if flagged else "."
    )
    return [verdict, *meanings(table["status"]), *about.notes]


def grid(
    cells: dict[str, list[str]], left: Sequence[str] = ("item", "status", "items with DIF")
) -> list[str]:
    """Columns of text, aligned under their names."""
    widths = [max(map(len, [name, *values])) for name, values in cells.items()]

    def line(values: Sequence[str]) -> str:
        pairs = zip(cells, values, widths)
        return "  ".join(
            v.ljust(w) if name in left else v.rjust(w) for name, v, w in pairs
        ).rstrip()

    return [
        line(list(cells)),
        line(["-" * width for width in widths]),
        *map(line, zip(*cells.values())),
    ]


def terminal(page: Page) -> Text:
    def wrapped(line: str, indent: int) -> str:
        return textwrap.fill(line, _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)

    head = [wrapped(f"{label + ':':<14}{value}", 14) for label, value in page.facts]
    parts = [
        [page.title],
        head,
        grid(page.columns),
        [wrapped(remark, 2) for remark in page.remarks],
    ]
    return Text("\n\n".join("\n".join(part) for part in parts if part))


def notebook(page: Page) -> str:
    def row(tag: str, values: Any, bold: bool = False) -> str:
        cells = "".join(f"<{tag}>{html.escape(value)}</{tag}>" for value in values)
        return f'<tr style="font-weight: bold">{cells}</tr>' if bold else f"<tr>{cells}</tr>"

    flags = itertools.chain(page.flags, itertools.repeat(False))
    body = "".join(
        row("td", values, flag) for values, flag in zip(zip(*page.columns.values()), flags)
    )
    head = "<br>".join(html.escape(f"{label}: {value}") for label, value in page.facts)
    foot = "".join(f"<p>{html.escape(remark)}</p>" for remark in page.remarks)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{html.escape(page.title)}</h4><p>{head}</p>'
        f"<table><thead>{row('th', page.columns)}</thead><tbody>{body}</tbody></table>{foot}</div>"
    )
