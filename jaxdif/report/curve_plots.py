"""Plots of single items."""

from typing import Any

import numpy as np

from jaxdif.data import frames
from jaxdif.errors import InputError
from jaxdif.inference import status
from jaxdif.report import style
from jaxdif.report.dif_plots import by_effect
from jaxdif.report.style import GREY, label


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
        )[: style.MOST_PANELS]
    names = frames.names("item", items, result._about.items)
    if not names:
        raise InputError("There is no item to plot.")
    binary = all(categories == [0, 1] for categories in result._about.categories)
    for axes, name in zip(style.panels(figure, len(names), 4.2 if binary else 5.4), names):
        _item(axes, result, name)
