"""Differential item functioning on a batched JAX engine.

``__init__.pyi`` lists the public names. Each is imported on first use, so that ``jaxdif --help``
does not wait for JAX.
"""

import importlib

from jaxdif._exports import HOMES as _HOMES
from jaxdif._version import __version__ as __version__

_NAMES = [*_HOMES, "core"]


def __getattr__(name: str) -> object:
    if name == "__all__":  # tools that read the source take it from the stub
        return _NAMES
    if name == "core":
        return importlib.import_module("jaxdif.core")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdif' has no attribute {name!r}")
    value = getattr(importlib.import_module(_HOMES[name]), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(_NAMES)
