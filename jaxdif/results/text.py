"""Format labels, numbers and tables as text, and render a summary for terminals and notebooks."""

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
    """A string that shows at a prompt without quotes or escapes."""

    def __repr__(self) -> str:
        return str.__str__(self)


def printable(value: Label) -> str:
    """Return a label with its control characters escaped, so that it cannot steer a terminal."""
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
    """Format a table's entry of any type. A missing one becomes "-"."""
    if value is None:
        return "-"
    return number(value, 4) if isinstance(value, float) else printable(value)


def as_columns(table: pd.DataFrame) -> TextColumns:
    """Format a frame's index and columns as text."""
    columns = table.reset_index().items()
    return {printable(name): [cell(value) for value in values] for name, values in columns}


def grid(columns: TextColumns) -> list[str]:
    """Return the lines of a table, with each column aligned under its name."""
    aligned = []
    for name, values in columns.items():
        width = max(len(entry) for entry in [name, *values])
        align = str.ljust if name in _LEFT_ALIGNED else str.rjust
        aligned.append([align(entry, width) for entry in [name, "-" * width, *values]])
    return ["  ".join(row).rstrip() for row in zip(*aligned)]


def _wrapped(line: str, indent: int) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def terminal(page: Page) -> Text:
    """Render a summary as plain text."""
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
    """Render a summary as HTML."""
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
    """Return a count with its noun, as in "1 item" or "2 items"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shortened(label: str) -> str:
    """Cut the middle out of a long label, since long names often differ only at their ends."""
    if len(label) <= _LONGEST_LABEL:
        return label
    half = _LONGEST_LABEL // 2
    return f"{label[: half - 1]}…{label[-half:]}"


def named(values: Iterable[Label], most: int) -> str:
    """List the first ``most`` distinct labels, and count the rest."""
    distinct = list(dict.fromkeys(values))
    first = ", ".join(shortened(label) for label in labels(distinct[:most]))
    return f"{first} and {len(distinct) - most:,} more" if len(distinct) > most else first


def item_name(item: Label) -> str:
    """Return an item's name for a heading, with "Item" before a bare number."""
    return f"Item {item}" if str(item).isdigit() else printable(item)


def group_name(grouping: Label, group: Label) -> str:
    """Return a group's name, preceded by its grouping's if it is only a code such as 1."""
    if isinstance(group, str) and not group.isdigit():
        return printable(group)
    return f"{printable(grouping)} {printable(group)}"
