"""The plots. Each draws on a figure from what a saved result holds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxdif.data import frames
from jaxdif.errors import InputError, choice
from jaxdif.inference import status
from jaxdif.report import style
from jaxdif.report.style import FLAG, GREY, label

_MOST_PANELS = 12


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


def _item(axes: Any, result: Any, name: Any) -> None:
    about = result._about
    row, observed = about.items.index(name), result._observed.value
    categories = about.categories[row]
    binary = categories == [0, 1]
    fitted = (
        None
        if result._curves is None
        else result.predict(np.linspace(observed.span[0], observed.span[1], 161), items=[name])
    )
    largest, entries = max(observed.counts[row].sum(axis=-1).max(), 1), []
    for g, group in enumerate(about.groups):
        counts, x = observed.counts[row, g], observed.x[row, g]
        people = counts.sum(axis=-1)
        used = people > 0
        for k in ([1] if binary else range(len(categories))) if used.any() else ():
            look = {**style.series(g), "color": style.series(g if binary else k)["color"]}
            marks = {
                "marker": style.MARKERS[g % len(style.MARKERS)],
                "alpha": 0.55 if binary else 0.3,
                "linewidths": 0,
            }
            share = counts[used, k] / people[used]
            axes.scatter(
                x[used],
                share,
                6 + (50 if binary else 20) * people[used] / largest,
                look["color"],
                **marks,
            )
            if fitted is None:
                (line,) = axes.plot(x[used], share, linewidth=0.9, **look)
            else:
                curve = fitted[(fitted["group"] == group) & (fitted["category"] == categories[k])]
                (line,) = axes.plot(curve["match"], curve["probability"], **look)
                if binary:
                    axes.fill_between(
                        curve["match"],
                        curve["ci_low"],
                        curve["ci_high"],
                        color=look["color"],
                        alpha=0.15,
                        linewidth=0,
                    )
            if binary or g == 0:
                entries.append(
                    (line, group if binary else categories[k] if categories[k] != "" else "(empty)")
                )
        if not binary and used.any():
            entries.append((axes.plot([], [], **{**style.series(g), "color": GREY})[0], group))
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(entries) // 13}
    outside = {"title": label(about.group_column or "group")} if binary else beside
    if entries:
        style.legend(axes, entries, **outside)
    x_label = "latent trait" if about.matching.startswith("latent") else "matching score"
    axes.set(
        title=label(name),
        ylim=(-0.03, 1.03),
        xlabel=x_label,
        ylabel="probability of " + ("a 1" if binary else "each answer"),
    )


def curves(figure: Any, result: Any, items: Any = None) -> None:
    """Each group's curve with its 95% band, and the observed proportions, sized by their people."""
    table = result.tidy()
    drawable = table.index[~table["status"].isin([status.CONSTANT]) & (table["n"] > 0)]
    if items is None:
        table = by_effect(table.loc[drawable]) if "effect" in table else table.loc[drawable]
        items = (
            table.index[table["dif"]] if "dif" in table and table["dif"].any() else table.index[:6]
        )[:_MOST_PANELS]
    names = frames.names("item", items, result._about.items)
    if not names:
        raise InputError("There is no item to plot.")
    binary = all(categories == [0, 1] for categories in result._about.categories)
    for axes, name in zip(style.panels(figure, len(names), 4.2 if binary else 5.4), names):
        _item(axes, result, name)


def intervals(figure: Any, result: Any) -> None:
    """Each item's DIF effects with their intervals."""
    table = result.tidy()
    coef = result.coef().query("parameter in ('gamma', 'zeta')")
    coef = coef[coef["item"].isin(table.index[table["effect"].notna()]) & (coef["std_error"] < 10)]
    parts = list(coef.groupby(["parameter", "group"], sort=False))[:_MOST_PANELS]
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
        list(result.profile().groupby("group", sort=False))[:_MOST_PANELS],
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


def link(figure: Any, result: Any) -> None:
    """Each group's linked difficulties against those of the scale that it was linked to."""
    parts = list(result.parameters().dropna(subset="drift_b").groupby("group", sort=False))[
        :_MOST_PANELS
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
    )[:_MOST_PANELS]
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


def kinds(result: Any) -> dict[str, Callable[..., None]]:
    """The plots that a result has, its main one first."""
    method = result._about.method
    if hasattr(result, "flagged"):
        found: dict[str, Callable[..., None]] = {"delta": delta} if method == "delta_plot" else {}
        found |= {"overview": overview} | (
            {"intervals": intervals, "profile": profile} if method == "ml1" else {}
        )
        return found | (
            {"curves": curves} if result._observed is not None and method != "delta_plot" else {}
        )
    return {
        "calibrate": {"overview": parameters},
        "fit": {"overview": coefficients},
        "study": {"overview": rates},
    }.get(method, {"link": link})


def draw(figure: Any, result: Any, items: Any, kind: str | None) -> Any:
    available = kinds(result)
    kind = choice(
        "kind of plot",
        kind or ("curves" if items is not None else next(iter(available))),
        available,
    )
    if items is not None and kind != "curves":
        raise InputError('items goes with kind="curves".')
    available[kind](figure, result, *([items] if kind == "curves" else []))
    return figure


def plot(result: Any, items: Any, kind: str | None) -> Any:
    with style.styled():
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        try:
            return draw(figure, result, items, kind)
        except InputError:
            pyplot.close(figure)
            raise
