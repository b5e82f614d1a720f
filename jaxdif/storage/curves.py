"""Fitted curves in a record of format 2. The names in quotes are in users' files."""

from jaxdif.results.curves import Curves
from jaxdif.results.latent import DrawnEffects, LatentCurves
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


def write_latent_curves(curves: LatentCurves, record: Record) -> None:
    record.values["asymptotes"] = curves.asymptotes
    record.values["covariates"] = curves.covariates
    record.arrays["covariate_sd"] = curves.covariate_sd
    record.arrays["has_category"] = curves.has_category
    if curves.models is not None:
        record.values["item_models"] = curves.models
    if curves.drawn is not None:
        record.tables["effects"] = {
            "item": curves.drawn.item,
            "parameter": curves.drawn.parameter,
            "group": curves.drawn.group,
            "category": curves.drawn.category,
            "estimate": curves.drawn.estimate,
            "std_error": curves.drawn.std_error,
        }
        record.arrays["effects_quantiles"] = curves.drawn.quantiles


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


def read_latent_curves(record: Record) -> LatentCurves:
    common = read_coefficients(record)
    return LatentCurves(
        common.coefficients,
        common.covariance,
        common.present,
        has_category=record.arrays["has_category"],
        asymptotes=record.values["asymptotes"],
        covariates=record.values["covariates"],
        covariate_sd=record.arrays["covariate_sd"],
        drawn=_read_effects(record) if "effects" in record.tables else None,
        models=record.values.get("item_models"),
    )


def _read_effects(record: Record) -> DrawnEffects:
    columns = record.columns("effects")
    return DrawnEffects(
        item=columns["item"].tolist(),
        parameter=columns["parameter"].tolist(),
        group=columns["group"].tolist(),
        category=columns["category"].tolist(),
        estimate=columns["estimate"],
        std_error=columns["std_error"],
        quantiles=record.arrays["effects_quantiles"],
    )
