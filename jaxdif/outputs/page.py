"""The general HTML report: one page that needs no network, no script and no statistician."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdif.aliases import Label, Names
from jaxdif.methods.impact.report import ImpactSection, impact_section
from jaxdif.outputs import figures
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.base import Result, about_of, page_of, table_of
from jaxdif.results.dif import DIFResult, covariates_of, parts_of
from jaxdif.results.report import dif_plots, frame

_METHODS_WITH_IMPACT = ("irt_score", "irt_lr")
"""The methods whose reports show the impact unasked. The others would need a further fit."""
_MOST_ITEMS_DRAWN = 60
"""The most items with a picture. More would make the page slow to write and to open."""
_EFFECT_DECIMALS = 4
"""The decimals of an effect in a sentence, as in the table."""
_CAPTIONS = {
    "overview": "Each point or line is an item.",
    "intervals": (
        "An interval that leaves out zero points to DIF. Above zero, the item is easier for the "
        "group named."
    ),
    "profile": (
        "A sharp minimum means that the data settle which items are fair. A wide shaded range "
        "means that they do not."
    ),
    "trait": "How ability is spread in each group, as the model estimates it.",
    "delta": "Items beyond the dashed lines are flagged.",
    "link": "Items on the line behave alike on both scales.",
}
_EFFECT_CLASSES = {"A": "negligible", "B": "moderate", "C": "large"}


class _FlaggedItem(NamedTuple):
    """An item's name, its findings in words, and the data URL of its curves if they are drawn."""

    name: str
    words: str
    picture: str | None


class _Section(NamedTuple):
    """The content that the template shows of one result.

    ``page`` is its summary, and ``rows`` pairs each row of the table with whether to stress it. For
    a DIF test, ``verdict`` is the sentence that names the ``flagged`` items, and ``remarks`` are
    the summary's others. ``pictures`` has the data URL and the caption of each plot of all items.
    """

    page: text.Page
    rows: list[tuple[tuple[str, ...], bool]]
    verdict: str | None
    flagged: list[_FlaggedItem]
    remarks: list[str]
    pictures: list[tuple[str, str]]
    impact: ImpactSection | None


def _picture(result: Result, items: Names | None, kind: str) -> str:
    return frame.picture(lambda figure: figures.draw(figure, result, items, kind))


def _about_covariate(result: DIFResult, item: Label) -> str | None:
    """Return a sentence on whom the item favours, if its largest effect is a covariate's."""
    covariates = covariates_of(result)
    contrasts = parts_of(result).contrasts
    if not covariates or contrasts is None:
        return None
    effects = np.nan_to_num(contrasts.value.effect[about_of(result).items.index(item)])
    largest = np.abs(effects).argmax()
    index = largest - (len(effects) - len(covariates))
    if index < 0:
        return None
    side = "higher" if effects[largest] > 0 else "lower"
    return f"Favors people with a {side} {text.printable(covariates[index])}."


def _class_in_words(effect_class: str | None) -> str:
    if effect_class not in _EFFECT_CLASSES:
        return ""
    return f" ({_EFFECT_CLASSES[effect_class]}, class {effect_class})"


def _findings(result: DIFResult, item: Label, row: pd.Series) -> str:
    """Return an item's row of ``tidy()`` in words."""
    about = about_of(result)
    known = row.notna()
    sentences = []
    if covariate_sentence := _about_covariate(result, item):
        sentences.append(covariate_sentence)
    elif known["favors"]:
        # The label as the user gave it, before pandas chose a type for its column.
        favored = table_of(result)["favors"][about.items.index(item)]
        sentences.append(f"Favors group {text.printable(favored)}.")
    if summary.leads_with_delta(table_of(result)) and known["delta"]:
        sentences.append(f"ETS delta {row['delta']:.2f}{_class_in_words(row['delta_class'])}.")
        sentences.append(f"ΔR² {text.number(row['effect'], _EFFECT_DECIMALS)}.")
    elif known["effect"]:
        effect = text.number(row["effect"], _EFFECT_DECIMALS)
        sentences.append(f"Effect {effect}{_class_in_words(row['effect_class'])}.")
    if known["p_adjusted"]:
        p_name = "P-value" if about.adjust == "none" else "Adjusted p-value"
        sentences.append(f"{p_name} {text.p_value(row['p_adjusted'])}.")
    if "distractor" in row:
        sentences.append(f"Option {text.printable(row['distractor'])} differs most.")
    if row["status"] != "ok":
        sentences.append(f"Status: {row['status']}.")
    return " ".join(sentences)


def _flagged_items(result: DIFResult) -> list[_FlaggedItem]:
    table = dif_plots.by_effect(result.tidy())
    has_curves = "curves" in figures.kinds(result)
    flagged: list[_FlaggedItem] = []
    for item, row in table[table["dif"]].iterrows():
        is_drawn = has_curves and len(flagged) < _MOST_ITEMS_DRAWN
        picture = _picture(result, [item], "curves") if is_drawn else None
        flagged.append(_FlaggedItem(text.printable(item), _findings(result, item, row), picture))
    return flagged


def _section(result: Result, passing: float | None) -> _Section:
    page = page_of(result)
    cells = list(zip(*page.columns.values()))
    if isinstance(result, DIFResult):
        verdict, *remarks = page.remarks
        rows = list(zip(cells, page.flags))
        flagged = _flagged_items(result)
    else:
        verdict = None
        remarks = page.remarks
        rows = [(row, False) for row in cells]
        flagged = []
    overviews = [kind for kind in figures.kinds(result) if kind != "curves"]
    pictures = [(_picture(result, None, kind), _CAPTIONS[kind]) for kind in overviews]
    shows_impact = passing is not None or about_of(result).method in _METHODS_WITH_IMPACT
    impact = impact_section(result, passing) if shows_impact else None
    return _Section(page, rows, verdict, flagged, remarks, pictures, impact)


def write(
    about: About,
    parts: Mapping[str, Result],
    notes: list[str],
    path: str | os.PathLike[str],
    passing: float | None,
) -> None:
    """Write a section for each of the ``parts``, keyed by heading. ``notes`` concern them all."""
    frame.write(
        "outputs/page.html",
        about,
        path,
        is_test=all(isinstance(part, DIFResult) for part in parts.values()),
        explanation=about.explanation,
        sections={name: _section(part, passing) for name, part in parts.items()},
        notes=notes,
        items=len(about.items),
        people=sum(sum(about_of(part).sizes) for part in parts.values()),
    )
