"""Differential item functioning on a batched JAX engine.

``__init__.pyi`` lists the public names. Each is imported on first use, so that ``jaxdif --help``
does not wait for JAX.
"""

from jaxdif._exports import Exports as _Exports
from jaxdif._version import __version__ as __version__

_EXPORTS = _Exports(__name__)
__getattr__ = _EXPORTS.get
__dir__ = _EXPORTS.names
