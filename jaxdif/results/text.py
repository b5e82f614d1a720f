"""A page of a summary as text, for terminals and notebooks."""

import html
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdif.aliases import Label

_LONGEST_LABEL = 28
_WIDTH = 100
_LABEL_WIDTH = 14
_LEFT_ALIGNED = ("item", "status", "items with DIF")

Fact = tuple[str, str]
"""A label and its value."""
TextColumns = dict[str, list[str]]


class Detail(NamedTuple):
    """A further table, under a sentence that says what it holds."""

    heading: str
    columns: TextColumns


class Page(NamedTuple):
    """A summary's content: labelled facts, a table with the rows to stress, and remarks."""

    title: str
    facts: list[Fact]
    columns: TextColumns
    remarks: list[str]
    flags: Sequence[bool] = ()
    details: Sequence[Detail] = ()


class Text(str):
    """A string that shows as its text at a prompt."""

    def __repr__(self) -> str:
        return str.__str__(self)


def printable(value: Label) -> str:
    """A label with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def labels(values: Iterable[Label]) -> list[str]:
    return [printable(value) for value in values]


def number(value: float, digits: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{digits}f}"


def numbers(values: Iterable[float], digits: int) -> list[str]:
    return [number(value, digits) for value in values]


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, 4)


def cell(value: Label) -> str:
    """An entry of any type."""
    if value is None:
        return "-"
    return number(value, 4) if isinstance(value, float) else printable(value)


def as_columns(table: pd.DataFrame) -> TextColumns:
    """A frame's index and columns as text."""
    columns = table.reset_index().items()
    return {printable(name): [cell(value) for value in values] for name, values in columns}


def grid(columns: TextColumns) -> list[str]:
    """The lines of a table, with each column aligned under its name."""
    aligned = []
    for name, values in columns.items():
        width = max(len(entry) for entry in [name, *values])
        align = str.ljust if name in _LEFT_ALIGNED else str.rjust
        aligned.append([align(entry, width) for entry in [name, "-" * width, *values]])
    return ["  ".join(row).rstrip() for row in zip(*aligned)]


def _wrapped(line: str, indent: int) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def terminal(page: Page) -> Text:
    facts = [f"{label}:".ljust(_LABEL_WIDTH) + value for label, value in page.facts]
    paragraphs = [
        [page.title],
        [_wrapped(fact, _LABEL_WIDTH) for fact in facts],
        grid(page.columns),
        *([_wrapped(detail.heading, 0), "", *grid(detail.columns)] for detail in page.details),
        [_wrapped(remark, 2) for remark in page.remarks],
    ]
    return Text("\n\n".join("\n".join(lines) for lines in paragraphs if lines))


def _html_row(tag: str, values: Iterable[str], bold: bool = False) -> str:
    cells = "".join(f"<{tag}>{html.escape(value)}</{tag}>" for value in values)
    return f'<tr style="font-weight: bold">{cells}</tr>' if bold else f"<tr>{cells}</tr>"


def _html_table(columns: TextColumns, flags: Sequence[bool] = ()) -> str:
    rows = list(zip(*columns.values()))
    flags = flags or [False] * len(rows)
    header = _html_row("th", columns)
    body = "".join(_html_row("td", row, flag) for row, flag in zip(rows, flags))
    return f"<table><thead>{header}</thead><tbody>{body}</tbody></table>"


def notebook(page: Page) -> str:
    tables = _html_table(page.columns, page.flags)
    for detail in page.details:
        tables += f"<p>{html.escape(detail.heading)}</p>{_html_table(detail.columns)}"
    facts = "<br>".join(html.escape(f"{label}: {value}") for label, value in page.facts)
    remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in page.remarks)
    # The classes keep MathJax from reading dollar signs in labels as formulas.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{html.escape(page.title)}</h4>'
        f"<p>{facts}</p>{tables}{remarks}</div>"
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shortened(label: str) -> str:
    """Long names often differ only at their ends, so it is the middle that goes."""
    if len(label) <= _LONGEST_LABEL:
        return label
    half = _LONGEST_LABEL // 2
    return f"{label[: half - 1]}…{label[-half:]}"


def named(values: Iterable[Label], most: int) -> str:
    """The first few distinct labels."""
    distinct = list(dict.fromkeys(values))
    first = ", ".join(shortened(label) for label in labels(distinct[:most]))
    return f"{first} and {len(distinct) - most:,} more" if len(distinct) > most else first


def item_name(item: Label) -> str:
    """For a heading, where a bare number would puzzle."""
    return f"Item {item}" if str(item).isdigit() else printable(item)


def group_name(grouping: Label, group: Label) -> str:
    """A code such as 1 means nothing without its grouping."""
    if isinstance(group, str) and not group.isdigit():
        return printable(group)
    return f"{printable(grouping)} {printable(group)}"
