"""The comparison of each focal group with the reference group, item by item."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxdif.aliases import Label
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.stats.estimates import normal_interval

_MOST_ROWS_SHOWN = 60
"""A summary should stay about a page long, however many groups there are."""
_SHOWN_LEVEL = 0.95


@dataclasses.dataclass(frozen=True, kw_only=True)
class Contrasts:
    """One comparison for each item and focal group. Where there is none, the status says why.

    Attributes
    ----------
    meaning
        What the effect measures, in words.
    effect, std_error, effect_class
        The size of the DIF, which is below zero if the focal group is at a disadvantage.
    p_value, p_adjusted
        The method's test of this group alone. The adjustment counts all items and groups.
    n
        The number of the focal group's responses.
    status
        A value of `jaxdif.stats.status`.
    covariates
        The tested covariates, which follow the focal groups. Their effects are per SD.
    """

    meaning: str
    effect: Float[np.ndarray, "items focal"]
    std_error: Float[np.ndarray, "items focal"]
    effect_class: Shaped[np.ndarray, "items focal"]
    p_value: Float[np.ndarray, "items focal"]
    p_adjusted: Float[np.ndarray, "items focal"]
    n: Int[np.ndarray, "items focal"]
    status: Shaped[np.ndarray, "items focal"]
    covariates: list[Label] = dataclasses.field(default_factory=list)

    def table(self, about: About, level: float) -> pd.DataFrame:
        """Return the frame of ``contrasts()``, with intervals at this confidence level."""
        interval = normal_interval(self.effect, self.std_error, level)
        columns = {
            "effect": self.effect,
            "std_error": self.std_error,
            "ci_low": interval.low,
            "ci_high": interval.high,
            "p_value": self.p_value,
            "p_adjusted": self.p_adjusted,
            "effect_class": self.effect_class,
            "n": self.n,
            "status": self.status,
        }
        items = pd.Index(about.items, name="item", tupleize_cols=False)
        focal = pd.Index([*about.groups[1:], *self.covariates], name="group", tupleize_cols=False)
        index = pd.MultiIndex.from_product([items, focal])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def detail(self, about: About, flagged: Bool[np.ndarray, " items"]) -> text.Detail:
        """Return the flagged items' contrasts for a summary: if many, those with the smallest p."""
        table = self.table(about, _SHOWN_LEVEL)
        table = table[flagged.repeat(self.effect.shape[1])]
        reference = text.printable(about.groups[0])
        heading = f"The flagged items, each group against {reference}. Effect: {self.meaning}."
        if len(table) > _MOST_ROWS_SHOWN:
            heading += (
                f" These are the {_MOST_ROWS_SHOWN} clearest of {len(table):,}; contrasts() "
                "(--contrasts) has all."
            )
            clearest = np.argsort(table["p_value"].to_numpy(), kind="stable")[:_MOST_ROWS_SHOWN]
            table = table.iloc[np.sort(clearest)]

        columns = {
            "item": text.labels(table.index.get_level_values("item")),
            "group": text.labels(table.index.get_level_values("group")),
            "effect": text.numbers(table["effect"], 3),
            "95% from": text.numbers(table["ci_low"], 3),
            "to": text.numbers(table["ci_high"], 3),
            "class": table["effect_class"].fillna("-").tolist(),
            "p": [text.p_value(value) for value in table["p_value"]],
            "p adj.": [text.p_value(value) for value in table["p_adjusted"]],
            "status": table["status"].tolist(),
        }
        if about.adjust == "none":
            del columns["p adj."]
        return text.Detail(heading, columns)
