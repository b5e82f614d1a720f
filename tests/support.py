"""The shared reference files, and small simulated data sets."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from jaxdif import JaxdifWarning

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def shared(path):
    """A file in the shared folder. Without it a test skips, except in CI."""
    if not (SHARED / path).exists():
        (pytest.fail if os.environ.get("JAXDIF_REQUIRE_SHARED") else pytest.skip)(
            f"needs ../shared/{path}"
        )
    return SHARED / path


def reference(path, run=None):
    table = pd.read_csv(shared(f"reference/{path}.csv"), dtype={"item": str})
    return table if run is None else table[table["run"] == run]


def runs(folder, keep=lambda run: True):
    """The names of a folder's finished runs, to parametrise over."""
    path = SHARED / "reference" / folder / "runs.csv"
    if not path.exists():
        return ["absent"]
    table = pd.read_csv(path)
    table = table[table["status"] == "ok"] if "status" in table else table
    return [run for run in table["run"] if keep(run)]


def real(name):
    """Items, groups coded 0 and 1, and further keywords, as the reference runs have them."""
    file = {"anxiety_binary": "anxiety", "anxiety10": "anxiety"}.get(name, name)
    data = pd.read_csv(shared(f"data/{file}.csv"), keep_default_na=False)
    if file == "anxiety":
        items = data.filter(regex=r"^R\d")
        if name == "anxiety_binary":
            total = items.sum(axis=1)
            return (
                (items >= 2).astype(int),
                data["gender"],
                {"match": (total - total.mean()) / total.std()},
            )
        return items.iloc[:, : 10 if name == "anxiety10" else None], data["gender"], {}
    if name == "learning_to_learn":
        return data.iloc[:, :41], (data["track"] == "AS").astype(int), {}
    if name == "verbal":
        return data.iloc[:, :24], data["Gender"], {}
    return data.iloc[:, :20], data["group" if "gmat" in name else "gender"], {}


def four_groups():
    data = pd.read_csv(shared("data/verbal.csv"))
    return data["Gender"] + 2 * (data["Anger"] > 19)


def exam(people=1200, items=10, groups=2, *, seed=0, shift=0.8, c=0.0, d=1.0, gap=0.0):
    """Simulated binary items i0, i1, ... and groups ``g``. The last finds i0 ``shift`` harder."""
    rng = np.random.default_rng(seed)
    group = np.arange(people) % groups
    theta = rng.normal(size=people) - gap * (group > 0)
    a, b = rng.uniform(1, 2, items), np.r_[0, rng.uniform(-1, 1, items - 1)]
    difficulty = b + shift * np.outer(group == groups - 1, np.arange(items) == 0)
    right = rng.random((people, items)) < c + (d - c) * expit(a * (theta[:, None] - difficulty))
    data = pd.DataFrame(right.astype(int), columns=[f"i{j}" for j in range(items)])
    data["g"] = np.array(list("ABCDEF"))[group]
    return data


def survey(people=1200, items=8, groups=2, *, seed=0, shift=0.6, gap=0.0):
    """The same for graded ratings from 1 to 5."""
    rng = np.random.default_rng(seed)
    group = np.arange(people) % groups
    theta = rng.normal(size=people) - gap * (group > 0)
    a, b = rng.uniform(1.2, 2.2, items), rng.uniform(-0.5, 0.5, items)
    difficulty = b + shift * np.outer(group == groups - 1, np.arange(items) == 0)
    latent = theta[:, None] - difficulty + rng.logistic(size=(people, items)) / a
    ratings = 1 + np.digitize(latent, [-1.5, -0.5, 0.5, 1.5])
    data = pd.DataFrame(ratings, columns=[f"i{j}" for j in range(items)])
    data["g"] = np.array(list("ABCDEF"))[group]
    return data


def told(call):
    """A call's result, and its warnings and notes as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxdifWarning)
        result = call()
    words = [*(str(warning.message) for warning in caught), *getattr(result, "notes", [])]
    return result, "\n".join(dict.fromkeys(words))


def zscore(values):
    return (values - values.mean()) / values.std(ddof=1)


def close(actual, expected, atol=1e-8, rtol=0.0):
    np.testing.assert_allclose(
        np.asarray(actual, float), np.asarray(expected, float), atol=atol, rtol=rtol
    )
