"""Plots of the results that flag no items."""

from typing import Any

import numpy as np

from jaxdif.report import style
from jaxdif.report.style import GREY, label


def link(figure: Any, result: Any) -> None:
    """Each group's linked difficulties against those of the scale that it was linked to."""
    parts = list(result.parameters().dropna(subset="drift_b").groupby("group", sort=False))[
        : style.MOST_PANELS
    ]
    for axes, (group, rows) in zip(style.panels(figure, max(len(parts), 1), 4.2, 4), parts):
        rows = rows.iloc[np.argsort(-rows["drift_b"].abs().to_numpy())]
        x, far = (
            rows["b"] - rows["drift_b"],
            rows["drift_b"].abs() > max(2 * rows["drift_b"].std(), 1e-6),
        )
        axes.scatter(x, rows["b"], 24, style.COLORS[0], zorder=3)
        axes.axline((x.mean(), x.mean()), slope=1, color=GREY, linewidth=0.8)
        style.name_points(axes, rows.index.get_level_values("item")[far], x[far], rows["b"][far])
        axes.margins(0.12)
        axes.set(
            xlabel="difficulty on the other scale",
            ylabel="difficulty after linking",
            title=f"Common items of {label(group)}",
        )


def parameters(figure: Any, result: Any) -> None:
    """A calibration's slopes against its difficulties."""
    table = result.tidy().query("status == 'ok'")
    (axes,) = style.panels(figure, 1, 6.4, 4)
    b = table.filter(regex=r"^b\d*$").mean(axis=1)
    axes.scatter(b, table["a"], 24, style.COLORS[0])
    style.name_points(axes, table.index, b, table["a"], 60)
    axes.margins(0.1)
    axes.set(xlabel="difficulty b", ylabel="discrimination a", title="Item parameters")


def coefficients(figure: Any, result: Any) -> None:
    """A covariate model's estimates, a panel for each parameter."""
    sound = result.tidy().query("status == 'ok'").index
    parts = list(
        result.coef()
        .query("item in @sound", local_dict={"sound": sound})
        .groupby("parameter", sort=False)
    )[: style.MOST_PANELS]
    for axes, (name, rows) in zip(
        style.panels(figure, max(len(parts), 1), 3.4, 1 + 0.2 * len(sound)), parts
    ):
        axes.hlines(range(len(rows)), rows["ci_low"], rows["ci_high"], color=style.COLORS[0])
        axes.scatter(rows["estimate"], range(len(rows)), 16, style.COLORS[0])
        axes.set_yticks(range(len(rows)), [*map(label, rows["item"])])
        axes.set(
            ylim=(len(rows) - 0.4, -0.6),
            title=label(name),
            xlabel="estimate, with its 95% interval",
        )


def rates(figure: Any, result: Any) -> None:
    """A study's size and power, with two Monte Carlo errors each way."""
    table = result.tidy()
    for axes, name in zip(style.panels(figure, 2, 4.6, 1.2 + 0.25 * len(table)), ("size", "power")):
        axes.errorbar(
            table[name],
            range(len(table)),
            xerr=2 * table[f"{name}_error"],
            fmt="o",
            color=style.COLORS[0],
        )
        axes.set_yticks(
            range(len(table)),
            [label(", ".join(map(str, row))) for row in table.index.to_frame().to_numpy()],
        )
        axes.set(ylim=(len(table) - 0.4, -0.6), xlabel=name)
