"""The plots. Each draws on a figure from what a saved result holds."""

from collections.abc import Callable
from typing import Any

from jaxdif.errors import InputError, choice
from jaxdif.report import style
from jaxdif.report.curve_plots import curves
from jaxdif.report.dif_plots import delta, intervals, overview, profile
from jaxdif.report.estimate_plots import coefficients, link, parameters, rates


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
