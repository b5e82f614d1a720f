"""Samples for the latent methods, and their comparison."""

import numpy as np
import pandas as pd

from jaxdif.data.sample.loading import load_answers
from jaxdif.methods._shared.options import Options
from tests.support import close


def gathered(data, group="g", kind="ordinal", covariates=None, **keywords):
    options = Options(**keywords)
    return load_answers(data, group, kind, options, covariates=covariates, grouped=False)


def dense(sample):
    table = np.full((len(sample), len(sample.items)), -1)
    for place, item in enumerate(sample.items):
        table[sample.respondents(place), place] = item.codes
    return table


def assert_same(sample, expected):
    assert sample.names == expected.names
    np.testing.assert_array_equal(dense(sample), dense(expected))
    for item, other in zip(sample.items, expected.items):
        assert (item.categories, item.levels) == (other.categories, other.levels)
        assert item.points.tolist() == other.points.tolist()
    everyone_answered = (dense(sample) >= 0).all(axis=0)
    assert everyone_answered[[item.complete for item in sample.items]].all()
    assert sample.groups.names == expected.groups.names
    np.testing.assert_array_equal(sample.groups.codes, expected.groups.codes)
    np.testing.assert_array_equal(sample.answers, expected.answers)
    for field in ("dropped", "warnings", "item_warnings", "group_column"):
        assert getattr(sample, field) == getattr(expected, field)
    if expected.design.weights is not None:
        close(sample.design.weights, expected.design.weights)
    np.testing.assert_array_equal(sample.design.clusters, expected.design.clusters)
    if expected.covariates is not None:
        pd.testing.assert_frame_equal(sample.covariates, expected.covariates)
    places = np.arange(len(sample), dtype=float)[:, None]
    pd.testing.assert_frame_equal(sample.aligned(places, ["x"]), expected.aligned(places, ["x"]))


WORDS = ["never", "rarely", "sometimes", "often", "always"]
ODD_WORDS = ["nil", "bit", "some", "lot", "max"]


def _in(words, dtype=None):
    return lambda column: column.map(dict(enumerate(words, 1))).astype(dtype or object)


CODINGS = {
    "ratings": (None, {}),
    "chosen": (None, {"items": ["i5", "i1", "i2", "i0"], "exclude": "i2"}),
    "reversed": (None, {"reverse": ["i1"]}),
    "cut": (None, {"cut": 3, "kind": "binary"}),
    "cut by item": (None, {"cut": [2, 3, 4, 3, 2, 5], "kind": "binary"}),
    "missing code": (None, {"missing_codes": [5]}),
    "recoded": (None, {"recode": {5: 4, "i3": {1: None}}}),
    "idle recode": (None, {"recode": {77: 4}}),
    "keyed": (_in("ABCDE"), {"key": "E,D|E,E,A,E,D", "kind": "binary"}),
    "partly keyed": (None, {"key": {"i0": 5, "i2": [4, 5]}}),
    "usual words": (_in(WORDS), {"reverse": "i4"}),
    "levels": (_in(ODD_WORDS), {"levels": ODD_WORDS}),
    "own levels": (_in(WORDS), {"levels": {"i2": WORDS[::-1]}}),
    "ordered": (_in(ODD_WORDS, pd.CategoricalDtype(ODD_WORDS, ordered=True)), {"cut": "some"}),
    "numbered": (_in([f"{k} - {word}" for k, word in enumerate(ODD_WORDS, 1)]), {}),
    "yes and no": (_in(["no", "no", "no", "Yes", "yes"]), {"kind": "binary"}),
    "odd code": (lambda column: column.replace(5, 99), {}),
    "nullable": (lambda column: column.astype("Int64"), {}),
    "groups": (None, {"reference": "C", "focal": "A"}),
    "design": (None, {"weights": "w", "cluster": "school", "booklet": "form", "covariates": "age"}),
}
"""How to respell ratings from 1 to 5, and the keywords for them."""


def with_background(data):
    """Further columns about the people, of which a few are empty."""
    rng = np.random.default_rng(1)
    row = np.arange(len(data))
    return data.assign(
        g=data["g"].mask(row == 7),
        w=np.where(row == 11, 0, rng.uniform(1, 2, len(data))),
        school=[f"s{number}" for number in rng.integers(0, 40, len(data))],
        form=row % 2,
        age=np.where(row == 13, np.nan, rng.integers(10, 20, len(data))),
    )


def used_columns(keywords):
    roles = ("weights", "cluster", "booklet", "covariates")
    return ["g", *(keywords[role] for role in roles if role in keywords)]
