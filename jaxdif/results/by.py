"""The results of one method on many parts of the data."""

import collections
import dataclasses
from collections.abc import Collection, Iterator
from typing import Generic, NoReturn, Self, TypeVar

import pandas as pd

from jaxdif.aliases import Label, Names
from jaxdif.errors import InputError, unknown
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.base import NOT_ANALYSED, ItemResult, Result
from jaxdif.results.dif import DIFResult

Part = TypeVar("Part", bound=ItemResult)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ResultsBy(Result, Generic[Part]):
    """The results of a method that was called with ``by``, one for each part of the data.

    ``result[key]`` is one part's result, and iterating gives the keys.
    """

    _about: About
    _names: list[Label]
    _results: dict[Label, Part | None]

    @classmethod
    def of(
        cls,
        names: list[Label],
        keys: list[Label],
        results: list[Part | None],
        notes: list[str],
        n_dropped: int,
    ) -> Self:
        """Gather the parts' results, with None for a part that could not be analysed.

        ``names`` are the columns that split the data, and ``keys`` each part's values of them.
        ``n_dropped`` counts the rows that belong to no part.
        """
        abouts = [result._about for result in results if result is not None]
        sizes: collections.Counter[Label] = collections.Counter()
        dropped = n_dropped
        for about in abouts:
            sizes.update(dict(zip(about.groups, about.sizes)))
            dropped += sum(about.dropped.values())
        overall = dataclasses.replace(
            abouts[0],
            options={**abouts[0].options, "by": names if len(names) > 1 else names[0]},
            groups=list(sizes),
            sizes=list(sizes.values()),
            dropped={"any cause": dropped},
            notes=notes,
        )
        return cls(overall, names, dict(zip(keys, results)))

    def __getitem__(self, key: Label) -> Part:
        if key not in self._results:
            raise unknown("value of by", key, self._results)
        result = self._results[key]
        if result is None:
            raise InputError(f"{key!r} could not be analysed. The result's notes say why.")
        return result

    def __iter__(self) -> Iterator[Label]:
        return (key for key, result in self._results.items() if result is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def _first_key(self) -> Label:
        return next(iter(self))

    def tidy(self) -> pd.DataFrame:
        """Return each part's table, under its key. A failed part has the status "not analysed"."""
        blank = pd.DataFrame({"status": NOT_ANALYSED}, self._index())
        if isinstance(self[self._first_key], DIFResult):
            blank["dif"] = False
        tables = {
            key: blank if result is None else result.tidy() for key, result in self._results.items()
        }
        table = pd.concat(tables, names=self._names)
        # The columns take their order from a part that has them all, not from a blank one.
        order = dict.fromkeys([*tables[self._first_key], *table])
        return table[list(order)]

    def contrasts(self: "ResultsBy[DIFResult]", *, level: float = 0.95) -> pd.DataFrame:
        """Return each part's ``contrasts()``, under its key. P-values are adjusted by part."""
        if not isinstance(self[self._first_key], DIFResult):
            raise InputError(f"{self._about.method} is no test of groups, so it has no contrasts.")
        tables = {key: self[key].contrasts(level=level) for key in self}
        return pd.concat(tables, names=self._by_names(("item", "group")))

    def impact(self, passing: float | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return each part's ``impact()``, under its key."""
        return self._stack_tables("impact", passing, level=level)

    def item_impact(self) -> pd.DataFrame:
        """Return each part's ``item_impact()``, under its key."""
        return self._stack_tables("item_impact")

    def remedies(self, items: Names = None) -> pd.DataFrame:
        """Return each part's ``remedies()``, under its key."""
        return self._stack_tables("remedies", items)

    def scores(self) -> pd.DataFrame:
        """Return each part's ``scores()``, under its key. Each part has a scale of its own."""
        return self._stack_tables("scores")

    def score_table(self, items: Names = None) -> pd.DataFrame:
        """Return each part's ``score_table()``, under its key."""
        return self._stack_tables("score_table", items)

    def _stack_tables(self, accessor: str, *arguments: Label, **keywords: Label) -> pd.DataFrame:
        if not hasattr(self[self._first_key], accessor):
            raise InputError(f"{self._about.method} has no {accessor}(). Try irt_score.")
        tables = {key: getattr(self[key], accessor)(*arguments, **keywords) for key in self}
        return pd.concat(tables, names=self._by_names(tables[self._first_key].index.names))

    def _by_names(self, taken: Collection[Label]) -> list[Label]:
        return [f"by_{name}" if name in taken else name for name in self._names]

    def coef(self, *arguments: str, **keywords: str | float) -> pd.DataFrame:
        """Return each part's ``coef()``, led by its key. A clashing name gets the prefix "by_"."""
        # Each kind of part checks the arguments that it takes.
        tables = {key: self[key].coef(*arguments, **keywords) for key in self}  # type: ignore[attr-defined]
        names = self._by_names(tables[self._first_key].columns)
        return pd.concat(tables, names=names).droplevel(-1).reset_index()

    @property
    def flagged(self: "ResultsBy[DIFResult]") -> dict[Label, list[Label]]:
        """The items that show DIF, by key."""
        return {key: self[key].flagged for key in self}

    def plot(self, items: Names = None, *, kind: str | None = None) -> NoReturn:
        """Refuse to plot: the parts are plotted one at a time, as in ``result[key].plot()``."""
        raise InputError(f"Plot one part at a time, as in result[{self._first_key!r}].plot().")

    def _page(self) -> text.Page:
        heading = text.printable(", ".join(str(name) for name in self._names))
        rows = [_overview(part) for part in self._results.values()]
        columns = {heading: text.labels(self._results)}
        for name, values in zip(("people", "reference", "not ok", "items with DIF"), zip(*rows)):
            columns[name] = list(values)
        facts = [summary.decision(self._about)]
        return text.Page(self._about.title, facts, columns, self._about.notes)


def _overview(part: ItemResult | None) -> list[str]:
    """Return a part's size, reference group, number of items not "ok", and items with DIF."""
    if part is None:
        return ["-", "-", "all", ""]
    not_ok = (part.tidy()["status"] != "ok").sum()
    flagged = part.flagged if isinstance(part, DIFResult) else []
    return [
        f"{sum(part.groups.values()):,}",
        text.printable(part.reference),
        str(not_ok),
        ", ".join(text.labels(flagged)),
    ]


def parts_by_heading(result: ResultsBy[ItemResult]) -> dict[str, ItemResult]:
    """Return the parts that were analysed, by their headings in a report."""
    return {text.printable(key): result[key] for key in result}
