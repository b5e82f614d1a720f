"""The methods that take data. The command line and `study` know them from here.

A method is a public function ``name`` in ``methods/name.py``. Listing them imports none, so that
``jaxdif --help`` does not wait for JAX.
"""

import pathlib
from typing import TYPE_CHECKING, cast

from jaxdif import _exports

if TYPE_CHECKING:
    from jaxdif.methods._shared.batches import Method

_PUBLIC = _exports.Exports("jaxdif")
NAMES = tuple(name for name, (home, _) in _PUBLIC.homes.items() if home == f"jaxdif.methods.{name}")


def load(name: str) -> "Method":
    return cast("Method", _PUBLIC.get(name))


def headline(name: str) -> str:
    """The first line of the docstring of a method's file."""
    with open(pathlib.Path(__file__).with_name(f"{name}.py"), encoding="utf-8") as file:
        return file.readline().strip().strip('"')
