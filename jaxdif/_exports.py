"""Public names that are imported on first use, so that nobody waits for code they do not run.

A package lists them in its ``__init__.pyi``, so that one list serves Python and the type checkers.
"""

import ast
import gc
import importlib
import os
import sys
from types import ModuleType


def _load(module: str) -> ModuleType:
    """Import a module, with the garbage collector paused.

    Imports make many objects and next to no garbage. Searching them takes a tenth of their time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        if was_enabled:
            # Freezing and unfreezing moves all objects to the oldest generation, which is seldom
            # searched. Otherwise the new ones would be searched at once, and twice more on the way.
            if gc.get_freeze_count() == 0:  # what the user has frozen must stay so
                gc.freeze()
                gc.unfreeze()
            gc.enable()


class Exports:
    """A package's public names, with methods to serve as its ``__getattr__`` and ``__dir__``.

    Attributes
    ----------
    homes
        The module that defines each public name, and the name that it has there.
    """

    def __init__(self, package: str) -> None:
        self._package = sys.modules[package]
        stub = os.path.join(self._package.__path__[0], "__init__.pyi")
        with open(stub, encoding="utf-8") as file:
            statements = ast.parse(file.read()).body
        self.homes = {
            name.asname or name.name: (str(statement.module), name.name)
            for statement in statements
            if isinstance(statement, ast.ImportFrom)
            for name in statement.names
        }

    def names(self) -> list[str]:
        return sorted(self.homes)

    def get(self, name: str) -> object:
        package = self._package.__name__
        if name == "__all__":  # tools that read the source take it from the stub
            return self.names()
        if name not in self.homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, attribute = self.homes[name]
        is_subpackage = module == package
        value = _load(f"{package}.{name}") if is_subpackage else getattr(_load(module), attribute)
        setattr(self._package, name, value)
        return value
