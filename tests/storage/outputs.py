"""What a result tells without its people, as plain data that can be stored and compared.

`python -m tests.storage.outputs NAME` records the outputs of a new example in `saved/format2`.
The outputs of an existing example are never recorded again: they are what its release gave.
"""

import json
import sys
from pathlib import Path

import pandas as pd

import jaxdif

SAVED = Path(__file__).parent / "saved"
NEW_ROWS = pd.DataFrame({"score": [0.0, 1.0], "g": "B", "age": [3, 30]})
TABLES = {
    "tidy": lambda result: result.tidy(),
    "contrasts": lambda result: result.contrasts(),
    "checks": lambda result: result.checks(),
    "history": lambda result: result.history,
    "coef": lambda result: result.coef(),
    "coef_irt": lambda result: result.coef("irt"),
    "coef_null": lambda result: result.coef(fit="null"),
    "predict": lambda result: result.predict([-1, 0.5]),
    "predict_rows": lambda result: result.predict(NEW_ROWS),
    "wald": lambda result: result.wald("g").tidy(),
    "distractors": lambda result: result.distractors(),
    "trait": lambda result: result.trait(),
    "profile": lambda result: result.profile(),
    "identification": lambda result: result.identification(),
    "path": lambda result: result.path(),
    "covariance": lambda result: result.covariance(),
    "parameters": lambda result: result.parameters(),
    "percentile": lambda result: result.percentile(0.9),
    "estimates": lambda result: result.estimates(),
    # The unsigned interval rests on random draws, which another NumPy may make otherwise.
    "impact": lambda result: result.impact(4).drop(columns=["unsigned_low", "unsigned_high"]),
    "item_impact": lambda result: result.item_impact(),
    "remedies": lambda result: result.remedies(),
    "score_table": lambda result: result.score_table(),
}
REGRESSION = "tidy coef coef_irt coef_null predict"
ACCESSORS = {
    "audit": "tidy checks",
    "by": "tidy",
    "calibrate": "tidy coef coef_irt trait covariance",
    "contrasts": "tidy contrasts",
    "delta_plot": "tidy",
    "factored": "tidy trait covariance",
    "fit": "tidy coef predict_rows wald",
    "impact": "tidy impact item_impact remedies score_table",
    "irt_score": "tidy contrasts coef predict trait",
    "lasso": "tidy coef predict trait path",
    "link": "tidy parameters percentile",
    "logistic": f"{REGRESSION} history",
    "mantel_haenszel": "tidy",
    "mixed": "tidy coef predict trait",
    "ml1": "tidy coef coef_irt predict trait profile identification",
    "nominal": f"{REGRESSION} distractors",
    "nonparametric": "tidy predict",
    "ordinal": REGRESSION,
    "rasch_link": "tidy",
    "rmsd": "tidy contrasts history trait predict impact",
    "steps": "tidy coef",
    "study": "tidy estimates",
}
"""The tables that each example must give."""
SINCE_FORMAT_2 = (
    "audit",
    "contrasts",
    "factored",
    "impact",
    "irt_score",
    "mixed",
    "rasch_link",
    "rmsd",
    "steps",
)


def tables(name, result):
    return {accessor: TABLES[accessor](result) for accessor in ACCESSORS[name].split()}


def as_plain(table):
    """Each column under its name: fractions as floats, and everything else as text."""
    columns = {"(index)": [str(key) for key in table.index]}
    for name, values in table.items():
        if values.dtype.kind == "f":
            columns[str(name)] = values.tolist()
        else:
            columns[str(name)] = [str(value) for value in values.astype(object).fillna("")]
    return columns


def stored(name):
    return json.loads((SAVED / "outputs" / f"{name}.json").read_text(encoding="utf-8"))


def record(name, folder="format2"):
    result = jaxdif.load(SAVED / folder / f"{name}.json")
    outputs = {
        "type": type(result).__name__,
        "summary": str(result.summary()),
        "tables": {accessor: as_plain(table) for accessor, table in tables(name, result).items()},
    }
    with open(SAVED / "outputs" / f"{name}.json", "x", encoding="utf-8") as file:
        file.write(json.dumps(outputs, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    record(*sys.argv[1:])
