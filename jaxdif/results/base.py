"""What every result can do."""

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.seam import Outputs

NOT_ANALYSED = "not analysed"
"""The status of an item in a table of several results, if one of them lacks it."""


class Result(Outputs):
    """A result shows as its summary, in a terminal and in a notebook."""

    _about: About

    def _page(self) -> text.Page:
        """The content of the summary."""
        raise NotImplementedError

    def _index(self) -> pd.Index:
        return pd.Index(self._about.items, name="item", tupleize_cols=False)

    def tidy(self) -> pd.DataFrame:
        """The main table."""
        raise NotImplementedError

    @property
    def reference(self) -> Label:
        """The reference group's label."""
        return self._about.groups[0]

    @property
    def groups(self) -> dict[Label, int]:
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

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return text.notebook(self._page())
