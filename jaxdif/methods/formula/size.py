"""The size of a formula, worked out before it is expanded or applied."""

import ast
import copy
import itertools
import math
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from jaxdif import limits
from jaxdif.errors import InputError
from jaxdif.methods.formula.code import Code, argument

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, Token

_SPLINE_DEGREE = 3
"""The default degree of ``bs``."""
_LONGEST_QUOTE = 80


class Width(NamedTuple):
    """The number of a factor's levels or, if it is not categorical, of its columns."""

    size: int
    categorical: bool


def quoted(text: str) -> str:
    """Quote a formula for a message, cut short if it is long."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + " ...")


def check_terms(text: str, tree: "ASTNode | Token | None") -> None:
    """Refuse a formula whose operators would make too many terms."""
    # A long sum is a deep tree, so this is a loop: children come before their parents.
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    terms: dict[int, int] = {}
    for node in reversed(nodes):
        operands = [terms[id(operand)] for operand in getattr(node, "args", ())]
        terms[id(node)] = _terms(text, node, operands) if len(operands) == 2 else sum(operands) or 1
        if terms[id(node)] > limits.PARAMETERS:
            raise InputError(
                f"The formula {quoted(text)} has more terms than the limit of "
                f"{limits.PARAMETERS:,}. Use fewer variables, or interactions of a lower order."
            )


def _terms(text: str, node: "ASTNode", operands: list[int]) -> int:
    """Return the most terms that an operator gives, from the numbers of its operands' terms."""
    left, right = operands
    symbol = node.operator.symbol
    if symbol in ("**", "^"):
        order = str(getattr(node.args[1], "token", ""))
        return _terms_of_power(text, left, int(order)) if order.isdecimal() else left
    by_symbol = {"-": left, ":": left * right, "*": left + right + left * right}
    return by_symbol.get(symbol, left + right)


def _terms_of_power(text: str, terms: int, order: int) -> int:
    """Count the terms of ``(a + b + ...)**k``: one for each choice of up to k of them."""
    choices = sum(math.comb(terms, size) for size in range(1, min(order, terms) + 1))
    # Formulaic gets there through all terms**k products, and only then drops the repeats.
    too_many_products = order * math.log(max(terms, 2)) > math.log(limits.FORMULA_PRODUCTS)
    if too_many_products and choices <= limits.PARAMETERS:
        raise InputError(
            f"The power {order} of {terms} terms in {quoted(text)} multiplies out to more products "
            f"than the limit of {limits.FORMULA_PRODUCTS:,}. Use a lower power, or a * b * c for "
            "all interactions. The power of a number is written I(x**2)."
        )
    return choices


def check_code(code: Code) -> None:
    """Refuse a factor that would take too long to compute, whatever the data."""
    for node in ast.walk(code.tree):
        if isinstance(node, ast.BinOp) and math.isinf(_constant(node, default=0)):
            raise InputError(
                f"A number in {code.text!r} is past the limit of about 1e308. Use a smaller one."
            )
    degrees = [_degree_of_polynomial(call) for call in code.calls("poly")]
    degrees += [_degree_of_spline(call) for call in code.calls("bs")]
    if max(degrees, default=0) > limits.DEGREE:
        raise InputError(
            f"{code.text!r} has degree {max(degrees):,}; the limit is {limits.DEGREE}. Use a lower "
            "degree, or a spline such as bs(x, df=10)."
        )
    if _columns_of_code(code) > limits.PARAMETERS:
        raise InputError(
            f"{code.text!r} has {_columns_of_code(code):,} columns; the limit is "
            f"{limits.PARAMETERS:,}. Use a smaller df."
        )


def _constant(node: ast.expr | None, default: float) -> float:
    """Evaluate arithmetic on numbers alone. It uses floats, in which 9**9**9 fails at once."""
    if node is None:
        return default
    if any(isinstance(part, ast.Name) for part in ast.walk(node)):
        return default
    node = copy.deepcopy(node)
    try:
        for part in ast.walk(node):
            if isinstance(part, ast.Constant) and isinstance(part.value, int):
                part.value = float(part.value)
        return float(eval(compile(ast.Expression(node), "<formula>", "eval"), {}))
    except OverflowError:
        return math.inf
    except (ArithmeticError, TypeError, ValueError):  # Formulaic will say what is wrong
        return default


def _whole_argument(call: ast.Call, position: int, name: str, default: int) -> int:
    value = _constant(argument(call, position, name), default)
    return int(value) if math.isfinite(value) else default


def _degree_of_polynomial(call: ast.Call) -> int:
    return _whole_argument(call, 1, "degree", default=1)


def _degree_of_spline(call: ast.Call) -> int:
    return _whole_argument(call, 3, "degree", default=_SPLINE_DEGREE)


def _columns_of_code(code: Code) -> int:
    columns = [_degree_of_polynomial(call) for call in code.calls("poly")]
    for call in code.calls("bs"):
        knots = getattr(argument(call, 2, "knots"), "elts", [])
        columns.append(_whole_argument(call, 1, "df", len(knots) + _degree_of_spline(call)))
    return max([1, *columns])


def width_of_code(code: Code, frame: pd.DataFrame) -> Width:
    """Return the width of a factor such as ``poly(age, 3)`` or ``C(age // 10)``."""
    if code.categorised is None:
        # Such as I(school): what is computed from a factor may be one too.
        factors = [frame[name] for name in code.columns.values() if _is_factor(frame[name])]
        if factors and not any(isinstance(node, ast.Compare) for node in ast.walk(code.tree)):
            return _levels(code.text, factors[0])
        return Width(_columns_of_code(code), categorical=False)

    values = code.evaluate(code.categorised, frame)
    if values is None:
        return Width(1, categorical=False)
    return _levels(code.categorised_column or code.text, pd.Series(values.ravel()))


def width_of_column(name: str, frame: pd.DataFrame) -> Width:
    return _levels(name, frame[name]) if _is_factor(frame[name]) else Width(1, categorical=False)


def _is_factor(values: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(values)


def _levels(name: str, values: pd.Series) -> Width:
    """Count a factor's levels, and refuse one such as an identifier, which has too many."""
    levels = values.nunique()
    if levels > limits.GROUPS:
        raise InputError(
            f"Column {name!r} has {levels:,} levels; the limit is {limits.GROUPS}. Merge levels, "
            "or give the column as numbers."
        )
    return Width(levels, categorical=True)


def columns(terms: list[list[str]], widths: dict[str, Width]) -> int:
    """Count the design matrix's columns or, if one term alone is past the limit, that term's.

    A term spans its numbers times every subset of its categories, each less its first level. What
    several terms span counts once.
    """
    spanned: dict[frozenset[str], int] = {}
    for factors in terms:
        alone = math.prod(widths[factor].size for factor in factors)
        if alone > limits.PARAMETERS:
            return alone
        numbers = [factor for factor in factors if not widths[factor].categorical]
        categories = [f for f in factors if widths[f].categorical and widths[f].size > 1]
        numeric_columns = math.prod(widths[factor].size for factor in numbers)
        for count in range(len(categories) + 1):
            for subset in itertools.combinations(categories, count):
                contrasts = math.prod(widths[factor].size - 1 for factor in subset)
                spanned[frozenset([*numbers, *subset])] = numeric_columns * contrasts
    return sum(spanned.values())
