"""Write and read the parts of a record of format 2 that several kinds of result share.

The names in quotes are in users' files, and in `docs/format.md`. Classes and fields may be renamed
freely; these names may not.
"""

from collections.abc import Callable

from jaxdif.aliases import Label
from jaxdif.results.about import About
from jaxdif.results.base import ItemResult, Lazy, Result
from jaxdif.results.by import ResultsBy
from jaxdif.results.curves import regression
from jaxdif.results.curves.base import Curves
from jaxdif.results.curves.observed import Observed
from jaxdif.results.curves.polytomous import NominalCurves, OrdinalCurves
from jaxdif.results.curves.regression import LogisticCurves, RegressionCurves
from jaxdif.results.curves.smoothed import SmoothedCurves, Steps
from jaxdif.results.dif import Contrasts, DIFResult
from jaxdif.results.records.format2 import Record
from jaxdif.results.trait import Trait

_FIELDS = {
    # the name in a file: the field of About
    "method": "method",
    "title": "title",
    "explanation": "explanation",
    "options": "options",
    "effect": "effect",
    "matching": "matching",
    "alpha": "alpha",
    "adjust": "adjust",
    "decision": "decision",
    "items": "items",
    "categories": "categories",
    "groups": "groups",
    "sizes": "sizes",
    "group_column": "group_column",
    "dropped": "dropped",
    "purification": "purification",
    "notes": "notes",
}


def write_about(about: About) -> dict[str, Label]:
    return {name: getattr(about, field) for name, field in _FIELDS.items()}


def read_about(record: Record) -> About:
    return About(**{field: record.about[name] for name, field in _FIELDS.items()})


def _write_contrasts(contrasts: Contrasts, record: Record) -> None:
    record.values["contrasts_effect"] = contrasts.meaning
    if contrasts.covariates:
        record.values["contrasts_covariates"] = contrasts.covariates
    record.tables["contrasts"] = {
        "effect": contrasts.effect.ravel(),
        "std_error": contrasts.std_error.ravel(),
        "effect_class": contrasts.effect_class.ravel(),
        "p_value": contrasts.p_value.ravel(),
        "p_adjusted": contrasts.p_adjusted.ravel(),
        "n": contrasts.n.ravel(),
        "status": contrasts.status.ravel(),
    }


def _read_contrasts(record: Record) -> Contrasts:
    items = len(record.about["items"])
    by_item = {
        name: column.reshape(items, -1) for name, column in record.columns("contrasts").items()
    }
    return Contrasts(
        meaning=record.values["contrasts_effect"],
        effect=by_item["effect"],
        std_error=by_item["std_error"],
        effect_class=by_item["effect_class"],
        p_value=by_item["p_value"],
        p_adjusted=by_item["p_adjusted"],
        n=by_item["n"],
        status=by_item["status"],
        covariates=record.values.get("contrasts_covariates", []),
    )


def _write_curves(curves: Curves, record: Record) -> None:
    if isinstance(curves, RegressionCurves):
        write_coefficients(curves, record)

    if isinstance(curves, LogisticCurves):
        record.values["curves"] = "logistic"
    elif isinstance(curves, OrdinalCurves):
        record.values["curves"] = "ordinal"
        record.values["logits"] = "adjacent" if curves.adjacent else "cumulative"
    elif isinstance(curves, NominalCurves):
        record.values["curves"] = "nominal"
        record.arrays["tested"] = curves.tested
    elif isinstance(curves, SmoothedCurves):
        record.values["curves"] = "smoothed"
        record.arrays["knots"] = curves.steps.value.knots
        record.arrays["smoothed"] = curves.steps.value.heights
        record.arrays["smoothed_quantiles"] = curves.steps.value.quantiles
    else:
        raise NotImplementedError(f"The saved format has no place for {type(curves).__name__}.")


def _read_curves(record: Record) -> Curves:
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
    raise ValueError(f"its curves are of the unknown model {model!r}")


def write_coefficients(curves: RegressionCurves, record: Record) -> None:
    coefficients = curves.coefficients.value
    record.arrays["coefficients"] = coefficients.values
    record.arrays["covariance"] = curves.covariance.value
    record.arrays["estimated"] = coefficients.estimated
    record.arrays["shared"] = coefficients.shared
    record.arrays["present"] = curves.present


def read_coefficients(record: Record) -> RegressionCurves:
    arrays = record.arrays
    coefficients = regression.RegressionCoefficients(
        arrays["coefficients"], arrays["estimated"], arrays["shared"]
    )
    covariance = Lazy.of(arrays["covariance"])
    return RegressionCurves(Lazy.of(coefficients), covariance, arrays["present"])


def write_dif(
    result: DIFResult, curve_writer: Callable[[Curves, Record], None] = _write_curves
) -> Record:
    record = Record("dif", tables={"items": result._table})
    if result._history is not None:
        record.arrays["history"] = result._history
    if result._curves is not None:
        curve_writer(result._curves, record)
    if result._observed is not None:
        record.arrays["observed_match"] = result._observed.value.x
        record.arrays["observed_counts"] = result._observed.value.counts
        record.arrays["observed_span"] = result._observed.value.span
    if result._contrasts is not None:
        _write_contrasts(result._contrasts.value, record)
    return record


def read_dif(record: Record, curve_reader: Callable[[Record], Curves] = _read_curves) -> DIFResult:
    arrays = record.arrays
    observed = None
    if "observed_match" in arrays:
        fields = arrays["observed_match"], arrays["observed_counts"], arrays["observed_span"]
        observed = Lazy.of(Observed(*fields))
    return DIFResult(
        _about=read_about(record),
        _table=record.columns("items"),
        _history=arrays.get("history"),
        _curves=curve_reader(record) if "curves" in record.values else None,
        _observed=observed,
        _contrasts=Lazy.of(_read_contrasts(record)) if "contrasts" in record.tables else None,
    )


def write_trait(trait: Trait, record: Record) -> None:
    record.tables["trait"] = {
        "group": trait.names,
        "mean": trait.mean,
        "sd": trait.sd,
        "mean_error": trait.mean_error,
        "sd_error": trait.sd_error,
    }
    if trait.quantiles is not None:
        record.arrays["trait_quantiles"] = trait.quantiles
    if trait.shape is not None:
        record.arrays["trait_shape"] = trait.shape


def read_trait(record: Record) -> Trait:
    columns = record.columns("trait")
    return Trait(
        names=columns["group"].tolist(),
        mean=columns["mean"],
        sd=columns["sd"],
        mean_error=columns["mean_error"],
        sd_error=columns["sd_error"],
        quantiles=record.arrays.get("trait_quantiles"),
        shape=record.arrays.get("trait_shape"),
    )


def write_by(result: ResultsBy[ItemResult], write_part: Callable[[Result], Record]) -> Record:
    return Record(
        "by",
        values={"by": result._names, "keys": list(result._results)},
        parts=[None if part is None else write_part(part) for part in result._results.values()],
    )


def read_by(record: Record, read_part: Callable[[Record], ItemResult]) -> ResultsBy[ItemResult]:
    parts = [None if part is None else read_part(part) for part in record.parts]
    by_key = dict(zip(record.values["keys"], parts, strict=True))
    return ResultsBy(read_about(record), record.values["by"], by_key)
