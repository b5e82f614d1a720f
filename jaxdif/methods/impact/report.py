"""The section "Does it matter?" of a page, which stays short however many groups there are."""

import functools
from typing import NamedTuple

from jaxdif.methods.impact import findings, plots, wording
from jaxdif.methods.impact.findings import GroupImpact, group_impacts, has_impact, told_in_full
from jaxdif.methods.impact.result import ReportsImpact
from jaxdif.results.base import Result
from jaxdif.results.report import frame
from jaxdif.results.text import TextColumns, counted, named

_MOST_SCORES = 300
"""The most rows in a table of scores. A longer one is of no use on a page."""
_MOST_NAMED = 5


class _GroupCard(NamedTuple):
    """The part of the section that shows one group.

    ``items`` says in words which items the remedies are for, if any. ``remedies`` is None if there
    are no such items, or no others. ``scores`` pairs each sum score with its corrected one.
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
    """The content of ``impact.html``.

    If the groups are many, ``lists`` holds the address of each panel of their plot, and if only
    some have ``cards``, ``all_groups`` is the table of all. ``mark`` is what the items to remedy
    are called, and ``elsewhere`` is where a reader finds what is left out.
    """

    headline: str
    cautions: list[str]
    lists: list[str]
    all_groups: TextColumns | None
    differences: TextColumns
    cards: list[_GroupCard]
    mark: str
    elsewhere: str
    introduction: str = wording.INTRODUCTION
    about_remedies: str = wording.ABOUT_REMEDIES
    limit: str = wording.LIMIT


def impact_section(result: Result, passing: float | None) -> ImpactSection | None:
    """Return the section's content, or None if the result has no impact."""
    if not isinstance(result, ReportsImpact) or not has_impact(result):
        return None
    groups = group_impacts(result, passing)
    told = told_in_full(groups)
    mark = result._chosen_are

    lists = []
    if len(groups) > plots.MOST_CURVES:
        for part in plots.list_parts(groups):
            draw = functools.partial(plots.listed, part=part, groups=groups)
            lists.append(frame.picture(draw))
    worst_first = findings.worst_first(groups)
    is_cut = len(told) < len(groups)
    cautions = [_lacking(result, groups), wording.partial_test(groups)]
    return ImpactSection(
        headline=wording.headline(groups),
        cautions=[caution for caution in cautions if caution],
        lists=lists,
        all_groups=wording.impact_table(worst_first) if is_cut else None,
        differences=wording.difference_table(worst_first if is_cut else groups),
        cards=[_card(group, passing, mark) for group in told],
        mark=mark,
        elsewhere=result._full_tables_are_in,
    )


def _lacking(result: ReportsImpact, groups: list[GroupImpact]) -> str | None:
    """Return a caution on an audit's groupings that have no impact, though others have."""
    present = {group.grouping for group in groups}
    groupings = [part.grouping for part in result._impact_parts()]
    names = named((name for name in groupings if name not in present), _MOST_NAMED)
    return f"The impact by {names} is unknown: the model could not be fitted." if names else None


def _card(group: GroupImpact, passing: float | None, mark: str) -> _GroupCard:
    scores = [(f"{score:g}", f"{fair:.1f}") for score, fair in group.corrected_scores.items()]
    chosen = int(group.chosen.sum())
    is_too_long = len(scores) > _MOST_SCORES
    return _GroupCard(
        name=group.name,
        sentences=wording.sentences(group, passing),
        picture=frame.picture(functools.partial(plots.curves, groups=[group])),
        shares=wording.share_table(group, mark),
        items=f"the {counted(chosen, 'item')} {mark}" if chosen else "",
        remedies=None if group.remedies is None else wording.remedy_table(group),
        scores=[] if is_too_long else scores,
        has_unlisted_scores=is_too_long,
    )
