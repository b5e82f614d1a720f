"""The sheets of an audit's workbook that tell the impact. Unlike the page, they have all groups."""

from jaxdif.aliases import Label
from jaxdif.methods.impact import wording
from jaxdif.methods.impact.findings import GroupImpact
from jaxdif.methods.impact.wording import partial_test
from jaxdif.results.report.tables import Sheet

_IMPACT = {
    "signed": "points",
    "ci_low": "95% from",
    "ci_high": "to",
    "signed_in_sd": "in SDs",
    "unsigned": "unsigned points",
    "score_difference": "difference with DIF",
    "score_difference_corrected": "difference without DIF",
}
_PASSING = {
    "pass_rate": "pass rate",
    "pass_rate_change": "change by DIF",
    "pass_rate_change_low": "change from",
    "pass_rate_change_high": "change to",
}
_REMEDIES = {
    "n_items": "items",
    "signed": "points",
    "signed_in_sd": "in SDs",
    "unsigned": "unsigned points",
    "reliability": "reliability",
    "reference_reliability": "reference's reliability",
}
FORMATS = {
    **dict.fromkeys([*_IMPACT.values(), "corrected score"], "0.00"),
    **dict.fromkeys(_PASSING.values(), "0.0%"),
    **dict.fromkeys(["reliability", "reference's reliability", "share in points"], "0.000"),
}
EXPLANATIONS = {
    "Impact": wording.INTRODUCTION,
    "unsigned points": "The mean size of the gap, so that gaps in opposite directions add up.",
    "difference with and without DIF": "The group's mean score less its reference's, in points.",
    "Item shares": "Each item's part of the impact. A group's shares add up to its points.",
    "Remedies": f"They are for each group's items to review. {wording.ABOUT_REMEDIES}",
    "Corrected scores": (
        "The sum score that a person who answered every item would have got without the DIF in "
        "the group's items to review. A group that is not listed needs no correction, or has no "
        "table because few took its whole test."
    ),
}


def impact_summary(groups: list[GroupImpact]) -> str:
    """For the first sheet."""
    lines = [wording.headline(groups), partial_test(groups), wording.LIMIT]
    return " ".join(line for line in lines if line)


def impact_sheets(groups: list[GroupImpact], passing: float | None) -> list[Sheet]:
    """Those that have any rows."""
    every = [_impact(groups, passing), _shares(groups), _remedies(groups), _scores(groups)]
    return [sheet for sheet in every if sheet.rows]


def _sheet(name: str, header: list[str], rows: list[tuple[GroupImpact, list[Label]]]) -> Sheet:
    labelled = [[own.grouping, own.group, *row] for own, row in rows]
    return Sheet(name, ["grouping", "group", *header], labelled, labels=2)


def _impact(groups: list[GroupImpact], passing: float | None) -> Sheet:
    columns = _IMPACT if passing is None else _IMPACT | _PASSING
    rows = []
    for own in groups:
        figures = [own.row[name] for name in columns]
        in_words = wording.sentences(own, passing)
        rows.append((own, [own.about.groups[0], wording.reading(own), *figures, in_words]))
    return _sheet("Impact", ["reference", "the impact is", *columns.values(), "in words"], rows)


def _shares(groups: list[GroupImpact]) -> Sheet:
    rows = [
        (own, [item, share, "yes" if is_chosen else None])
        for own in groups
        for item, share, is_chosen in zip(own.about.items, own.shares.tolist(), own.chosen)
    ]
    return _sheet("Item shares", ["item", "share in points", "to review"], rows)


def _remedies(groups: list[GroupImpact]) -> Sheet:
    rows = []
    for own in groups:
        if own.remedies is not None:
            for remedy, row in own.remedies[list(_REMEDIES)].to_dict("index").items():
                rows.append((own, [wording.REMEDIES[remedy], *row.values()]))
    return _sheet("Remedies", ["remedy for the items to review", *_REMEDIES.values()], rows)


def _scores(groups: list[GroupImpact]) -> Sheet:
    rows = [(own, list(pair)) for own in groups for pair in own.corrected_scores.items()]
    return _sheet("Corrected scores", ["sum score", "corrected score"], rows)
