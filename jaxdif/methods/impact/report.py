"""The section "Does it matter?" of a page, which stays short however many groups there are."""

import functools
from typing import NamedTuple

from jaxdif.methods.impact import findings, plots, wording
from jaxdif.methods.impact.findings import GroupImpact, group_impacts, has_any, told_in_full
from jaxdif.methods.impact.result import ReportsImpact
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
    introduction: str = wording.INTRODUCTION
    about_remedies: str = wording.ABOUT_REMEDIES
    limit: str = wording.LIMIT


def impact_section(result: Result, passing: float | None) -> ImpactSection | None:
    """None if the result has no impact."""
    if not isinstance(result, ReportsImpact) or not has_any(result):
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
        cards=[_card(own, passing, mark) for own in told],
        mark=mark,
        elsewhere=result._full_tables_are_in,
    )


def _lacking(result: ReportsImpact, groups: list[GroupImpact]) -> str | None:
    """An audit's groupings that have no impact, though others have."""
    present = {own.grouping for own in groups}
    groupings = [part.grouping for part in result._impact_parts()]
    names = named((name for name in groupings if name not in present), _MOST_NAMED)
    return f"The impact by {names} is unknown: the model could not be fitted." if names else None


def _card(own: GroupImpact, passing: float | None, mark: str) -> _GroupCard:
    scores = [(f"{score:g}", f"{fair:.1f}") for score, fair in own.corrected_scores.items()]
    chosen = int(own.chosen.sum())
    is_too_long = len(scores) > _MOST_SCORES
    return _GroupCard(
        name=own.name,
        sentences=wording.sentences(own, passing),
        picture=frame.picture(functools.partial(plots.curves, groups=[own])),
        shares=wording.share_table(own, mark),
        items=f"the {counted(chosen, 'item')} {mark}" if chosen else "",
        remedies=None if own.remedies is None else wording.remedy_table(own),
        scores=[] if is_too_long else scores,
        has_unlisted_scores=is_too_long,
    )
