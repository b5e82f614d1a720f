"""The methods that take data. The command line and `study` know them from here.

A method is a public function ``name`` in ``methods/name.py``. Listing them imports none, so that
``jaxdif --help`` does not wait for JAX.
"""

import pathlib
from typing import TYPE_CHECKING

from jaxdif import _exports

if TYPE_CHECKING:
    from jaxdif.analysis.batches import Method

_HOMES = _exports.Exports("jaxdif").homes
NAMES = tuple(name for name, (module, _) in _HOMES.items() if module == f"jaxdif.methods.{name}")


def load(name: str) -> "Method":
    return getattr(_exports.load(f"jaxdif.methods.{name}"), name)


def headline(name: str) -> str:
    """The first line of the docstring of a method's file."""
    with open(pathlib.Path(__file__).with_name(f"{name}.py"), encoding="utf-8") as file:
        return file.readline().strip().strip('"')
