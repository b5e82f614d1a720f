"""What the summaries say: who was analysed, how, and with what verdict."""

import numpy as np

from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.text import Fact, TextColumns
from jaxdif.stats import status

ItemColumns = dict[str, np.ndarray]
"""The columns of a result's ``tidy()``, in order, each with one entry an item."""

DELTA_IN_WORDS = "ETS delta, focal less reference"

_ADJUSTMENTS = {
    "holm": "Holm",
    "bh": "Benjamini-Hochberg",
    "by": "Benjamini-Yekutieli",
    "bonferroni": "Bonferroni",
    "hochberg": "Hochberg",
    "max": "the largest statistic of each replicate",
}


def group_facts(about: About) -> list[Fact]:
    """Return the groups and their sizes. A group known only by item parameters has no size."""
    groups = []
    for name, size in zip(text.labels(about.groups), about.sizes):
        groups.append(f"{name} (n = {size:,})" if size > 0 else name)
    if len(groups) == 1:
        return [("People", groups[0])]
    return [("Reference", groups[0]), ("Focal", ", ".join(groups[1:]))]


def decision(about: About) -> Fact:
    """Return the summary's line on the rule for a flag."""
    return "Decision", about.decision or level(about.alpha, about.adjust)


def level(alpha: float, adjust: str) -> str:
    """Return the significance level and its adjustment in words."""
    if adjust == "none":
        return f"p < {alpha:g}, unadjusted"
    return f"p < {alpha:g}, adjusted by {_ADJUSTMENTS[adjust]}"


def facts(about: About, table: ItemColumns, history: np.ndarray | None) -> list[Fact]:
    """Return the labelled lines that describe a test above its table."""
    lines = [*group_facts(about), ("Matching", about.matching)]
    if history is not None:
        rounds = len(history) - 1
        noun = "round" if rounds == 1 else "rounds"
        lines.append(("Purification", f"{about.purification} after {rounds} {noun}"))
    effect = f"{DELTA_IN_WORDS}; {about.effect}" if leads_with_delta(table) else about.effect
    lines += [decision(about), ("Effect", effect)]
    return [(label, value) for label, value in lines if value]


def columns(about: About, table: ItemColumns) -> TextColumns:
    """Return a test's main columns as text, without the empty ones."""
    shown = {
        "item": text.labels(about.items),
        "statistic": text.numbers(table["statistic"], 3),
        "df": text.numbers(table["df"], 0),
        "p": [text.p_value(value) for value in table["p_value"]],
        "p adj.": [text.p_value(value) for value in table["p_adjusted"]],
        **_criterion_columns(about, table),
        "DIF": ["yes" if flag else "" for flag in table["dif"]],
        **_effect_columns(table),
        "favors": _labels(table["favors"]),
        "status": _labels(table["status"]),
    }
    if about.adjust == "none":
        del shown["p adj."]
    return {name: values for name, values in shown.items() if set(values) != {"-"}}


def _criterion_columns(about: About, table: ItemColumns) -> TextColumns:
    """Return the effect by which `ordinal` was asked to flag, and any simulated threshold."""
    criterion = about.options.get("criterion")
    if criterion == "r2_change":
        heading, name = "R² change", f"r2_change_{about.options['dif']}"
    elif criterion == "slope_change":
        heading, name = "slope change", "slope_change"
    else:
        return {}
    shown = {heading: name, "threshold": f"{name}_threshold"}
    return {word: text.numbers(table[key], 4) for word, key in shown.items() if key in table}


def _labels(values: np.ndarray) -> list[str]:
    return ["-" if value is None else text.printable(value) for value in values]


def leads_with_delta(table: ItemColumns) -> bool:
    """Return whether ETS's delta is shown before ΔR², whose class calls large DIF negligible."""
    return "delta_class" in table


def _effect_columns(table: ItemColumns) -> TextColumns:
    effect = text.numbers(table["effect"], 4)
    effect_class = _labels(table["effect_class"])
    if not leads_with_delta(table):
        return {"effect": effect, "class": effect_class}
    return {
        "delta": text.numbers(table["delta"], 2),
        "class": _labels(table["delta_class"]),
        "ΔR²": effect,
        "ΔR² class": effect_class,
    }


def verdict(about: About, flagged: list[str]) -> str:
    """Return the sentence that counts and names the flagged items."""
    count = f"DIF in {len(flagged)} of {len(about.items)} items"
    return f"{count}: {', '.join(flagged)}." if flagged else f"{count}."


def remarks(about: About, statuses: np.ndarray) -> list[str]:
    """Return the meaning of each status that occurs, and then the notes."""
    lines = []
    for name, meaning in status.MEANING.items():
        if name in statuses:
            remedy = status.REMEDY_BY_PRIOR.get(name, "") if _could_take_prior(about) else ""
            lines.append(f"Status '{name}': {meaning} {remedy}".rstrip())
    return [*lines, *about.notes]


def _could_take_prior(about: About) -> bool:
    """Return whether the method offers a prior that is unused, and a likelihood to add it to."""
    options = about.options
    uses_least_squares = options.get("method") == "nls" or options.get("test") == "f"
    return "prior" in options and options["prior"] is None and not uses_least_squares
