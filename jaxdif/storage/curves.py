"""Fitted curves in a record of format 2. The names in quotes are in users' files."""

from jaxdif.results.curves import Curves
from jaxdif.results.latent import (
    LatentCurves,
    read_latent_curves,
    write_latent_curves,
)
from jaxdif.results.later import Lazy
from jaxdif.results.polytomous import NominalCurves, OrdinalCurves
from jaxdif.results.regression import LogisticCurves, RegressionCoefficients, RegressionCurves
from jaxdif.results.smoothed import SmoothedCurves, Steps
from jaxdif.storage.format2 import Record


def write_curves(curves: Curves, record: Record) -> None:
    if isinstance(curves, RegressionCurves):
        coefficients = curves.coefficients.value
        record.arrays["coefficients"] = coefficients.values
        record.arrays["covariance"] = curves.covariance.value
        record.arrays["estimated"] = coefficients.estimated
        record.arrays["shared"] = coefficients.shared
        record.arrays["present"] = curves.present

    if isinstance(curves, LogisticCurves):
        record.values["curves"] = "logistic"
    elif isinstance(curves, OrdinalCurves):
        record.values["curves"] = "ordinal"
        record.values["logits"] = "adjacent" if curves.adjacent else "cumulative"
    elif isinstance(curves, NominalCurves):
        record.values["curves"] = "nominal"
        record.arrays["tested"] = curves.tested
    elif isinstance(curves, LatentCurves):
        record.values["curves"] = "latent"
        write_latent_curves(curves, record)
    elif isinstance(curves, SmoothedCurves):
        record.values["curves"] = "smoothed"
        record.arrays["knots"] = curves.steps.value.knots
        record.arrays["smoothed"] = curves.steps.value.heights
        record.arrays["smoothed_quantiles"] = curves.steps.value.quantiles
    else:
        raise NotImplementedError(f"The saved format has no place for {type(curves).__name__}.")


def read_curves(record: Record) -> Curves:
    model = record.values["curves"]
    arrays = record.arrays
    if model == "smoothed":
        steps = Steps(arrays["knots"], arrays["smoothed"], arrays["smoothed_quantiles"])
        return SmoothedCurves(Lazy.of(steps))

    common = read_coefficients(record)
    fields = common.coefficients, common.covariance, common.present
    if model == "logistic":
        return LogisticCurves(*fields)
    if model == "ordinal":
        return OrdinalCurves(*fields, adjacent=record.values["logits"] == "adjacent")
    if model == "nominal":
        return NominalCurves(*fields, tested=arrays["tested"])
    if model == "latent":
        return read_latent_curves(record)
    raise ValueError(f"its curves are of the unknown model {model!r}")


def read_coefficients(record: Record) -> RegressionCurves:
    arrays = record.arrays
    coefficients = RegressionCoefficients(
        arrays["coefficients"], arrays["estimated"], arrays["shared"]
    )
    covariance = Lazy.of(arrays["covariance"])
    return RegressionCurves(Lazy.of(coefficients), covariance, arrays["present"])
