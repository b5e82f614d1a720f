"""Model formulas, with what it takes to apply one again to new rows.

Formulaic is slow to import and few methods need it, so each function imports it for itself.
"""

import dataclasses
import datetime
import functools
import math
import numbers
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.errors import InputError, listing, plain
from jaxdif.methods.formula import size as formula_size
from jaxdif.methods.formula.code import NOT_IN_FORMULAIC, Code
from jaxdif.methods.formula.size import quoted

if TYPE_CHECKING:
    import formulaic

_TINY = 1e-300
"""The divisor that stands in for zero."""
_NUMBER = r"(-?(?:inf|\d+\.?\d*(?:e[+-]?\d+)?))"
_INTERVAL = re.compile(rf"([(\[]){_NUMBER}, {_NUMBER}([)\]])")
"""An interval as pandas prints it, and so as a saved fit holds it."""
_CLOSED_END = {"(]": "right", "[)": "left", "[]": "both", "()": "neither"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_PANDAS_TYPES = (
    pd.arrays.DatetimeArray,
    pd.arrays.TimedeltaArray,
    pd.arrays.PeriodArray,
    pd.arrays.IntervalArray,
)
"""The types of which pandas 2 warns if their values reach Formulaic as objects."""
_SINGLE_PRECISION = 1e-7
"""The relative error of a number that was stored in four bytes."""


@dataclasses.dataclass(frozen=True)
class Formula:
    """A formula with the levels and transformations that it took from the data.

    Attributes
    ----------
    text
        The formula as the user wrote it.
    columns
        The names of the design matrix's columns.
    uses
        The variables behind each of those columns.
    levels
        The levels of each categorical factor.
    state
        Each transformation's state, such as a mean or a spline's knots, in Formulaic's form.
    """

    text: str
    columns: list[str]
    uses: list[list[str]]
    levels: dict[str, list[Label]]
    state: dict[str, dict[str, object]]

    def matrix(self, frame: pd.DataFrame) -> Float[np.ndarray, "rows columns"]:
        """Return the design matrix of new rows, with the columns of the fit."""
        parsed = _Parsed.of(self.text)
        frame = parsed.promoted(self._as_fitted(parsed, parsed.select(frame)))
        matrix = _evaluate(parsed, frame, self.levels, self.state)
        # A level may be spelt otherwise than in the fit, as 1 for 1.0. The order is the same.
        if set(matrix.columns) == set(self.columns):
            matrix = matrix[self.columns]
        if matrix.shape[1] != len(self.columns):
            raise InputError(
                f"The new rows give {quoted(self.text)} the columns {listing(matrix.columns)}, but "
                f"it was fitted with {listing(self.columns)}. Give each variable its fitted type."
            )
        return matrix.to_numpy(float)

    def _as_fitted(self, parsed: "_Parsed", frame: pd.DataFrame) -> pd.DataFrame:
        """Convert the variables to the levels or the numbers that they were in the fit."""
        columns = dict(frame.items())
        for name in parsed.lookups:
            if name in self.levels:
                levels = _as_levels(frame[name], self.levels[name])
                columns[name] = levels.astype("category")
            else:
                columns[name] = _as_numbers(frame[name])
        for code in parsed.codes:
            if code.categorised_column and code.text in self.levels:
                name = code.categorised_column
                if name not in self.levels:
                    columns[name] = _as_levels(frame[name], self.levels[code.text])
        return pd.DataFrame(columns, frame.index)


def variables(text: str) -> list[str]:
    """Return the columns that a formula uses.

    It may only do arithmetic and call a few functions, so a saved formula cannot run other code.
    """
    return _Parsed.of(text).variables


def size(text: str, frame: pd.DataFrame) -> int:
    """Count the columns that a formula will have without building them, and refuse too many."""
    parsed = _Parsed.of(text)
    frame = parsed.promoted(parsed.select(frame))
    widths = {name: formula_size.width_of_column(name, frame) for name in parsed.lookups}
    widths |= {code.text: formula_size.width_of_code(code, frame) for code in parsed.codes}
    terms = [[f.expr for f in term.factors if f.expr in widths] for term in parsed.formula]
    columns = formula_size.columns(terms, widths)
    if columns > limits.PARAMETERS:
        raise InputError(
            f"The formula {quoted(text)} has {columns:,} columns or more; the limit is "
            f"{limits.PARAMETERS:,}. Merge levels, or leave out interactions."
        )
    return columns


def learn(text: str, frame: pd.DataFrame) -> tuple[Formula, Float[np.ndarray, "rows columns"]]:
    """Return a formula as fitted to a frame, and its design matrix, which must have full rank.

    Ask for its `size` first.
    """
    parsed = _Parsed.of(text)
    matrix = _evaluate(parsed, parsed.promoted(parsed.select(frame)), levels={}, state={})
    spec = matrix.model_spec
    values = matrix.to_numpy(float)
    if not _has_full_rank(values):
        raise InputError(
            f"The columns of {text!r} ({listing(spec.column_names)}) are not independent. Leave a "
            "term out."
        )

    uses = []
    for term, _, columns in spec.structure:
        behind_term = [str(variable) for variable in spec.term_variables[term]]
        uses += [sorted(behind_term) for _ in columns]
    levels = {}
    for factor, (_, encoder) in spec.encoder_state.items():
        if "categories" in encoder:
            levels[factor] = [plain(level) for level in encoder["categories"]]
    formula = Formula(text, list(spec.column_names), uses, levels, dict(spec.transform_state))
    return formula, values


def _first_line(error: Exception) -> str:
    """Return the cause, without the picture of the formula that Formulaic adds."""
    return str(error).splitlines()[0]


def _parse(text: str) -> "formulaic.SimpleFormula":
    import formulaic

    formula = None
    try:
        if isinstance(text, str):
            formula = _expanded(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise InputError(f"Cannot read the formula {quoted(text)}: {_first_line(error)}") from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise InputError(
            f"A formula is a right-hand side, such as 'score * gender + age', not {text!r}."
        )
    return formula


@functools.lru_cache(8)
def _expanded(text: str) -> "formulaic.Formula":
    """Expand the terms, if they are within the limits. A fit asks for them several times."""
    import formulaic

    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"The formula {quoted(text)} has {len(text):,} characters; the limit is "
            f"{limits.FORMULA_CHARACTERS:,}. Use fewer terms."
        )
    formula_size.check_terms(text, formulaic.parser.DefaultFormulaParser().get_ast(text))
    return formulaic.Formula(text)


@dataclasses.dataclass(frozen=True)
class _Parsed:
    """A formula with its factors: the ``lookups`` are just a column, and the others ``codes``.

    ``variables`` are the columns behind both, in the order of their first use.
    """

    text: str
    formula: "formulaic.SimpleFormula"
    lookups: list[str]
    codes: list[Code]
    variables: list[str]

    @classmethod
    def of(cls, text: str) -> "_Parsed":
        formula = _parse(text)
        kinds = {f.expr: f.eval_method.value for term in formula for f in term.factors}
        lookups = []
        codes = []
        used = []
        for factor, kind in kinds.items():
            if kind == "lookup":
                lookups.append(factor)
                used.append(factor)
            elif kind == "python":
                code = Code.of(factor)
                formula_size.check_code(code)
                codes.append(code)
                used += code.columns.values()
        return cls(text, formula, lookups, codes, list(dict.fromkeys(used)))

    def select(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the columns that the formula uses."""
        used = frames.names(f"column in {quoted(self.text)}:", self.variables, frame.columns)
        return frame[used].reset_index(drop=True)

    def promoted(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Convert the selected columns to types in which the formula's arithmetic is right."""
        needing = [code for code in self.codes if code.needs_whole_numbers]
        whole = {name for code in needing for name in code.columns.values()}
        # Where another factor would overflow in those whole numbers, they become floats after all.
        for code in self.codes:
            shared = whole.intersection(code.columns.values())
            if shared and not code.needs_whole_numbers:
                used_columns = frame[list(dict.fromkeys(code.columns.values()))]
                if code.differs(_promoted(used_columns, whole), _promoted(used_columns, set())):
                    whole -= shared
        return _promoted(frame, whole)


def _promoted(frame: pd.DataFrame, whole: set[str]) -> pd.DataFrame:
    columns = {
        name: _formula_column(values, keep_whole=name in whole) for name, values in frame.items()
    }
    return pd.DataFrame(columns, frame.index)


def _evaluate(
    parsed: _Parsed,
    frame: pd.DataFrame,
    levels: dict[str, list[Label]],
    state: dict[str, dict[str, object]],
) -> pd.DataFrame:
    """Return the design matrix of promoted columns, with Formulaic's ``model_spec``.

    Levels and transformations that are not given are learnt from the frame.
    """
    import formulaic

    text = parsed.text
    categorical = formulaic.parser.types.Factor.Kind.CATEGORICAL
    encoders = {factor: (categorical, {"categories": known}) for factor, known in levels.items()}
    spec = formulaic.ModelSpec(
        formula=parsed.formula,
        na_action="raise",
        encoder_state=encoders,
        transform_state=dict(state),
    )
    unknown_level = formulaic.errors.DataMismatchWarning
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", unknown_level)
            matrix = spec.get_model_matrix(frame, context=NOT_IN_FORMULAIC)
    except (formulaic.errors.FormulaicError, unknown_level, ValueError, TypeError) as error:
        raise InputError(f"Cannot apply the formula {text!r}: {_first_line(error)}") from None
    if not np.isfinite(matrix.to_numpy(float)).all():
        raise InputError(
            f"The formula {text!r} gives values that are not finite. Check its logarithms and "
            "divisions."
        )
    return matrix


def _has_full_rank(matrix: Float[np.ndarray, "rows columns"]) -> bool:
    columns = matrix.shape[1]
    if not columns:
        return False
    # On a common scale, a column in small units does not pass for zero.
    largest = np.maximum(np.abs(matrix).max(axis=0), _TINY)
    return bool(np.linalg.matrix_rank(matrix / largest) == columns)


# The values that a formula sees are the same, whatever type a file or a user gave them.


def _is_number(values: pd.Series) -> bool:
    """Tell whether a column enters a formula as numbers, and not as a factor."""
    if pd.api.types.is_object_dtype(values):
        return pd.api.types.infer_dtype(values) == "decimal"  # as databases export their numbers
    return pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)


def _formula_column(values: pd.Series, *, keep_whole: bool) -> pd.Series:
    """Convert numbers to double precision, and any other column to a factor for Formulaic.

    In its own type, the square of an age in one byte overflows, the difference of two unsigned
    numbers wraps around, and True + True is True. With ``keep_whole``, integers only grow to eight
    bytes, and booleans stay.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    if not _is_number(values):
        return values.astype("category" if isinstance(values.array, _PANDAS_TYPES) else object)
    if keep_whole and not values.hasnans:
        if pd.api.types.is_bool_dtype(values):
            return values.astype(bool)
        if pd.api.types.is_integer_dtype(values):
            return values.astype(np.int64)
    return pd.Series(values.to_numpy(float, na_value=np.nan), values.index, name=values.name)


def _as_numbers(values: pd.Series) -> pd.Series:
    """Convert new rows of a variable that was fitted as numbers."""
    if _is_number(values):
        return values
    try:
        return pd.to_numeric(values.astype(object))
    except (ValueError, TypeError):
        raise InputError(
            f"Column {values.name!r} was fitted as numbers, but holds {listing(values.unique())}."
        ) from None


def _as_levels(values: pd.Series, levels: list[Label]) -> pd.Series:
    """Convert new rows of a factor to the levels that were fitted.

    A level is also known by its text, and a band such as (30, 50] by any number within it.
    """
    if values.hasnans:
        raise InputError(f"Column {values.name!r} has missing values. Leave those rows out.")
    codes, distinct = pd.factorize(values)
    meanings = [_meaning(level) for level in levels]
    places = [_place(value, levels, meanings) for value in distinct]
    unknown = [value for value, place in zip(distinct, places) if place is None]
    if unknown:
        raise InputError(
            f"Cannot apply the formula: column {values.name!r} has categories that were not "
            f"fitted: {listing(unknown)}. Choose from {listing(levels, 16)}."
        )
    return pd.Series(levels).take(np.array(places, int)[codes]).set_axis(values.index)


def _meaning(value: Label) -> Label:
    """Return an interval or a date in one form, also if it is given as text."""
    if isinstance(value, str) and (parts := _INTERVAL.fullmatch(value)):
        opening, low, high, closing = parts.groups()
        if float(low) <= float(high):
            return pd.Interval(float(low), float(high), _CLOSED_END[opening + closing])
    is_date_text = isinstance(value, str) and _ISO_DATE.fullmatch(value)
    if is_date_text or isinstance(value, datetime.date):
        date = pd.to_datetime(value, errors="coerce")
        return value if date is pd.NaT else date
    return value


def _place(value: Label, levels: list[Label], meanings: list[Label]) -> int | None:
    """Return the position of a value's level, by the strictest reading that fits one."""
    texts = [str(level) for level in levels]
    for reading, known in ((value, levels), (str(value), texts), (_meaning(value), meanings)):
        if reading in known:
            return known.index(reading)
    is_number_text = isinstance(value, str) and re.fullmatch(_NUMBER, value)
    if is_number_text or isinstance(value, numbers.Real):
        covering = [place for place, level in enumerate(meanings) if _covers(level, float(value))]
        if len(covering) == 1:
            return covering[0]
    return None


def _covers(level: Label, number: float) -> bool:
    if isinstance(level, pd.Interval):
        return isinstance(level.left, numbers.Real) and number in level
    if isinstance(level, float):
        return math.isclose(level, number, rel_tol=_SINGLE_PRECISION)
    return level == number
