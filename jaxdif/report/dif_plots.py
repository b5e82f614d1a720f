"""Plots of all the items of a DIF test."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdif.report import style
from jaxdif.report.style import FLAG, GREY, label


def by_effect(table: pd.DataFrame) -> pd.DataFrame:
    """The largest effect first."""
    return table.iloc[np.argsort(-table["effect"].abs().fillna(-1).to_numpy(), kind="stable")]


def _flag_scatter(axes: Any, table: pd.DataFrame, x: Any, y: Any) -> None:
    flagged, entries = table["dif"].to_numpy(), []
    for chosen, name, look in (
        (~flagged, "not flagged", {"color": GREY}),
        (flagged, "flagged", {"color": FLAG, "marker": "D"}),
    ):
        entries += (
            [(axes.scatter(x[chosen], y[chosen], s=24, zorder=3, **look), name)]
            if chosen.any()
            else []
        )
    style.name_points(axes, table.index[flagged], x[flagged], y[flagged])
    if entries:
        style.legend(axes, entries)
    axes.margins(0.12)


def overview(figure: Any, result: Any) -> None:
    """Effect against significance, or without p-values against the item's place."""
    about, table = (
        result._about,
        by_effect(result.tidy().assign(place=lambda t: np.arange(1, len(t) + 1))),
    )
    table = table.assign(
        effect=table["effect"].fillna(table["statistic"]) if not about.effect else table["effect"]
    )
    table = table[np.isfinite(table["effect"])]
    (axes,) = style.panels(figure, 1, 6.4, 4)
    effect = about.effect or "test statistic"
    if table["p_adjusted"].notna().any():
        _flag_scatter(axes, table, table["effect"], -np.log10(table["p_adjusted"].clip(1e-30)))
        axes.axhline(-np.log10(about.alpha), color=GREY, linestyle="--", linewidth=0.8)
        axes.set(
            xlabel=effect,
            ylabel=f"−log10 of the {'adjusted ' * (about.adjust != 'none')}p-value",
            title="Effect and significance",
        )
    else:
        _flag_scatter(axes, table, table["place"], table["effect"])
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set(xlabel="item number", ylabel=effect.split(",")[0], title="Effects")


def intervals(figure: Any, result: Any) -> None:
    """Each item's DIF effects with their intervals."""
    table = result.tidy()
    coef = result.coef().query("parameter in ('gamma', 'zeta')")
    coef = coef[coef["item"].isin(table.index[table["effect"].notna()]) & (coef["std_error"] < 10)]
    parts = list(coef.groupby(["parameter", "group"], sort=False))[: style.MOST_PANELS]
    for axes, ((parameter, group), rows) in zip(
        style.panels(figure, max(len(parts), 1), 4.6, 1 + 0.2 * len(table)), parts
    ):
        step = rows.groupby("item", sort=False).cumcount().to_numpy()
        y = table.index.get_indexer(rows["item"]) + 0.6 * (step - step.max() / 2) / (step.max() + 1)
        flagged = table["dif"].to_numpy()[table.index.get_indexer(rows["item"])]
        for chosen, color, marker in ((~flagged, GREY, "o"), (flagged, FLAG, "D")):
            axes.hlines(y[chosen], rows["ci_low"][chosen], rows["ci_high"][chosen], color=color)
            axes.scatter(rows["estimate"][chosen], y[chosen], 16, color, marker=marker, zorder=3)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_yticks(range(len(table)), [*map(label, table.index)])
        axes.set(
            ylim=(len(table) - 0.4, -0.6),
            xlabel=f"{parameter}, with its 95% interval",
            title=f"DIF for {label(group)}",
        )


def profile(figure: Any, result: Any) -> None:
    """ML1's h(c), with the range over which it is nearly level."""
    parts, firmness = (
        list(result.profile().groupby("group", sort=False))[: style.MOST_PANELS],
        result.identification(),
    )
    for axes, (group, rows) in zip(style.panels(figure, max(len(parts), 1)), parts):
        axes.plot(rows["c"], rows["h"], color=style.COLORS[0])
        axes.axvspan(
            firmness["c_low"][group], firmness["c_high"][group], color=GREY, alpha=0.2, linewidth=0
        )
        axes.set(
            xlabel="shift c of the trait's mean",
            ylabel="total DIF, h(c)",
            title=f"Identification for {label(group)}",
        )


def delta(figure: Any, result: Any) -> None:
    table = by_effect(result.tidy().dropna(subset="effect"))
    (axes,) = style.panels(figure, 1, 5, 4.6)
    _flag_scatter(axes, table, table["delta_reference"], table["delta_focal"])
    intercept, slope, threshold = table.iloc[0][["axis_intercept", "axis_slope", "threshold"]]
    x = table["delta_reference"].agg(["min", "max"]).to_numpy() + np.array([-0.5, 0.5])
    for side in (-1, 0, 1):
        axes.plot(
            x,
            intercept + slope * x + side * threshold * np.hypot(1, slope),
            "--" if side else "-",
            color=GREY,
            linewidth=0.8,
        )
    reference, focal = map(label, result._about.groups)
    axes.set(
        xlabel=f"difficulty (delta) for {reference}",
        ylabel=f"difficulty (delta) for {focal}",
        title="Delta plot",
    )
