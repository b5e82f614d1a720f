"""Formulas see the same values in every type of column, and know their size beforehand."""

import datetime
import decimal
import json

import numpy as np
import pandas as pd
import pytest

from jaxdif import InputError
from jaxdif.methods.formula import formulas
from jaxdif.results.records import format2
from tests.support import close

AGE = np.arange(18, 80)
TYPES = ["int8", "uint8", "int16", "uint64", "Int8", "UInt8", "float16", "float32", "Float32"]
TYPES += ["int8[pyarrow]", "float[pyarrow]", "Sparse[int8]"]


def after_saving(formula):
    record = format2.Record("fit", values=vars(formula))
    return formulas.Formula(
        **format2.from_json(json.loads(json.dumps(format2.to_json(record)))).values
    )


@pytest.mark.parametrize("kind", TYPES)
def test_arithmetic_does_not_depend_on_the_type(kind):
    frame = pd.DataFrame({"age": AGE}).astype(kind)
    formula, matrix = formulas.learn("I(age**11) + I(age - 40) + log(age) + I(age**-1)", frame)
    age = AGE.astype(float)
    expected = np.c_[np.ones(len(age)), age**11, age - 40, np.log(age), 1 / age]
    close(matrix, expected, atol=0, rtol=1e-14)
    close(formula.matrix(frame), expected, atol=0, rtol=1e-14)


@pytest.mark.parametrize("kind", ["bool", "boolean", "bool[pyarrow]"])
def test_booleans_add_up_and_combine(kind):
    a, b = AGE % 2, (AGE > 40).astype(int)
    frame = pd.DataFrame({"a": a, "b": b}).astype(bool).astype(kind)
    close(formulas.learn("0 + I(a + b) + I(a - b)", frame)[1], np.c_[a + b, a - b])
    close(formulas.learn("0 + I(a & ~b)", frame)[1][:, 0], a * (1 - b))


def test_decimals_are_numbers_and_whole_levels_keep_their_names():
    frame = pd.DataFrame({"x": [decimal.Decimal(int(age)) for age in AGE], "age": np.int8(AGE)})
    formula, _ = formulas.learn("x + C(age * 10 // 400)", frame)
    assert formula.columns == ["Intercept", "x", "C(age * 10 // 400)[T.1]"]


def test_a_variable_that_is_also_cut_into_levels_does_not_overflow():
    frame = pd.DataFrame({"income": AGE * 2000})
    formula, matrix = formulas.learn("C(income // 80000) + I(income**4)", frame)
    close(matrix[:, -1], (AGE * 2000.0) ** 4, atol=0, rtol=1e-14)
    close(formula.matrix(frame.head(3)), matrix[:3], atol=0, rtol=1e-14)
    formula, _ = formulas.learn("C(income // 80000) + bs(income, df=3)", frame)
    assert formula.columns[1] == "C(income // 80000)[T.1]"


BANDS = {
    "intervals": pd.cut(AGE, [0, 30, 50, 99]),
    "open intervals": pd.cut(AGE, [-np.inf, 30.5, 50, np.inf], right=False),
    "quantiles": pd.qcut(AGE, 3),
    "integers": pd.Categorical(AGE // 30, categories=[2, 0, 1, 7]),
    "floats": pd.Categorical(AGE // 30 * 0.5),
    "booleans": pd.Categorical(AGE > 40),
    "times": pd.Categorical(pd.Timestamp("2024-05-01") + pd.to_timedelta(AGE // 30, "D")),
    "dates": [datetime.date(2024, 5, 1 + age // 30) for age in AGE],
    "months": pd.PeriodIndex([f"2024-0{1 + age // 30}" for age in AGE], freq="M"),
    "text": pd.array(np.array(["b", "a", "c"])[AGE // 30], "string"),
}


@pytest.mark.parametrize("text", ["band * age", "C(band) + age"])
@pytest.mark.parametrize("name", BANDS)
def test_a_factor_takes_its_levels_as_plain_values_as_text_and_after_saving(name, text):
    frame = pd.DataFrame({"band": BANDS[name], "age": AGE})
    formula, matrix = formulas.learn(text, frame)
    assert formulas.size(text, frame) == matrix.shape[1]
    last = frame.tail(4)
    as_text = last.assign(band=[str(level) for level in last["band"]])
    for fitted in (formula, after_saving(formula)):
        close(fitted.matrix(frame), matrix)
        close(fitted.matrix(pd.DataFrame(last.to_dict("list"))), matrix[-4:])
        close(fitted.matrix(as_text), matrix[-4:])


def test_a_number_finds_its_band_and_one_outside_is_refused():
    formula, matrix = formulas.learn("band", pd.DataFrame({"band": BANDS["intervals"]}))
    close(after_saving(formula).matrix(pd.DataFrame({"band": AGE})), matrix)
    with pytest.raises(InputError, match=r"'band'.*120"):
        formula.matrix(pd.DataFrame({"band": [20, 120]}))
    with pytest.raises(InputError, match=r"'band' has missing"):
        formula.matrix(pd.DataFrame({"band": [20, None]}))


@pytest.mark.parametrize(
    "text",
    ["a * b * x", "a:b", "0 + a:x + b", "(a + b + x)**2", "poly(x, 3):a", "bs(x, df=6) + C(x > 0)"],
)
def test_the_size_is_that_of_the_matrix(text):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.choice(list("pqr"), 300), "b": rng.choice(list("stuv"), 300)})
    frame["x"] = rng.normal(size=300)
    assert formulas.size(text, frame) == formulas.learn(text, frame)[1].shape[1]
