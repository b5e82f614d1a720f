"""The section "Does it matter?" of a page, which stays short however many groups there are."""

import functools
from typing import NamedTuple

from jaxdif.report import impact_findings, impact_plots, impact_words
from jaxdif.report.impact_findings import GroupImpact, group_impacts
from jaxdif.results.audit import AuditResult
from jaxdif.results.base import Result
from jaxdif.results.report import frame
from jaxdif.results.text import TextColumns, counted, named

_MOST_SCORES = 300
"""A longer table of scores is of no use on a page."""
_MOST_NAMED = 5


class _GroupCard(NamedTuple):
    """What is shown of one group.

    Attributes
    ----------
    items
        Which items the remedies are for, in words. It is empty if there are none.
    remedies
        None if there are no such items, or no others.
    scores
        Each sum score with its corrected one.
    """

    name: str
    sentences: str
    picture: str
    shares: TextColumns
    items: str
    remedies: TextColumns | None
    scores: list[tuple[str, str]]
    has_unlisted_scores: bool


class ImpactSection(NamedTuple):
    """What ``impact.html`` shows.

    Attributes
    ----------
    lists
        The address of each panel of the plot of all groups, if they are many.
    all_groups
        Their table, if only some have ``cards``.
    mark, elsewhere
        What the items to remedy are called, and where a reader finds what is left out.
    """

    headline: str
    cautions: list[str]
    lists: list[str]
    all_groups: TextColumns | None
    differences: TextColumns
    cards: list[_GroupCard]
    mark: str
    elsewhere: str
    introduction: str = impact_words.INTRODUCTION
    about_remedies: str = impact_words.ABOUT_REMEDIES
    limit: str = impact_words.LIMIT


def impact_section(result: Result, passing: float | None) -> ImpactSection | None:
    """None if the result has no impact."""
    if not impact_findings.has_any(result):
        return None
    groups = group_impacts(result, passing)
    told = impact_findings.told_in_full(groups)
    is_audit = isinstance(result, AuditResult)
    mark = "to review" if is_audit else "flagged"

    lists = []
    if len(groups) > impact_plots.MOST_CURVES:
        for part in impact_plots.list_parts(groups):
            draw = functools.partial(impact_plots.listed, part=part, groups=groups)
            lists.append(frame.picture(draw))
    worst_first = impact_findings.worst_first(groups)
    is_cut = len(told) < len(groups)
    cautions = [_lacking(result, groups), impact_words.partial_test(groups)]
    return ImpactSection(
        headline=impact_words.headline(groups),
        cautions=[caution for caution in cautions if caution],
        lists=lists,
        all_groups=impact_words.impact_table(worst_first) if is_cut else None,
        differences=impact_words.difference_table(worst_first if is_cut else groups),
        cards=[_card(own, passing, mark) for own in told],
        mark=mark,
        elsewhere="The audit's Excel workbook" if is_audit else "The result itself",
    )


def _lacking(result: Result, groups: list[GroupImpact]) -> str | None:
    """An audit's groupings that have no impact, though others have."""
    if not isinstance(result, AuditResult):
        return None
    present = {own.grouping for own in groups}
    names = named((name for name in result._results if name not in present), _MOST_NAMED)
    return f"The impact by {names} is unknown: the model could not be fitted." if names else None


def _card(own: GroupImpact, passing: float | None, mark: str) -> _GroupCard:
    scores = [(f"{score:g}", f"{fair:.1f}") for score, fair in own.corrected_scores.items()]
    chosen = int(own.chosen.sum())
    is_too_long = len(scores) > _MOST_SCORES
    return _GroupCard(
        name=own.name,
        sentences=impact_words.sentences(own, passing),
        picture=frame.picture(functools.partial(impact_plots.curves, groups=[own])),
        shares=impact_words.share_table(own, mark),
        items=f"the {counted(chosen, 'item')} {mark}" if chosen else "",
        remedies=None if own.remedies is None else impact_words.remedy_table(own),
        scores=[] if is_too_long else scores,
        has_unlisted_scores=is_too_long,
    )
