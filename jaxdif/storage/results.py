"""Each kind of result as a record of format 2, and back.

Every name in quotes here is in users' files, and in `docs/format.md`. Classes and fields may be
renamed freely; these may not.
"""

from typing import Any

from jaxdif.data.formulas import Formula
from jaxdif.results.about import About
from jaxdif.results.base import Result
from jaxdif.results.by import ResultsBy
from jaxdif.results.calibration import Calibration
from jaxdif.results.curves import Curves, Later, Observed
from jaxdif.results.dif import DIFResult
from jaxdif.results.fit import FitResult
from jaxdif.results.latent import LatentCurves, LatentResult
from jaxdif.results.linking import LinkResult
from jaxdif.results.polytomous import NominalCurves, OrdinalCurves
from jaxdif.results.regression import LogisticCurves
from jaxdif.results.smoothed import SmoothedCurves
from jaxdif.results.study import StudyResult
from jaxdif.storage import files
from jaxdif.storage.format2 import Record

_ABOUT = [
    "method",
    "title",
    "effect",
    "options",
    "alpha",
    "adjust",
    "items",
    "categories",
    "groups",
    "sizes",
    "dropped",
    "matching",
    "group_column",
    "decision",
    "purification",
    "notes",
]
_FORMULA = ("text", "columns", "uses", "levels", "state")
_FIT_ARRAYS = {
    "coefficients": "coefficients",
    "covariance": "covariance",
    "at_bound": "at_bound",
    "loss": "loss",
    "inverse_information": "bread",
    "estimated": "free",
    "baseline_loglik": "baseline",
}
_LINK_ARRAYS = {
    "estimate": "estimate",
    "components": "components",
    "linking_covariance": "linking",
    "sampling_covariance": "sampling",
    "uncorrected_covariance": "uncorrected",
}
_STEPS = {"knots": "knots", "smoothed": "curves", "smoothed_quantiles": "quantiles"}
_JOINT = {"joint_covariance": "matrix", "joint_index": "index", "joint_scale": "scale"}
_OBSERVED = ("observed_match", "observed_counts", "observed_span")


def save(result: Result, path: files.Path) -> None:
    files.write(path, files.RESULT, _to_record(result))


def load(path: files.Path) -> Any:
    """Open a result that ``save`` wrote.

    It prints, predicts, plots and reports, but holds no person's data.

    Examples
    --------
    >>> import jaxdif, tempfile
    >>> result = jaxdif.logistic(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/dif.json")
    ...     jaxdif.load(f"{folder}/dif.json").flagged
    ['Item3', 'Item8']
    """
    return files.read(path, files.RESULT, _from_record)


def _put_table(record: Record, name: str, table: dict[str, Any]) -> None:
    record.tables[name] = {key: column for key, column in table.items() if key != "quantiles"}
    if "quantiles" in table:
        record.arrays[f"{name}_quantiles"] = table["quantiles"]


def _get_table(record: Record, name: str) -> dict[str, Any]:
    table: dict[str, Any] = {
        key: column.tolist() if column.dtype == object else column
        for key, column in record.columns(name).items()
    }
    if f"{name}_quantiles" in record.arrays:
        table["quantiles"] = record.arrays[f"{name}_quantiles"]
    return table


def _put_curves(record: Record, curves: Any) -> None:
    if isinstance(curves, SmoothedCurves):
        record.values["curves"] = "smoothed"
        record.arrays |= {name: curves.steps.value[key] for name, key in _STEPS.items()}
        return
    estimates = curves.estimates.value
    record.arrays["coefficients"] = estimates["coefficients"]
    record.arrays["covariance"] = curves.errors.value["covariance"]
    record.arrays["estimated"] = estimates["free"] == 1
    record.arrays["shared"] = estimates["tied"] != 0
    record.arrays["present"] = curves.present
    if isinstance(curves, OrdinalCurves):
        record.values |= {
            "curves": "ordinal",
            "logits": "adjacent" if curves.adjacent else "cumulative",
        }
    elif isinstance(curves, NominalCurves):
        record.values["curves"] = "nominal"
        record.arrays["tested"] = curves.tested
    elif isinstance(curves, LatentCurves):
        record.values |= {
            "curves": "latent",
            "asymptotes": curves.asymptotes,
            "covariates": curves.covariates,
        }
        record.arrays |= {"covariate_sd": curves.spread, "has_category": curves.valid}
        if curves.drawn is not None:
            _put_table(record, "effects", curves.drawn)
    else:
        record.values["curves"] = "logistic"


def _get_curves(record: Record) -> Any:
    values, arrays = record.values, record.arrays
    if "curves" not in values:
        return None
    if values["curves"] == "smoothed":
        return SmoothedCurves(Later.of({key: arrays[name] for name, key in _STEPS.items()}))
    estimates = {
        "coefficients": arrays["coefficients"],
        "free": arrays["estimated"],
        "tied": arrays["shared"],
    }
    common = Later.of(estimates), Later.of({"covariance": arrays["covariance"]}), arrays["present"]
    if values["curves"] == "ordinal":
        return OrdinalCurves(*common, values["logits"] == "adjacent")
    if values["curves"] == "nominal":
        return NominalCurves(*common, arrays["tested"])
    if values["curves"] == "latent":
        drawn = _get_table(record, "effects") if "effects" in record.tables else None
        return LatentCurves(
            *common,
            arrays["has_category"],
            values["asymptotes"],
            values["covariates"],
            arrays["covariate_sd"],
            drawn,
        )
    return LogisticCurves(*common)


def _to_record(result: Result) -> Record:
    record = Record("", {name: getattr(result._about, name) for name in [*_ABOUT, "explanation"]})
    if isinstance(result, DIFResult):
        record.kind = "dif"
        record.tables["items"] = result._table
        if result._history is not None:
            record.arrays["history"] = result._history
        if result._curves is not None:
            _put_curves(record, result._curves)
        if result._observed is not None:
            observed = result._observed.value
            record.arrays |= zip(_OBSERVED, (observed.x, observed.counts, observed.span))
    if isinstance(result, LatentResult):
        record.kind = "latent"
        record.values["loglik"] = result.loglik
        for name, table in result._tables.items():
            _put_table(record, name, table)
    elif isinstance(result, Calibration):
        record.kind = "calibration"
        record.tables["items"] = result._table
        _put_curves(record, result._curves)
        _put_table(record, "trait", result._trait)
        record.values |= {"loglik": result.loglik, "n_parameters": result.n_parameters}
        record.arrays |= {name: result._joint.value[key] for name, key in _JOINT.items()}
    elif isinstance(result, FitResult):
        record.kind = "fit"
        record.tables["items"] = result._table
        for part, formula in (("logit", result._logit), ("asymptotes", result._asymptotes)):
            record.values |= {f"{part}_{name}": getattr(formula, name) for name in _FORMULA}
        record.arrays |= {name: result._arrays[key] for name, key in _FIT_ARRAYS.items()}
    elif isinstance(result, LinkResult):
        record.kind = "link"
        record.tables["parameters"] = result._parameters
        record.values["targets"] = result._arrays["targets"]
        record.arrays |= {name: result._arrays[key] for name, key in _LINK_ARRAYS.items()}
    elif isinstance(result, ResultsBy):
        record.kind = "by"
        record.values |= {"by": result._names, "keys": list(result._results)}
        record.parts = [
            None if part is None else _to_record(part) for part in result._results.values()
        ]
    elif isinstance(result, StudyResult):
        record.kind = "study"
        record.values["index"] = result._names
        for name, rows in (("rates", result._rates), ("estimates", result._estimates)):
            record.tables[name] = {
                key: [row[key] for row in rows] for key in (rows[0] if rows else ())
            }
    return record


def _from_record(record: Record) -> Result:
    about = About(**{name: record.about[name] for name in _ABOUT})
    values, arrays = record.values, record.arrays
    if record.kind in ("dif", "latent"):
        observed = None
        if "observed_match" in arrays:
            observed = Later.of(Observed(*(arrays[name] for name in _OBSERVED)))
        curves: Curves | None = _get_curves(record)
        common = about, record.columns("items"), arrays.get("history"), curves, observed
        if record.kind == "dif":
            return DIFResult(*common)
        tables = {
            name: _get_table(record, name)
            for name in record.tables
            if name not in ("items", "effects")
        }
        return LatentResult(*common, None, values["loglik"], tables)
    if record.kind == "calibration":
        joint = Later.of({key: arrays[name] for name, key in _JOINT.items()})
        trait, items = _get_table(record, "trait"), record.columns("items")
        return Calibration(
            about,
            _get_curves(record),
            trait,
            items,
            values["loglik"],
            values["n_parameters"],
            joint,
        )
    if record.kind == "fit":
        logit, limits = (
            Formula(*(values[f"{part}_{name}"] for name in _FORMULA))
            for part in ("logit", "asymptotes")
        )
        return FitResult(
            about,
            record.columns("items"),
            logit,
            limits,
            {key: arrays[name] for name, key in _FIT_ARRAYS.items()},
        )
    if record.kind == "link":
        links = {key: arrays[name] for name, key in _LINK_ARRAYS.items()}
        return LinkResult(
            about, {"targets": values["targets"], **links}, record.lists("parameters")
        )
    if record.kind == "by":
        parts = [None if part is None else _from_record(part) for part in record.parts]
        return ResultsBy(about, values["by"], dict(zip(values["keys"], parts)))
    if record.kind == "study":
        rates, estimates = (record.lists(name) for name in ("rates", "estimates"))
        rows = (
            [dict(zip(table, row)) for row in zip(*table.values())] for table in (rates, estimates)
        )
        return StudyResult(about, values["index"], *rows)
    raise ValueError("it holds no result")
