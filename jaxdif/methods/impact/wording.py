"""The impact in plain words and small tables, which pages and the workbook share."""

import collections

import numpy as np

from jaxdif.methods.impact import findings
from jaxdif.methods.impact.findings import MAY_MATTER, NOT_SMALL, SMALL, TOO_WIDE, GroupImpact
from jaxdif.methods.impact.result import DROP, KEEP, SEPARATE
from jaxdif.results.report.style import signed
from jaxdif.results.text import TextColumns, counted, item_name, shortened

INTRODUCTION = (
    "The impact is what the DIF in all items together does to the test score: a group's score, "
    "less that of equally able people in its reference group. It is in points, and in standard "
    "deviations (SDs), the usual spread of the scores. As a rule of thumb, it is called small if "
    "its whole 95% interval, the range that agrees with the data, lies within "
    f"{findings.SMALL_IN_SD:g} SD of zero. Where much hangs on one point, less than that can "
    "matter."
)
LIMIT = (
    "DIF that all items share alike cannot be seen, since it looks just like a difference in "
    "ability. So a small impact does not prove that the test is fair."
)
REMEDIES = {KEEP: "keep", DROP: "drop", SEPARATE: "score by group"}
ABOUT_REMEDIES = (
    "Dropping items shortens the test. Scoring them by group keeps them, and allows for how each "
    "group answers them; the same answers then earn different scores in different groups, which "
    "rules or laws may forbid. What impact is left comes from the other items. Reliability, from "
    "0 to 1, is how precisely the test measures the group."
)
_MOST_NAMED = 5
_LEAST_SHARES = 3
_MOST_SHARES = 6
_CLOSINGS = {
    SMALL: "That is small, though more than chance.",
    NOT_SMALL: "That is enough to matter.",
    MAY_MATTER: "The gap is more than chance, and may be large enough to matter.",
    TOO_WIDE: "The interval is too wide to say whether it matters: that would take more people.",
}
_HEADLINES = {
    NOT_SMALL: "DIF {shifts} the test score of {who} by enough to matter.",
    MAY_MATTER: "DIF {shifts} the test score of {who}, perhaps by enough to matter.",
    TOO_WIDE: "For {who}, the data are too few to say whether DIF matters to the test score.",
    SMALL: "For {who}, the net impact of DIF on the test score is small.",
}


def _span(low: float, high: float, digits: int = 2) -> str:
    return f"{signed(low, digits)} to {signed(high, digits)}"


def headline(groups: list[GroupImpact]) -> str:
    """Say which groups have which verdict, the gravest first."""
    worst_first = findings.worst_first(groups)
    by_claim: dict[tuple[str, str], list[GroupImpact]] = {}
    for group in sorted(worst_first, key=lambda group: findings.READINGS.index(group.reading)):
        shifts = ""
        if group.reading in (NOT_SMALL, MAY_MATTER):
            shifts = "lowers" if group.row["signed"] < 0 else "raises"
        by_claim.setdefault((group.reading, shifts), []).append(group)

    sentences = [
        _HEADLINES[reading].format(shifts=shifts, who=_who(claimed, groups))
        for (reading, shifts), claimed in by_claim.items()
    ]
    if cancelling := [
        group for group in worst_first if group.items_cancel and group.reading == SMALL
    ]:
        who = "" if len(groups) == 1 else f" for {_who(cancelling, groups)}"
        sentences.append(f"Items with DIF in opposite directions cancel{who}.")
    if varying := [group for group in worst_first if group.varies]:
        sentences.append(
            f"But for {_who(varying, groups)}, DIF lowers the score at some levels of ability and "
            "raises it at others."
        )
    if "pass_rate" in groups[0].row:
        sentences.append(_largest_change_in_passing(groups))
    return " ".join(sentences)


def _largest_change_in_passing(groups: list[GroupImpact]) -> str:
    """Name the largest significant change in a pass rate, which even a small impact may move."""
    clear = [
        group
        for group in groups
        if group.row["pass_rate_change_low"] > 0 or group.row["pass_rate_change_high"] < 0
    ]
    if not clear:
        return "The data show no clear change in a pass rate."
    group = max(clear, key=lambda group: abs(group.row["pass_rate_change"]))
    change = group.row["pass_rate_change"]
    sentence = (
        f"DIF {'lowers' if change < 0 else 'raises'} the pass rate of “{shortened(group.name)}” by "
        f"{100 * abs(change):.1f} percentage points"
    )
    if len(clear) == 1:
        return f"{sentence}."
    return f"{sentence}, the largest of {len(clear):,} clear changes."


def _who(subset: list[GroupImpact], groups: list[GroupImpact]) -> str:
    if len(subset) == len(groups) > 1:
        return "every group"
    *first, last = (f"“{shortened(group.name)}”" for group in subset[:_MOST_NAMED])
    names = f"{', '.join(first)} and {last}" if first else last
    if len(subset) <= _MOST_NAMED:
        return names
    if subset[0].reading == SMALL and not subset[0].varies:
        return f"{len(subset):,} of {len(groups):,} groups"
    return f"{len(subset):,} of {len(groups):,} groups (such as {names})"


def sentences(group: GroupImpact, passing: float | None) -> str:
    """Say all that a reader needs to know of one group."""
    row = group.row
    amount = f"{abs(row['signed']):.2f} points {'lower' if row['signed'] < 0 else 'higher'} than"
    if round(row["signed"], 2) == 0:
        amount = "the same as"
    parts = [
        f"At equal ability, “{group.name}” scores on average {amount} “{group.reference_name}” "
        f"({abs(row['signed_in_sd']):.2f} SD; 95% interval {_span(row['ci_low'], row['ci_high'])} "
        "points).",
        _CLOSINGS[group.reading],
    ]
    if group.reading == SMALL and not group.is_clear:
        parts[-1] = "That is small." if group.varies else "That is small, and may be chance."
    if group.items_cancel:
        lost, gained = group.lost_and_gained
        parts.append(
            f"Items cancel: some cost the group {lost:.2f} points, and others give it {gained:.2f}."
        )
    if group.varies:
        parts.append(
            "The average hides something: the group is behind at some levels of ability and ahead "
            f"at others, by typically {row['unsigned']:.2f} points "
            f"({row['unsigned_in_sd']:.2f} SD)."
        )
    if passing is not None:
        rate, change = row["pass_rate"], row["pass_rate_change"]
        parts.append(
            f"With a pass mark of {passing:g}, an estimated {rate:.1%} of the group pass, and "
            f"{rate - change:.1%} would without DIF: a change of {signed(100 * change, 1)} "
            f"percentage points (95% interval {_pass_rate_span(group)})."
        )
    return " ".join(parts)


def _pass_rate_span(group: GroupImpact) -> str:
    low, high = group.row["pass_rate_change_low"], group.row["pass_rate_change_high"]
    return _span(100 * low, 100 * high, 1)


def reading(group: GroupImpact) -> str:
    """Return the gist of `sentences`, for a table."""
    gist = [group.reading]
    if group.items_cancel:
        gist.append("items cancel")
    if group.varies:
        gist.append("varies with ability")
    return "; ".join(gist)


def partial_test(groups: list[GroupImpact]) -> str | None:
    """Return a caution if people answered only some of the items."""
    partial = [group for group in groups if not group.took_whole_test]
    if not partial:
        return None
    share = np.mean([group.answered.mean() for group in partial])
    who = "People" if len(partial) == len(groups) else f"People in {_who(partial, groups)}"
    return (
        f"{who} answered on average {share:.0%} of the items, and few if any took the whole test. "
        "Points and pass rates are those that they would get on all of their group's items, and "
        "there is no table of corrected scores for them."
    )


def impact_table(groups: list[GroupImpact]) -> TextColumns:
    columns: TextColumns = collections.defaultdict(list)
    for group in groups:
        row = group.row
        columns["group"].append(group.name)
        columns["the impact is"].append(reading(group))
        columns["points"].append(signed(row["signed"]))
        columns["95% interval"].append(_span(row["ci_low"], row["ci_high"]))
        columns["SDs"].append(signed(row["signed_in_sd"]))
        if "pass_rate" in row:
            change = signed(100 * row["pass_rate_change"], 1)
            columns["pass rate"].append(f"{row['pass_rate']:.1%}")
            columns["change in it"].append(f"{change} ({_pass_rate_span(group)})")
    return dict(columns)


def difference_table(groups: list[GroupImpact]) -> TextColumns:
    return {
        "group": [group.name for group in groups],
        "reference": [group.reference_name for group in groups],
        "with DIF": [signed(group.row["score_difference"]) for group in groups],
        "without DIF": [signed(group.row["score_difference_corrected"]) for group in groups],
    }


def share_table(group: GroupImpact, mark: str) -> TextColumns:
    """Tabulate the largest shares, and the rest in one row. ``mark`` follows a chosen item."""
    shown = group.items_by_share[: np.clip(group.chosen.sum(), _LEAST_SHARES, _MOST_SHARES)]
    names = [item_name(group.about.items[item]) for item in shown]
    names = [f"{name} ({mark})" if group.chosen[item] else name for name, item in zip(names, shown)]
    shares = group.shares[shown].tolist()
    if others := len(group.shares) - len(shown):
        names.append(counted(others, "other item"))
        shares.append(group.row["signed"] - sum(shares))
    return {
        "item": [*names, "the whole test"],
        "points": [signed(share) for share in [*shares, group.row["signed"]]],
    }


def remedy_table(group: GroupImpact) -> TextColumns:
    """Tabulate the remedies, one in each column, which fits a phone."""
    assert group.remedies is not None
    columns: TextColumns = {}
    for remedy, row in group.remedies.iterrows():
        figures = {
            "items in the test": f"{row['n_items']:,.0f}",
            "impact in points": signed(row["signed"]),
            "impact in SDs": signed(row["signed_in_sd"]),
        }
        if group.varies:  # the signed impact would show nothing to remedy
            figures["typical gap in points, either way"] = f"{row['unsigned']:.2f}"
        figures["reliability"] = f"{row['reliability']:.3f}"
        columns[""] = list(figures)
        columns[REMEDIES[remedy]] = list(figures.values())
    return columns
