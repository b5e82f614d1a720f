"""The HTML report of an audit, for a review panel."""

from __future__ import annotations

import functools
import os
from typing import TYPE_CHECKING, NamedTuple

from jaxdif.methods.audit import plots
from jaxdif.methods.audit import summary as words
from jaxdif.methods.audit.findings import OK, Comparison, Findings
from jaxdif.methods.audit.result import AuditResult
from jaxdif.methods.audit.verdicts import NEGLIGIBLE, REVIEW, UNDECIDED, VERDICTS
from jaxdif.methods.impact.report import impact_section
from jaxdif.methods.latent.plots import MOST_FOCAL
from jaxdif.results import summary, text
from jaxdif.results.report import frame, maps, style
from jaxdif.results.report.maps import MapBlock, MapCell
from jaxdif.results.text import Fact, counted, group_name, item_name, printable
from jaxdif.stats.effects import DELTA_LIMITS, MEAN_DIFFERENCE_LIMITS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# However large the test, the page stays quick to write and to read. The workbook has everything.
_MOST_NAMED = 12
_MOST_CARDS = 24
_MOST_TO_REVIEW = 300
_MOST_UNDECIDED = 30

_CLASSES = {"A": "small", "B": "moderate", "C": "large"}
INTRODUCTION = (
    "An item shows differential item functioning (DIF) if equally able people from different "
    "groups do differently on it. Each focal group is compared with a reference group."
)
MEANINGS = {
    REVIEW: "The groups differ clearly, and by enough to matter. Experts should read the item.",
    UNDECIDED: "The data cannot tell whether the difference matters. The item is not cleared.",
    NEGLIGIBLE: "The data show that any difference is too small to matter.",
}


class _ItemCard(NamedTuple):
    """An item to review in one grouping: the findings, and its curves as a data URL."""

    name: str
    sentences: list[str]
    picture: str


def write(result: AuditResult, path: str | os.PathLike[str], passing: float | None) -> None:
    """Write the audit's report as one HTML page."""
    findings = result._findings
    columns = sum(len(about.groups) - 1 for about in findings.groupings.values())
    grid = plots.verdict_grid(findings, maps.most_items(columns))
    in_use = {plots.mark_of(row) for row in findings.comparisons}
    to_review = findings.to_review[:_MOST_TO_REVIEW]
    panels = list(plots.by_panel(findings.to_review).values())
    frame.write(
        "methods/audit/audit.html",
        findings.about,
        path,
        findings=findings,
        words=words,
        signed=style.signed,
        introduction=INTRODUCTION,
        meanings=MEANINGS,
        paragraphs=method_paragraphs(findings),
        counted=counted,
        headline=words.headline(findings, _MOST_NAMED),
        items={verdict: len(findings.items_with(verdict)) for verdict in VERDICTS},
        marks=[mark for mark in plots.MARKS if mark in in_use],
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


def _blocks(findings: Findings, grid: plots.VerdictGrid) -> list[MapBlock]:
    is_narrow = maps.is_narrow(len(grid.columns))

    def cell(row: Comparison | None) -> MapCell:
        mark = plots.mark_of(row)
        if row is None:
            return MapCell(mark)
        if not row.is_tested:
            return MapCell(mark, tooltip=words.why_untested(row.status))
        if is_narrow:
            return MapCell(mark, style.signed(row.effect), mark.meaning)
        if mark == plots.SMALL:  # they are most of a large map, and of its bytes
            return MapCell(mark)
        return MapCell(mark, tooltip=f"{words.who(findings, row)}: {style.signed(row.effect)}")

    names = [words.focal_name(findings, *column) for column in grid.columns]
    return maps.blocks(names, [(item, list(map(cell, rows))) for item, rows in grid.rows.items()])


def _intervals(findings: Findings) -> list[tuple[str, str]]:
    """Return each panel's title and data URL. As separate pictures, they can stack on a phone."""
    return [
        (panel.title, frame.picture(functools.partial(plots.intervals, panels=[panel])))
        for panel in plots.interval_panels(findings)
    ]


def _card(result: AuditResult, comparisons: list[Comparison]) -> _ItemCard:
    def draw(figure: Figure) -> None:
        (axes,) = style.panels(figure, 1)
        plots.draw_comparisons(axes, result, comparisons)
        axes.set_title("")  # the card has it

    findings = result._findings
    drawn, others = comparisons[:MOST_FOCAL], comparisons[MOST_FOCAL:]
    sentences = [_sentence(row) for row in drawn]
    if others:
        names = text.named((words.who(findings, row) for row in others), _MOST_NAMED)
        sentences.append(f"Also to review, but not drawn: {names}.")
    name = item_name(comparisons[0].item)
    if len(findings.groupings) > 1:
        name += f", by {printable(comparisons[0].grouping)}"
    return _ItemCard(name, sentences, frame.picture(draw))


def _sentence(row: Comparison) -> str:
    focal = f"“{group_name(row.grouping, row.group)}”"
    reference = f"“{group_name(row.grouping, row.reference)}”"
    if row.crosses:
        return (
            f"The curves of {focal} and {reference} cross: who scores lower depends on ability. "
            f"Among the weakest and the strongest the gap is {row.crossing:.2f}, past the limit "
            f"of {row.limit:g}."
        )
    effect = style.signed(row.effect)
    size = f"{_CLASSES[str(row.effect_class)]} ({effect}, class {row.effect_class})"
    if row.alike:
        return (
            f"The reference stands apart: at equal ability, {reference} scores "
            f"{'lower' if row.effect > 0 else 'higher'} than {row.alike} of {row.among} groups. "
            f"For a typical one, {focal}, the gap is {size}."
        )
    behind, ahead = (focal, reference) if row.effect < 0 else (reference, focal)
    return f"At equal ability, {behind} scores lower than {ahead}. The gap is {size}."


def method_paragraphs(findings: Findings) -> list[Fact]:
    """Return the headings and paragraphs that explain the method, for report and workbook."""
    _, rule = summary.decision(findings.about)
    return [
        (
            "Equal ability",
            "One group may do better on the whole test, and that is not DIF. So a model (item "
            "response theory) estimates ability from all the answers, and groups are compared at "
            "equal ability. Items with clear DIF are set aside, and the others put the groups on "
            "one scale. For a questionnaire, read the trait that it measures for ability.",
        ),
        ("Effect", _effect(findings)),
        (
            "Review",
            f"The difference is too clear to be put down to chance ({rule}), and its size is past "
            "the limit of class A. Even so, a few of the items to review may be false alarms.",
        ),
        (
            "Negligible",
            "The effect's 90% interval lies wholly within class A, and the curves do not cross by "
            "much. An interval is the range of effects that agree with the data.",
        ),
        (
            "Undecided",
            "Neither of those holds, or there is no test. The answers needed are the focal "
            "group's, with the reference grown in proportion. They give a verdict about four "
            "times in five if the estimate is right, and are only a rough guide.",
        ),
        (
            "Uniform or crossing",
            "Uniform DIF puts one group behind overall. Crossing DIF puts it behind at some "
            "levels of ability and ahead at others. Those gaps cancel in the effect, so their "
            "size among the weakest and the strongest quarter is held to the same limit.",
        ),
        (
            "MH",
            "The class by the familiar Mantel-Haenszel procedure, for comparison. It plays no part "
            "in the verdict. It cannot see crossing DIF, and can be misled where groups differ "
            "in ability.",
        ),
        (
            "What it cannot show",
            "DIF is not proof of bias: experts must judge whether its cause belongs to what the "
            "test is meant to measure. A bias that all items share cannot be seen, and nor can one "
            "against a group that was not compared.",
        ),
        (
            "Sources",
            "The tests are score tests (Glas, 1998), and “negligible” is a test of equivalence "
            "(Schuirmann, 1987). The classes are those of ETS (Zwick, 2012). The manual of jaxdif "
            "has the full references.",
        ),
    ]


def _effect(findings: Findings) -> str:
    scales = {
        "For right-or-wrong and other two-point items it is on ETS's delta scale": DELTA_LIMITS,
        "For ratings it is the gap in mean score, in SDs of the item": MEAN_DIFFERENCE_LIMITS,
    }
    in_use = {row.limit for row in findings.comparisons}
    sentences = ["The size of the difference. Below zero, the focal group is at a disadvantage."]
    for scale, (moderate, large) in scales.items():
        if moderate in in_use:
            sentences.append(
                f"{scale}: class A (small) is below {moderate:g}, B (moderate) from there, and C "
                f"(large) from {large:g}, in either direction."
            )
    return " ".join(sentences)
