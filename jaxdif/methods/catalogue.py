"""The methods that take data. The command line and `study` know them from here.

A method is a public function ``name`` in a file ``name.py`` below ``methods/``. Listing them
imports none, so that ``jaxdif --help`` does not wait for JAX.
"""

import pathlib
from typing import TYPE_CHECKING, cast

from jaxdif import _exports

if TYPE_CHECKING:
    from jaxdif.methods._shared.batches import Method

_PUBLIC = _exports.Exports("jaxdif")
_MODULES = {
    name: home.split(".")
    for name, (home, _) in _PUBLIC.homes.items()
    if home.startswith("jaxdif.methods.") and home.endswith(f".{name}")
}
NAMES = tuple(sorted(_MODULES))


def load(name: str) -> "Method":
    """Import and return the public method of this name."""
    return cast("Method", _PUBLIC.get(name))


def headline(name: str) -> str:
    """Return the first line of the docstring of a method's file."""
    path = pathlib.Path(__file__).parents[2].joinpath(*_MODULES[name]).with_suffix(".py")
    with open(path, encoding="utf-8") as file:
        return file.readline().strip().strip('"')
