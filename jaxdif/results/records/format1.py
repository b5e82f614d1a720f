"""The reader of format 1: it rewrites a file's content as that of format 2.

This module is frozen. It imports nothing of the package, and every name in it is a name in files
that users have, whatever the package calls those things now.

In format 1, an object whose only key begins with "$" is a tagged value, an array, or a record with
the fields of the class that wrote it.
"""

import json
import math
from typing import TypeAlias

JSON: TypeAlias = "bool | int | float | str | list[JSON] | dict[str, JSON] | None"
_Object = dict[str, JSON]

_TYPES = {"bool": "boolean", "int": "integer", "float": "float", "object": "value"}
_NOT_FINITE = {"nan": None, "inf": "Infinity", "-inf": "-Infinity"}
_CURVE_MODELS = {
    "$LogisticCurves": "logistic",
    "$OrdinalCurves": "ordinal",
    "$NominalCurves": "nominal",
    "$LatentCurves": "latent",
}

# Format 2 holds each method's account of itself, for the report. Format 1 had only its name.
_SAME_SCORE = "It compares people of different groups who have the same matching score"
_SAME_TRAIT = (
    "It fits a model of the ability behind all answers, and compares people of equal ability"
)
_EXPLANATIONS = {
    "logistic": (
        f"{_SAME_SCORE}. A curve of the chance of a right answer is fitted for each group, and an "
        "item is flagged if the curves differ by more than chance."
    ),
    "ordinal": (
        f"{_SAME_SCORE}, and flags an item if one group tends to choose higher categories, or to "
        "rise through them faster."
    ),
    "nominal": (f"{_SAME_SCORE}, and flags an item if the groups are drawn to different options."),
    "nonparametric": (
        f"{_SAME_SCORE}. Each group's share of right answers is smoothed without assuming a shape, "
        "and an item is flagged if the curves differ by more than chance."
    ),
    "mantel_haenszel": (
        f"{_SAME_SCORE}, and flags an item if one group does better on it across the scores."
    ),
    "sibtest": (
        f"{_SAME_SCORE}, allowing for the score's measurement error, and flags an item if their "
        "shares of right answers differ."
    ),
    "standardization": (
        f"{_SAME_SCORE}, and flags an item if their shares of right answers differ "
        "by more than a set amount."
    ),
    "breslow_day": (
        f"{_SAME_SCORE}, and flags an item if a group's advantage changes from low scores to high."
    ),
    "delta_plot": (
        "It sets each item's difficulty in one group against that in the other, and flags the "
        "items that stray from the common trend."
    ),
    "ml1": (
        f"{_SAME_TRAIT}. No item has to be trusted in advance: the method assumes only that most "
        "items are fair, or that unfairness runs both ways."
    ),
    "irt_lr": (
        f"{_SAME_TRAIT}. The anchor items are trusted to be fair, "
        "and each other item is tested against them."
    ),
    "lasso": (f"{_SAME_TRAIT}. It selects the fewest items whose differences explain the data."),
    "lord": (
        f"{_SAME_TRAIT}. An item is flagged if its difficulty or discrimination "
        "differs between the groups."
    ),
    "raju": (
        f"{_SAME_TRAIT}. An item is flagged if the area between the groups' curves "
        "is larger than chance."
    ),
    "fit": (
        "It describes the chance of a right answer to each item by the variables of a formula."
    ),
    "study": (
        "It analyses simulated data with known DIF, and counts how often each method is right."
    ),
    "calibrate": (
        "It estimates how hard each item is (b), and how sharply it separates more able from less "
        "able people (a)."
    ),
}
_LINKING = (
    "It uses the items that the groups have in common to put their abilities on one scale. The "
    "linking error says how much the result would change with other items, and the standard error "
    "how much with other people."
)


def upgrade_result(content: JSON) -> _Object:
    """Rewrite a saved result as a record of format 2."""
    tag, body = _tagged(content)
    fields = as_object(body)
    record = _Record(_KINDS[tag], _about(fields["_about"]))
    _READERS[record.kind](fields, record)
    return record.as_json()


def upgrade_chunk(content: JSON) -> _Object:
    """Rewrite a chunk of a study's checkpoint as a record of format 2."""
    shares: list[list[JSON]] = []
    errors: list[list[JSON]] = []
    for replication, by_method in enumerate(as_list(content)):
        for method, score in _pairs(by_method):
            fields = _named(score)
            if "error" in fields:
                errors.append([replication, method, fields["error"]])
            for parameter, measures in _pairs(fields["shares"]):
                for measure, pair in _pairs(measures):
                    shares.append([replication, method, parameter, measure, *as_list(pair)])
    record = _Record("study_chunk", {})
    names = ["replication", "method", "parameter", "measure", "numerator", "denominator"]
    record.tables["shares"] = _from_rows(names, shares)
    record.tables["errors"] = _from_rows(["replication", "method", "message"], errors)
    return record.as_json()


def fingerprint(value: object) -> str:
    """Spell plain data as format 1 did. Checkpoint files are named by a hash of this."""
    return json.dumps(_spelled(value), sort_keys=True)


def _spelled(value: object) -> JSON:
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_spelled(entry) for entry in value]
    if isinstance(value, tuple):
        return {"$tuple": [_spelled(entry) for entry in value]}
    if isinstance(value, dict):
        return {"$dict": [[_spelled(key), _spelled(entry)] for key, entry in value.items()]}
    return str(value)


class _Record:
    """A record of format 2, while it is being filled."""

    def __init__(self, kind: str, about: _Object) -> None:
        self.kind = kind
        self.about = about
        self.values: _Object = {}
        self.tables: _Object = {}
        self.arrays: _Object = {}
        self.parts: list[JSON] = []

    def as_json(self) -> _Object:
        return dict(vars(self))


# The shapes of format 1


def as_object(value: JSON) -> _Object:
    if not isinstance(value, dict):
        raise TypeError("an object is missing")
    return value


def as_list(value: JSON) -> list[JSON]:
    if not isinstance(value, list):
        raise TypeError("a list is missing")
    return value


def _tagged(value: JSON) -> tuple[str, JSON]:
    """Return a value's tag and content. "$later" only marked what was computed on demand."""
    ((tag, content),) = as_object(value).items()
    return _tagged(content) if tag == "$later" else (tag, content)


def _pairs(value: JSON) -> list[list[JSON]]:
    return [as_list(pair) for pair in as_list(_tagged(value)[1])]


def _named(value: JSON) -> _Object:
    """Read a "$dict" whose keys are text."""
    return {str(key): entry for key, entry in _pairs(value)}


def _fields(value: JSON) -> _Object:
    return as_object(_tagged(value)[1])


# Values, arrays and tables


def _value(value: JSON) -> JSON:
    if isinstance(value, list):
        return [_value(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    tag, content = _tagged(value)
    if tag == "$float":
        return {"float": _NOT_FINITE[str(content)]}
    if tag == "$array":
        return {"array": _array(value)}
    return {{"$tuple": "tuple", "$dict": "map", "$time": "time"}[tag]: _value(content)}


def _array(value: JSON) -> _Object:
    kind, shape, flat = as_list(_tagged(value)[1])
    entries = [_value(entry) for entry in as_list(flat)]
    if kind == "float":
        entries = [entry["float"] if isinstance(entry, dict) else entry for entry in entries]
    return {"type": _TYPES[str(kind)], "shape": shape, "values": entries}


def _mask(value: JSON, untested: bool) -> _Object:
    """Read a mask as booleans. It was saved as floats if an untested item made it NaN."""
    array = _array(value)
    entries = as_list(array["values"])
    values: list[JSON] = [untested if entry is None else bool(entry) for entry in entries]
    return {"type": "boolean", "shape": array["shape"], "values": values}


def _column(name: JSON, value: JSON) -> _Object:
    if isinstance(value, list):
        return {"name": name, "type": "value", "values": _value(value)}
    array = _array(value)
    return {"name": name, "type": array["type"], "values": array["values"]}


def _table(value: JSON, without: str = "") -> list[JSON]:
    return [_column(name, column) for name, column in _pairs(value) if name != without]


def _from_rows(names: list[str], rows: list[list[JSON]]) -> list[JSON]:
    return [_column(name, [row[place] for row in rows]) for place, name in enumerate(names)]


# The records


def _about(value: JSON) -> _Object:
    fields = _fields(value)
    about = {name: _value(field) for name, field in fields.items()}
    for name in ("options", "dropped"):
        about[name] = {key: _value(entry) for key, entry in _named(fields[name]).items()}
    about["explanation"] = _EXPLANATIONS.get(str(fields["method"]), _LINKING)
    return about


def _with_quantiles(value: JSON, name: str, record: _Record) -> None:
    """Add a table to the record, and as an array any matrix of quantiles among its columns."""
    record.tables[name] = _table(value, without="quantiles")
    if "quantiles" in _named(value):
        record.arrays[f"{name}_quantiles"] = _array(_named(value)["quantiles"])


def _curves(value: JSON, record: _Record) -> None:
    tag = _tagged(value)[0]
    fields = _fields(value)
    if tag == "$SmoothedCurves":
        record.values["curves"] = "smoothed"
        steps = _named(fields["steps"])
        record.arrays["knots"] = _array(steps["knots"])
        record.arrays["smoothed"] = _array(steps["curves"])
        record.arrays["smoothed_quantiles"] = _array(steps["quantiles"])
        return

    estimates = _named(fields["estimates"])
    record.values["curves"] = _CURVE_MODELS[tag]
    record.arrays["coefficients"] = _array(estimates["coefficients"])
    record.arrays["covariance"] = _array(_named(fields["errors"])["covariance"])
    record.arrays["estimated"] = _mask(estimates["free"], untested=False)
    record.arrays["shared"] = _mask(estimates["tied"], untested=True)
    record.arrays["present"] = _array(fields["present"])
    if tag == "$OrdinalCurves":
        record.values["logits"] = "adjacent" if fields["adjacent"] else "cumulative"
    elif tag == "$NominalCurves":
        record.arrays["tested"] = _array(fields["tested"])
    elif tag == "$LatentCurves":
        record.values["asymptotes"] = fields["asymptotes"]
        record.values["covariates"] = _value(fields["covariates"])
        record.arrays["covariate_sd"] = _array(fields["spread"])
        record.arrays["has_category"] = _array(fields["valid"])
        if fields["drawn"] is not None:
            _with_quantiles(fields["drawn"], "effects", record)


def _dif(fields: _Object, record: _Record) -> None:
    record.tables["items"] = _table(fields["_table"])
    if fields["_history"] is not None:
        record.arrays["history"] = _array(fields["_history"])
    if fields["_curves"] is not None:
        _curves(fields["_curves"], record)
    if fields["_observed"] is not None:
        observed = _fields(fields["_observed"])
        record.arrays["observed_match"] = _array(observed["x"])
        record.arrays["observed_counts"] = _array(observed["counts"])
        record.arrays["observed_span"] = _array(observed["span"])


def _latent(fields: _Object, record: _Record) -> None:
    _dif(fields, record)
    record.values["loglik"] = _value(fields["loglik"])
    for name, table in _named(fields["_tables"]).items():
        _with_quantiles(table, name, record)


def _calibration(fields: _Object, record: _Record) -> None:
    record.tables["items"] = _table(fields["_table"])
    _curves(fields["_curves"], record)
    _with_quantiles(fields["_trait"], "trait", record)
    record.values["loglik"] = _value(fields["loglik"])
    record.values["n_parameters"] = fields["n_parameters"]
    joint = _named(fields["_joint"])
    record.arrays["joint_covariance"] = _array(joint["matrix"])
    record.arrays["joint_index"] = _array(joint["index"])
    record.arrays["joint_scale"] = _array(joint["scale"])


def _fit(fields: _Object, record: _Record) -> None:
    record.tables["items"] = _table(fields["_table"])
    for part in ("logit", "asymptotes"):
        formula = _fields(fields[f"_{part}"])
        for name in ("text", "columns", "uses", "levels", "state"):
            record.values[f"{part}_{name}"] = _value(formula[name])
    arrays = _named(fields["_arrays"])
    for name in ("coefficients", "covariance", "at_bound", "loss"):
        record.arrays[name] = _array(arrays[name])
    record.arrays["inverse_information"] = _array(arrays["bread"])
    record.arrays["estimated"] = _array(arrays["free"])
    record.arrays["baseline_loglik"] = _array(arrays["baseline"])


def _link(fields: _Object, record: _Record) -> None:
    record.tables["parameters"] = _table(fields["_parameters"])
    arrays = _named(fields["_arrays"])
    record.values["targets"] = _value(arrays["targets"])
    record.arrays["estimate"] = _array(arrays["estimate"])
    record.arrays["components"] = _array(arrays["components"])
    for name in ("linking", "sampling", "uncorrected"):
        record.arrays[f"{name}_covariance"] = _array(arrays[name])


def _by(fields: _Object, record: _Record) -> None:
    parts = _pairs(fields["_results"])
    record.values["by"] = _value(fields["_names"])
    record.values["keys"] = [_value(key) for key, _ in parts]
    record.parts = [None if part is None else upgrade_result(part) for _, part in parts]


def _study(fields: _Object, record: _Record) -> None:
    record.values["index"] = fields["_names"]
    for name in ("rates", "estimates"):
        rows = [_named(row) for row in as_list(fields[f"_{name}"])]
        names = list(rows[0]) if rows else []
        record.tables[name] = _from_rows(names, [[row[key] for key in names] for row in rows])


_KINDS = {
    "$DIFResult": "dif",
    "$LatentResult": "latent",
    "$Calibration": "calibration",
    "$FitResult": "fit",
    "$LinkResult": "link",
    "$ResultsBy": "by",
    "$StudyResult": "study",
}
_READERS = {
    "dif": _dif,
    "latent": _latent,
    "calibration": _calibration,
    "fit": _fit,
    "link": _link,
    "by": _by,
    "study": _study,
}
