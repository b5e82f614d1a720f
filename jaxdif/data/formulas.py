"""Model formulas, with what it takes to apply one again to new rows."""

import ast
import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.data import frames
from jaxdif.errors import InputError, listing, plain

_FUNCTIONS = (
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
_SYNTAX = (
    ast.Expression,
    ast.Name,
    ast.Constant,
    ast.BinOp,
    ast.UnaryOp,
    ast.Compare,
    ast.List,
    ast.keyword,
)
_SYNTAX += (ast.operator, ast.unaryop, ast.cmpop, ast.Load)  # type: ignore[assignment]
_CONTEXT = {"abs": np.abs, "sqrt": np.sqrt, "log1p": np.log1p}


def _parse(text: Any) -> Any:
    import formulaic

    try:
        formula = formulaic.Formula(text) if isinstance(text, str) else None
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise InputError(
            f"Cannot read the formula {text!r}: {str(error).splitlines()[0]}"
        ) from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise InputError(
            f"A formula is a right-hand side, such as 'score * gender + age', not {text!r}."
        )
    return formula


def variables(text: str) -> list[str]:
    """The columns that a formula uses.

    It may only do arithmetic and call a few functions, so that a saved formula cannot run other code.
    """
    found = []
    for factor in (factor for term in _parse(text) for factor in term.factors):
        if factor.eval_method.value == "lookup":
            found.append(factor.expr)
        elif factor.eval_method.value == "python":
            pieces = factor.expr.split("`")
            found += pieces[1::2]
            nodes = list(
                ast.walk(ast.parse(" 0 ".join(pieces[::2]).replace("np.", "").strip(), mode="eval"))
            )
            called = [node.func for node in nodes if isinstance(node, ast.Call)]
            allowed = all(
                isinstance(function, ast.Name) and function.id in _FUNCTIONS for function in called
            )
            if (
                not allowed
                or not all(isinstance(node, (*_SYNTAX, ast.Call)) for node in nodes)
                or "__" in "".join(pieces[::2])
            ):
                raise InputError(
                    f"A formula may use arithmetic and {', '.join(_FUNCTIONS)}, but not {factor.expr!r}."
                )
            found += [
                node.id for node in nodes if isinstance(node, ast.Name) and node not in called
            ]
    return list(dict.fromkeys(found))


@dataclasses.dataclass(frozen=True)
class Formula:
    """A formula with the levels and transformations that it took from the data."""

    text: str
    columns: list[str]
    uses: list[list[str]]
    """The variables behind each column."""
    levels: dict[str, list[Any]]
    state: dict[str, Any]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The same columns for new rows."""
        import formulaic

        kind = formulaic.parser.types.Factor.Kind.CATEGORICAL
        encoders = {
            factor: (kind, {"categories": levels}) for factor, levels in self.levels.items()
        }
        return _evaluate(
            self.text, frame, encoder_state=encoders, transform_state=dict(self.state)
        )[self.columns].to_numpy(float)


def _evaluate(text: str, frame: pd.DataFrame, **state: Any) -> Any:
    import formulaic

    frame = frame[frames.names(f"column in {text!r}:", variables(text), frame.columns)].reset_index(
        drop=True
    )
    frame = frame.astype(
        {name: object for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)}
    )
    spec = formulaic.ModelSpec(formula=_parse(text), na_action="raise", **state)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            matrix = spec.get_model_matrix(frame, context=_CONTEXT)
    except (
        formulaic.errors.FormulaicError,
        formulaic.errors.DataMismatchWarning,
        ValueError,
        TypeError,
    ) as error:
        raise InputError(
            f"Cannot apply the formula {text!r}: {str(error).splitlines()[0]}"
        ) from None
    if not np.isfinite(matrix.to_numpy(float)).all():
        raise InputError(
            f"The formula {text!r} gives values that are not finite. Check its logarithms and divisions."
        )
    return matrix


def learn(text: str, frame: pd.DataFrame) -> tuple[Formula, np.ndarray]:
    """A formula's design matrix, whose columns must be independent."""
    for name in variables(text):
        if (f"C({name}" in text or not pd.api.types.is_numeric_dtype(frame[name])) and frame[
            name
        ].nunique() > limits.GROUPS:
            raise InputError(
                f"Column {name!r} has {frame[name].nunique():,} levels; the limit is {limits.GROUPS}."
            )
    frame = (
        frame.apply(lambda v: v.cat.remove_unused_categories() if v.dtype == "category" else v)
        if frame.shape[1]
        else frame
    )
    matrix = _evaluate(text, frame)
    spec, values = matrix.model_spec, matrix.to_numpy(float)
    if (
        not values.shape[1]
        or np.linalg.matrix_rank(values / np.maximum(np.abs(values).max(axis=0), 1e-300))
        < values.shape[1]
    ):
        raise InputError(
            f"The columns of {text!r} ({listing(spec.column_names)}) are not independent. Leave a term out."
        )
    uses = [
        sorted(map(str, spec.term_variables[term]))
        for term, _, columns in spec.structure
        for _ in columns
    ]
    levels = {
        factor: [*map(plain, state["categories"])]
        for factor, (_, state) in spec.encoder_state.items()
        if "categories" in state
    }
    return Formula(text, list(spec.column_names), uses, levels, dict(spec.transform_state)), values
