"""The results of one method on many parts of the data."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

import pandas as pd

from jaxdif.errors import InputError, unknown
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import Result


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ResultsBy(Result):
    """What a method returns with ``by``. ``result[key]`` is one part's own result, and iterating gives the keys."""

    _about: About
    _names: list[Any]
    _results: dict[Any, Any]

    @classmethod
    def of(
        cls, names: list[Any], keys: list[Any], results: list[Any], notes: list[str], lost: int
    ) -> Self:
        """``results`` holds None for a part that could not be analysed."""
        abouts = [result._about for result in results if result is not None]
        sizes: dict[Any, int] = {}
        for about in abouts:
            sizes |= {
                group: sizes.get(group, 0) + size for group, size in zip(about.groups, about.sizes)
            }
        dropped = {"any cause": lost + sum(sum(about.dropped.values()) for about in abouts)}
        options = abouts[0].options | {"by": names if len(names) > 1 else names[0]}
        about = dataclasses.replace(
            abouts[0],
            options=options,
            groups=[*sizes],
            sizes=[*sizes.values()],
            dropped=dropped,
            notes=notes,
        )
        return cls(about, names, dict(zip(keys, results)))

    def __getitem__(self, key: Any) -> Any:
        if key not in self._results:
            raise unknown("value of by", key, self._results)
        if self._results[key] is None:
            raise InputError(f"{key!r} could not be analysed. The result's notes say why.")
        return self._results[key]

    def __iter__(self) -> Iterator[Any]:
        return (key for key, result in self._results.items() if result is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _parts(self) -> dict[str, Any]:
        return {text.printable(key): self[key] for key in self}

    def tidy(self) -> pd.DataFrame:
        """Every part's table, under its key. A part that failed has the status "not analysed"."""
        blank = pd.DataFrame(
            {"status": "not analysed"}
            | ({"dif": False} if hasattr(self[next(iter(self))], "flagged") else {}),
            self._index(),
        )
        tables = {
            key: blank if result is None else result.tidy() for key, result in self._results.items()
        }
        table = pd.concat(tables, names=self._names)
        return table[list(dict.fromkeys([*tables[next(iter(self))], *table]))]

    def coef(self, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        """Every part's ``coef()``, with its key in the first columns. A name that is taken gets the prefix "by_"."""
        tables = {key: self[key].coef(*arguments, **keywords) for key in self}
        names = [f"by_{name}" if name in tables[next(iter(self))] else name for name in self._names]
        return pd.concat(tables, names=names).droplevel(-1).reset_index()

    @property
    def flagged(self) -> dict[Any, list[Any]]:
        """The items that show DIF, by key."""
        return {key: self[key].flagged for key in self}

    def plot(self, items: Any = None, *, kind: str | None = None) -> Any:
        raise InputError(f"Plot one part at a time, as in result[{next(iter(self))!r}].plot().")

    def _page(self) -> text.Page:
        parts = self._results.values()
        columns = {
            text.printable(", ".join(map(str, self._names))): [*map(text.printable, self._results)],
            "people": ["-" if part is None else f"{sum(part.groups.values()):,}" for part in parts],
            "reference": [
                "-" if part is None else text.printable(part.reference) for part in parts
            ],
            "not ok": [
                "all" if part is None else str((part.tidy()["status"] != "ok").sum())
                for part in parts
            ],
            "items with DIF": [
                ", ".join(map(text.printable, getattr(part, "flagged", ()))) for part in parts
            ],
        }
        facts = [fact for fact in text.facts(self._about, None) if fact[0] == "Decision"]
        return text.Page(self._about.title, facts, columns, self._about.notes)
