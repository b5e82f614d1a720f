"""The HTML report of an audit, for a review panel."""

from __future__ import annotations

import functools
import os
from typing import TYPE_CHECKING, NamedTuple

from jaxdif.inference.verdicts import VERDICTS
from jaxdif.methods.impact.report import impact_section
from jaxdif.methods.latent import plots
from jaxdif.report import audit_map, audit_method, audit_plots
from jaxdif.report.audit_map import VerdictGrid, verdict_grid
from jaxdif.report.audit_plots import by_panel, draw_comparisons
from jaxdif.results import audit_words as words
from jaxdif.results import text
from jaxdif.results.audit import AuditResult
from jaxdif.results.audit_findings import OK, Comparison, Findings
from jaxdif.results.report import frame, maps, style
from jaxdif.results.report.maps import MapBlock, MapCell
from jaxdif.results.text import group_name, item_name, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# However large the test, the page stays quick to write and to read. The workbook has everything.
_MOST_NAMED = 12
_MOST_CARDS = 24
_MOST_TO_REVIEW = 300
_MOST_UNDECIDED = 30

_CLASSES = {"A": "small", "B": "moderate", "C": "large"}


class _ItemCard(NamedTuple):
    """An item to review in one grouping: what was found, and the address of its curves."""

    name: str
    sentences: list[str]
    picture: str


def write(result: AuditResult, path: str | os.PathLike[str], passing: float | None) -> None:
    findings = result._findings
    columns = sum(len(own.groups) - 1 for own in findings.groupings.values())
    grid = verdict_grid(findings, maps.most_items(columns))
    in_use = {audit_map.mark(own) for own in findings.comparisons}
    to_review = findings.to_review[:_MOST_TO_REVIEW]
    panels = list(by_panel(findings.to_review).values())
    frame.write(
        "audit.html",
        findings.about,
        path,
        findings=findings,
        words=words,
        signed=style.signed,
        method=audit_method,
        headline=words.headline(findings, _MOST_NAMED),
        items={verdict: len(findings.items_with(verdict)) for verdict in VERDICTS},
        marks=[mark for mark in audit_map.MARKS if mark in in_use],
        selection=grid.selection,
        blocks=_blocks(findings, grid),
        intervals=_intervals(findings),
        to_review=to_review,
        cards=[_card(result, comparisons) for comparisons in panels[:_MOST_CARDS]],
        undrawn=len(panels[_MOST_CARDS:]),
        impact=impact_section(result, passing),
        too_few=findings.too_few[:_MOST_UNDECIDED],
        most_named=_MOST_NAMED,
        checks=sorted(findings.checks, key=lambda check: check.status == OK),
    )


def _blocks(findings: Findings, grid: VerdictGrid) -> list[MapBlock]:
    is_narrow = maps.is_narrow(len(grid.columns))

    def cell(own: Comparison | None) -> MapCell:
        mark = audit_map.mark(own)
        if own is None:
            return MapCell(mark)
        if not own.is_tested:
            return MapCell(mark, tooltip=words.why_untested(own.status))
        if is_narrow:
            return MapCell(mark, style.signed(own.effect), mark.meaning)
        if mark == audit_map.SMALL:  # they are most of a large map, and of its bytes
            return MapCell(mark)
        return MapCell(mark, tooltip=f"{words.who(findings, own)}: {style.signed(own.effect)}")

    names = [words.focal_name(findings, *column) for column in grid.columns]
    return maps.blocks(names, [(item, list(map(cell, own))) for item, own in grid.rows.items()])


def _intervals(findings: Findings) -> list[tuple[str, str]]:
    """Each panel's title and address. As pictures of their own, they can stack on a phone."""
    return [
        (panel.title, frame.picture(functools.partial(audit_plots.intervals, panels=[panel])))
        for panel in audit_plots.interval_panels(findings)
    ]


def _card(result: AuditResult, comparisons: list[Comparison]) -> _ItemCard:
    def draw(figure: Figure) -> None:
        (axes,) = style.panels(figure, 1)
        draw_comparisons(axes, result, comparisons)
        axes.set_title("")  # the card has it

    findings = result._findings
    drawn, others = comparisons[: plots.MOST_FOCAL], comparisons[plots.MOST_FOCAL :]
    sentences = [_sentence(own) for own in drawn]
    if others:
        names = text.named((words.who(findings, own) for own in others), _MOST_NAMED)
        sentences.append(f"Also to review, but not drawn: {names}.")
    name = item_name(comparisons[0].item)
    if len(findings.groupings) > 1:
        name += f", by {printable(comparisons[0].grouping)}"
    return _ItemCard(name, sentences, frame.picture(draw))


def _sentence(own: Comparison) -> str:
    focal = f"“{group_name(own.grouping, own.group)}”"
    reference = f"“{group_name(own.grouping, own.reference)}”"
    if own.crosses:
        return (
            f"The curves of {focal} and {reference} cross: who scores lower depends on ability. "
            f"Among the weakest and the strongest the gap is {own.crossing:.2f}, past the limit "
            f"of {own.limit:g}."
        )
    effect = style.signed(own.effect)
    size = f"{_CLASSES[str(own.effect_class)]} ({effect}, class {own.effect_class})"
    if own.alike:
        return (
            f"The reference stands apart: at equal ability, {reference} scores "
            f"{'lower' if own.effect > 0 else 'higher'} than {own.alike} of {own.among} groups. "
            f"For a typical one, {focal}, the gap is {size}."
        )
    behind, ahead = (focal, reference) if own.effect < 0 else (reference, focal)
    return f"At equal ability, {behind} scores lower than {ahead}. The gap is {size}."
