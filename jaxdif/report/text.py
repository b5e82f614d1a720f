"""The summary of a result, for terminals and notebooks."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdif.results import status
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


def facts(about: About, history: np.ndarray | None) -> list[tuple[str, str]]:
    """The analysis in a few labelled lines."""
    sizes = [f"{printable(name)} (n = {size:,})" for name, size in zip(about.groups, about.sizes)]
    adjusted = "unadjusted" if about.adjust == "none" else f"adjusted by {_ADJUSTMENTS[about.adjust]}"
    lines = [("Reference", sizes[0]), ("Focal", ", ".join(sizes[1:])), ("Matching", about.matching)]
    if history is not None:
        rounds = len(history) - 1
        lines.append(
            ("Purification", f"{about.purification} after {rounds} {'round' if rounds == 1 else 'rounds'}")
        )
    return [*lines, ("Decision", f"p < {about.alpha:g}, {adjusted}"), ("Effect", about.effect)]


def columns(about: About, table: Table) -> dict[str, list[str]]:
    """The main columns as text, without those that would say nothing."""

    def labels(name: str) -> list[str]:
        return ["-" if value is None else printable(value) for value in table[name]]

    shown = {
        "item": [printable(item) for item in about.items],
        "statistic": [number(value, 3) for value in table["statistic"]],
        "df": [number(value, 0) for value in table["df"]],
        "p": [p_value(value) for value in table["p_value"]],
        "p adj.": [p_value(value) for value in table["p_adjusted"]] if about.adjust != "none" else [],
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
    meanings = [
        f"Status '{name}': {text}" for name, text in status.MEANING.items() if name in table["status"]
    ]
    return [verdict, *meanings, *about.notes]


def grid(cells: dict[str, list[str]], left: Sequence[str] = ("item", "status")) -> list[str]:
    """Columns of text, aligned under their names."""
    widths = [max(map(len, [name, *values])) for name, values in cells.items()]

    def line(values: Sequence[str]) -> str:
        pairs = zip(cells, values, widths)
        return "  ".join(v.ljust(w) if name in left else v.rjust(w) for name, v, w in pairs).rstrip()

    return [line(list(cells)), line(["-" * width for width in widths]), *map(line, zip(*cells.values()))]


def summary(about: About, table: Table, history: np.ndarray | None) -> Text:
    head = [
        textwrap.fill(f"{label + ':':<14}{value}", _WIDTH, subsequent_indent=" " * 14)
        for label, value in facts(about, history)
    ]
    foot = [textwrap.fill(remark, _WIDTH, subsequent_indent="  ") for remark in remarks(about, table)]
    return Text("\n".join([about.title, "", *head, "", *grid(columns(about, table)), "", *foot]))


def notebook(about: About, table: Table, history: np.ndarray | None) -> str:
    def row(tag: str, values: Any, style: str = "") -> str:
        return f'<tr style="{style}">' + "".join(f"<{tag}>{html.escape(v)}</{tag}>" for v in values) + "</tr>"

    cells = columns(about, table)
    body = [
        row("td", values, "font-weight: bold" * bool(flag))
        for flag, *values in zip(table["dif"], *cells.values())
    ]
    head = "<br>".join(html.escape(f"{label}: {value}") for label, value in facts(about, history))
    foot = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks(about, table))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{html.escape(about.title)}</h4><p>{head}</p>'
        f"<table><thead>{row('th', cells)}</thead><tbody>{''.join(body)}</tbody></table>{foot}</div>"
    )
