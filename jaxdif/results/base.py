"""What every result can do."""

import os
from typing import Any

import pandas as pd

from jaxdif.results import text
from jaxdif.results.about import About


class Result:
    """A result shows as its summary, in a terminal and in a notebook."""

    _about: About

    def _page(self) -> text.Page:
        raise NotImplementedError

    def _index(self) -> pd.Index:
        return pd.Index(self._about.items, name="item", tupleize_cols=False)

    @property
    def reference(self) -> Any:
        """The reference group's label."""
        return self._about.groups[0]

    @property
    def groups(self) -> dict[Any, int]:
        """The number of people in each group, the reference first."""
        return dict(zip(self._about.groups, self._about.sizes))

    @property
    def n_dropped(self) -> int:
        """How many rows of the input could not be used. `notes` says why."""
        return sum(self._about.dropped.values())

    @property
    def notes(self) -> list[str]:
        """The warnings and remarks that the summary ends with."""
        return list(self._about.notes)

    def summary(self) -> str:
        """The analysis and its table as text."""
        return text.terminal(self._page())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, without any person's data. `jaxdif.load` opens it."""
        from jaxdif.storage import results

        results.save(self, path)

    def plot(self, items: Any = None, *, kind: str | None = None) -> Any:
        """A matplotlib figure: the curves of some ``items``, or else the method's overview.

        ``kind`` is ``"overview"`` or ``"curves"``; for ML1 also ``"intervals"`` or ``"profile"``, for the delta
        plot ``"delta"``, and for linking ``"link"``. Curves without ``items`` are those of the flagged items.
        """
        from jaxdif.report import figures

        return figures.plot(self, items, kind)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, for readers who are not statisticians."""
        from jaxdif.report import page

        page.write(self, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return text.notebook(self._page())
