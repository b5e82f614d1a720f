"""The plot of a link."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxdif.results.linking import LinkResult
from jaxdif.results.report import style
from jaxdif.results.report.style import PLAIN, label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTABLE_DRIFT_SDS = 2
"""An item is named if it drifts by more than so many SDs of the items' drifts."""
_NEGLIGIBLE_DRIFT = 1e-6
"""Where the scales agree exactly, rounding errors must not get an item named."""


def plot_link(figure: Figure, result: LinkResult) -> None:
    """Each group's linked difficulties against those of the scale that it was linked to."""
    common_items = result.parameters().dropna(subset="drift_b")
    parts = style.panel_parts(common_items, "group")
    for axes, (group, rows) in zip(style.panels(figure, len(parts), size=(4.2, 4)), parts):
        largest_drift_first = np.argsort(-rows["drift_b"].abs().to_numpy())
        rows = rows.iloc[largest_drift_first]
        drift = rows["drift_b"]
        linked = rows["b"]
        target = linked - drift
        axes.scatter(target, linked, s=style.POINT, c=PLAIN, zorder=style.ABOVE_LINES)
        middle = target.mean()
        axes.axline((middle, middle), slope=1, color=style.GREY, linewidth=style.THIN_LINE)

        notable = drift.abs() > max(_NOTABLE_DRIFT_SDS * drift.std(), _NEGLIGIBLE_DRIFT)
        items = rows.index.get_level_values("item")
        style.name_points(axes, items[notable], target[notable], linked[notable])
        axes.margins(0.12)  # room for the names
        axes.set(
            xlabel="difficulty on the other scale",
            ylabel="difficulty after linking",
            title=f"Common items of {label(group)}",
        )
