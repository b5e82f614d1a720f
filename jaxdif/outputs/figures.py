"""Choose the plots of each kind of result, and draw one.

Every DIF test gets an overview, and item curves if it kept its observed proportions. So a new
method is named here only if it wants a plot of its own.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from jaxdif.aliases import Names
from jaxdif.errors import InputError, check_choice
from jaxdif.methods.audit.plots import plots_of_audit
from jaxdif.methods.audit.result import AuditResult
from jaxdif.methods.formula.result import FitResult, plot_coefficients
from jaxdif.methods.impact.plots import impact
from jaxdif.methods.impact.result import ScoreImpact
from jaxdif.methods.latent import plots as latent_plots
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.latent.result import LatentResult
from jaxdif.methods.linking.result import LinkResult, plot_link
from jaxdif.methods.rmsd.plots import plots_of_rmsd
from jaxdif.methods.rmsd.result import RMSDResult
from jaxdif.results.base import Result, about_of
from jaxdif.results.dif import DIFResult, parts_of
from jaxdif.results.report import dif_plots, style
from jaxdif.results.report.style import Plots
from jaxdif.results.trait import trait_of
from jaxdif.simulation.result import StudyResult, plot_rates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Result, items: Names | None, kind: str | None) -> Figure:
    """Return a new pyplot figure, which shows in a notebook or a window."""
    with style.styled():
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        try:
            draw(figure, result, items, kind)
        except InputError:
            pyplot.close(figure)  # or pyplot would show it, empty
            raise
    return figure


def kinds(result: Result) -> list[str]:
    """Return the plots that a report shows, the main one first. A normal trait gets none."""
    is_flexible = (
        isinstance(result, LatentResult | Calibration) and trait_of(result).shape is not None
    )
    return [kind for kind in _plots(result, items=None) if kind != "trait" or is_flexible]


def draw(figure: Figure, result: Result, items: Names | None, kind: str | None) -> None:
    """Draw on an empty figure. The default is the curves of ``items``, or else the main plot."""
    plots = _plots(result, items)
    if isinstance(result, ScoreImpact | AuditResult):
        plots["impact"] = partial(impact, result=result)
    default = next(iter(plots)) if items is None else "curves"
    kind = check_choice("kind of plot", kind or default, plots)
    if items is not None and kind != "curves":
        raise InputError('items goes with kind="curves".')
    plots[kind](figure)


def _plots_of_test(result: DIFResult, items: Names | None) -> Plots:
    method = about_of(result).method
    overview = partial(dif_plots.overview, result=result)
    if method == "delta_plot":  # it matches nobody, and so has no curves
        return {"delta": partial(dif_plots.delta, result=result), "overview": overview}
    plots: Plots = {"overview": overview}
    if isinstance(result, LatentResult) and method == "ml1":
        plots["intervals"] = partial(latent_plots.plot_effect_intervals, result=result)
        plots["profile"] = partial(latent_plots.plot_profile, result=result)
    if isinstance(result, LatentResult) and method == "irt_score":
        plots["curves"] = partial(latent_plots.plot_score_test_curves, result=result, items=items)
    elif parts_of(result).observed is not None:
        plots["curves"] = partial(dif_plots.curves, result=result, items=items)
    if isinstance(result, LatentResult):
        plots["trait"] = partial(latent_plots.plot_traits, trait=trait_of(result))
    return plots


def _plots(result: Result, items: Names | None) -> Plots:
    if isinstance(result, RMSDResult):
        return plots_of_rmsd(result, items)
    if isinstance(result, AuditResult):
        return plots_of_audit(result, items)
    if isinstance(result, DIFResult):
        return _plots_of_test(result, items)
    if isinstance(result, Calibration):
        traits = partial(latent_plots.plot_traits, trait=trait_of(result))
        return {"overview": partial(latent_plots.plot_parameters, result=result), "trait": traits}
    if isinstance(result, FitResult):
        return {"overview": partial(plot_coefficients, result=result)}
    if isinstance(result, StudyResult):
        return {"overview": partial(plot_rates, result=result)}
    if isinstance(result, LinkResult):
        return {"link": partial(plot_link, result=result)}
    raise TypeError(f"A {type(result).__name__} has no plots.")
