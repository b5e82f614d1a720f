"""The Python code in a factor of a formula, such as ``log(age)``."""

import ast
import dataclasses

import numpy as np
import pandas as pd

from jaxdif.errors import InputError

NOT_IN_FORMULAIC = {"abs": np.abs, "sqrt": np.sqrt, "log1p": np.log1p}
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
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert, ast.LShift, ast.RShift)


@dataclasses.dataclass(frozen=True)
class Code:
    """A factor's expression, known to be harmless: its ``text`` and its syntax ``tree``.

    ``columns`` gives the column that each variable of the tree stands for.
    """

    text: str
    tree: ast.expr
    columns: dict[str, str]

    @classmethod
    def of(cls, text: str) -> "Code":
        """Read an expression. One that could do more than arithmetic is refused."""
        # A name in backticks need not be valid Python, so another stands in for it.
        pieces = text.split("`")
        has_special_name = "__" in "".join(pieces[::2])
        quoted = {f"__{place}": name for place, name in enumerate(pieces[1::2])}
        pieces[1::2] = [f" {stand_in} " for stand_in in quoted]
        tree = ast.parse("".join(pieces).replace("np.", "").strip(), mode="eval").body
        nodes = list(ast.walk(tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]

        is_harmless = (
            all(isinstance(node, _ALLOWED_SYNTAX) for node in nodes)
            and all(isinstance(node, ast.Name) and node.id in _ALLOWED_FUNCTIONS for node in called)
            and not has_special_name
        )
        if not is_harmless:
            raise InputError(
                f"A formula may use arithmetic and {', '.join(_ALLOWED_FUNCTIONS)}, but not "
                f"{text!r}."
            )
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
        return cls(text, tree, quoted | {name: quoted.get(name, name) for name in names})

    def evaluate(self, part: ast.expr, frame: pd.DataFrame) -> np.ndarray | None:
        """Evaluate a part of the tree. If that fails, return None: Formulaic will later say why."""
        from formulaic.transforms import TRANSFORMS

        variables = {variable: frame[name] for variable, name in self.columns.items()}
        names = TRANSFORMS | NOT_IN_FORMULAIC | variables
        expression = compile(ast.Expression(part), "<formula>", "eval")
        try:
            with np.errstate(all="ignore"):
                values = eval(expression, {"__builtins__": {}}, names)
        except (ArithmeticError, TypeError, ValueError):
            return None
        if isinstance(values, dict):  # a spline gives its columns by number
            return np.column_stack(list(values.values()))
        return np.asarray(values)

    def differs(self, one: pd.DataFrame, other: pd.DataFrame) -> bool:
        """Tell whether the factor has other numbers on one frame than on another."""
        first = self.evaluate(self.tree, one)
        second = self.evaluate(self.tree, other)
        if first is None or second is None:
            return first is not second
        return first.dtype.kind in "biuf" and not np.allclose(first, second, equal_nan=True)

    def calls(self, function: str) -> list[ast.Call]:
        """Return every call of one function, at any depth."""
        every_call = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        return [call for call in every_call if getattr(call.func, "id", None) == function]

    @property
    def categorised(self) -> ast.expr | None:
        """The x of a factor ``C(x)``."""
        calls = self.calls("C")
        return argument(calls[0], 0, "data") if calls else None

    @property
    def categorised_column(self) -> str | None:
        """The name of the x of ``C(x)``, if that is just a column."""
        x = self.categorised
        return self.columns[x.id] if isinstance(x, ast.Name) else None

    @property
    def needs_whole_numbers(self) -> bool:
        """True if floats would not do: they would rename the levels of C, and fail in ``a & b``."""
        is_bitwise = any(isinstance(node, _BITWISE) for node in ast.walk(self.tree))
        return is_bitwise or self.categorised is not None


def argument(call: ast.Call, position: int, name: str) -> ast.expr | None:
    """Return an argument of a call, whether given by position or by name."""
    if position < len(call.args):
        return call.args[position]
    return next((keyword.value for keyword in call.keywords if keyword.arg == name), None)
