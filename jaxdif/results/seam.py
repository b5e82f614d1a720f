"""The one place where a lower layer calls a higher one.

``result.save()``, ``.plot()`` and ``.report()`` are too handy to give up, but their work is done in
`jaxdif.storage` and `jaxdif.report`, which import the result classes. So they are imported here,
when they are called. The layer contract in ``pyproject.toml`` allows these imports and no others.
"""

import os
from typing import TYPE_CHECKING

from jaxdif.aliases import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Outputs:
    """What a result can do through the layers above it."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, without any person's data. `jaxdif.load` opens it."""
        from jaxdif.storage.results import save

        save(self, path)  # type: ignore[arg-type]  # only `Result` derives from this class

    def plot(self, items: Names = None, *, kind: str | None = None) -> "Figure":
        """A matplotlib figure: the curves of some items, or else the method's overview.

        Parameters
        ----------
        items
            The items whose curves to draw. Default for ``kind="curves"``: the flagged ones.
        kind
            ``"overview"`` or ``"curves"``; for latent models also ``"trait"``, for ML1
            ``"intervals"`` or ``"profile"``, for the delta plot ``"delta"``, for linking
            ``"link"``, for `rmsd` ``"map"``, and for an audit ``"map"`` or ``"intervals"``. A
            result that has an ``impact()`` also has ``"impact"``.
        """
        from jaxdif.report.figures import plot

        return plot(self, items, kind)  # type: ignore[arg-type]

    def report(self, path: str | os.PathLike[str], *, passing: float | None = None) -> None:
        """Write one self-contained HTML page, for readers who are not statisticians.

        An audit is written as an Excel workbook instead, if the path ends in ``.xlsx``.

        Parameters
        ----------
        path
            The file to write.
        passing
            The lowest sum score that passes, for a result that has an ``impact()``. The report
            then tells what the DIF does to each group's pass rate.
        """
        from jaxdif.report.writing import write

        write(self, path, passing)  # type: ignore[arg-type]
