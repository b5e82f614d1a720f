"""The engine: pure JAX, arrays in and Equinox modules out.

``__init__.pyi`` lists the public names. Each is imported on first use, so that a method loads only
its own part of the engine.
"""

from jaxdif._exports import Exports as _Exports

_EXPORTS = _Exports(__name__)
__getattr__ = _EXPORTS.get
__dir__ = _EXPORTS.names
