"""Model formulas, with what it takes to apply one again to new rows.

Formulaic is slow to import and few methods need it, so each function imports it for itself.
"""

import ast
import dataclasses
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import frames
from jaxdif.errors import InputError, listing, plain

if TYPE_CHECKING:
    import formulaic

_ALLOWED_FUNCTIONS = (
    "C",
    "I",
    "abs",
    "bs",
    "center",
    "exp",
    "log",
    "log1p",
    "poly",
    "scale",
    "sqrt",
    "standardize",
)
_NOT_IN_FORMULAIC = {"abs": np.abs, "sqrt": np.sqrt, "log1p": np.log1p}
_ALLOWED_SYNTAX = (
    ast.Expression,
    ast.Name,
    ast.Load,
    ast.Constant,
    ast.List,
    ast.Call,
    ast.keyword,
    ast.BinOp,
    ast.operator,
    ast.UnaryOp,
    ast.unaryop,
    ast.Compare,
    ast.cmpop,
)
_TINY = 1e-300
"""Divides in place of zero."""


@dataclasses.dataclass(frozen=True)
class Formula:
    """A formula with the levels and transformations that it took from the data.

    Attributes
    ----------
    text
        As the user wrote it.
    columns
        The names of the design matrix's columns.
    uses
        The variables behind each of those columns.
    levels
        The levels of each categorical factor.
    state
        What each transformation learnt, such as a mean or a spline's knots, in Formulaic's form.
    """

    text: str
    columns: list[str]
    uses: list[list[str]]
    levels: dict[str, list[Label]]
    state: dict[str, dict[str, object]]

    def matrix(self, frame: pd.DataFrame) -> Float[np.ndarray, "rows columns"]:
        """The same columns for new rows."""
        matrix = _evaluate(self.text, frame, self.levels, self.state)
        return matrix[self.columns].to_numpy(float)


def _first_line(error: Exception) -> str:
    """The cause, without the picture of the formula that Formulaic adds."""
    return str(error).splitlines()[0]


def _parse(text: object) -> "formulaic.SimpleFormula":
    import formulaic

    try:
        formula = formulaic.Formula(text) if isinstance(text, str) else None
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise InputError(f"Cannot read the formula {text!r}: {_first_line(error)}") from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise InputError(
            f"A formula is a right-hand side, such as 'score * gender + age', not {text!r}."
        )
    return formula


def _variables_in_code(expression: str) -> list[str]:
    """The columns in a factor such as ``log(age)``, which is refused unless it is harmless."""
    # A name in backticks need not be valid Python, so a number stands in for it.
    pieces = expression.split("`")
    code_pieces = pieces[::2]
    quoted_names = pieces[1::2]
    code = " 0 ".join(code_pieces).replace("np.", "").strip()
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]

    is_harmless = (
        all(isinstance(node, _ALLOWED_SYNTAX) for node in nodes)
        and all(isinstance(node, ast.Name) and node.id in _ALLOWED_FUNCTIONS for node in called)
        and "__" not in "".join(code_pieces)
    )
    if not is_harmless:
        raise InputError(
            f"A formula may use arithmetic and {', '.join(_ALLOWED_FUNCTIONS)}, but not "
            f"{expression!r}."
        )
    bare_names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return quoted_names + bare_names


def variables(text: str) -> list[str]:
    """The columns that a formula uses.

    It may only do arithmetic and call a few functions, so that a saved formula cannot run other
    code.
    """
    found = []
    for term in _parse(text):
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                found.append(factor.expr)
            elif factor.eval_method.value == "python":
                found += _variables_in_code(factor.expr)
    return list(dict.fromkeys(found))


def _evaluate(
    text: str,
    frame: pd.DataFrame,
    levels: dict[str, list[Label]],
    state: dict[str, dict[str, object]],
) -> pd.DataFrame:
    """The design matrix, with Formulaic's ``model_spec``.

    Levels and transformations that are not given are learnt from the frame.
    """
    import formulaic

    used = frames.names(f"column in {text!r}:", variables(text), frame.columns)
    frame = frame[used].reset_index(drop=True)
    # Formulaic takes columns of objects as categorical, but not every one of pandas' string types.
    of_text = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
    frame = frame.astype(dict.fromkeys(of_text, object))

    categorical = formulaic.parser.types.Factor.Kind.CATEGORICAL
    encoders = {factor: (categorical, {"categories": known}) for factor, known in levels.items()}
    spec = formulaic.ModelSpec(
        formula=_parse(text), na_action="raise", encoder_state=encoders, transform_state=dict(state)
    )
    unknown_level = formulaic.errors.DataMismatchWarning
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", unknown_level)
            matrix = spec.get_model_matrix(frame, context=_NOT_IN_FORMULAIC)
    except (formulaic.errors.FormulaicError, unknown_level, ValueError, TypeError) as error:
        raise InputError(f"Cannot apply the formula {text!r}: {_first_line(error)}") from None
    if not np.isfinite(matrix.to_numpy(float)).all():
        raise InputError(
            f"The formula {text!r} gives values that are not finite. Check its logarithms and "
            "divisions."
        )
    return matrix


def _refuse_many_levels(text: str, frame: pd.DataFrame) -> None:
    """Stop a column such as an identifier before it becomes a column for each level."""
    for name in variables(text):
        is_factor = f"C({name}" in text or not pd.api.types.is_numeric_dtype(frame[name])
        if is_factor and frame[name].nunique() > limits.GROUPS:
            raise InputError(
                f"Column {name!r} has {frame[name].nunique():,} levels; the limit is "
                f"{limits.GROUPS}."
            )


def _without_unused_levels(values: pd.Series) -> pd.Series:
    return values.cat.remove_unused_categories() if values.dtype == "category" else values


def _has_full_rank(matrix: Float[np.ndarray, "rows columns"]) -> bool:
    columns = matrix.shape[1]
    if not columns:
        return False
    # On a common scale, a column in small units does not pass for zero.
    largest = np.maximum(np.abs(matrix).max(axis=0), _TINY)
    return bool(np.linalg.matrix_rank(matrix / largest) == columns)


def learn(text: str, frame: pd.DataFrame) -> tuple[Formula, Float[np.ndarray, "rows columns"]]:
    """A formula as fitted to a frame, and its design matrix, whose columns must be independent."""
    _refuse_many_levels(text, frame)
    if len(frame.columns):
        frame = frame.apply(_without_unused_levels)
    matrix = _evaluate(text, frame, levels={}, state={})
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
