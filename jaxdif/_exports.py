"""The module that defines each public name.

It is read from ``__init__.pyi``, so that one list serves both Python and the type checkers.
"""

import ast
import os


def _read() -> dict[str, str]:
    with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="utf-8") as file:
        statements = ast.parse(file.read()).body
    homes = {}
    for statement in statements:
        # `from jaxdif import core` names a subpackage, and is left to `__init__`.
        if isinstance(statement, ast.ImportFrom) and statement.module not in (None, "jaxdif"):
            for name in statement.names:
                homes[name.name] = str(statement.module)
    return homes


HOMES = _read()
