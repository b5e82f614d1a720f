"""Differential item functioning on a batched JAX engine."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `jaxdif --help` does not wait for JAX.
_HOMES = {
    "DIFResult": "results.dif",
    "InputError": "errors",
    "JaxdifWarning": "errors",
    "enable_cache": "core.batching",
    "logistic": "methods.logistic",
    "nonparametric": "methods.nonparametric",
    "Calibration": "results.calibration",
    "LatentResult": "results.latent",
    "calibrate": "methods.calibrate",
    "ml1": "methods.ml1",
    "irt_lr": "methods.irt_lr",
    "lasso": "methods.lasso",
    "lord": "methods.areas",
    "raju": "methods.areas",
    "read": "data.files",
}
__all__ = [*_HOMES, "core"]

if TYPE_CHECKING:
    from jaxdif import core as core
    from jaxdif.core.batching import enable_cache as enable_cache
    from jaxdif.data.files import read as read
    from jaxdif.errors import InputError as InputError
    from jaxdif.errors import JaxdifWarning as JaxdifWarning
    from jaxdif.methods.areas import lord as lord
    from jaxdif.methods.areas import raju as raju
    from jaxdif.methods.calibrate import calibrate as calibrate
    from jaxdif.methods.irt_lr import irt_lr as irt_lr
    from jaxdif.methods.lasso import lasso as lasso
    from jaxdif.methods.logistic import logistic as logistic
    from jaxdif.methods.ml1 import ml1 as ml1
    from jaxdif.methods.nonparametric import nonparametric as nonparametric
    from jaxdif.results.calibration import Calibration as Calibration
    from jaxdif.results.dif import DIFResult as DIFResult
    from jaxdif.results.latent import LatentResult as LatentResult


def __getattr__(name: str) -> Any:
    if name == "core":
        return importlib.import_module("jaxdif.core")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdif' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxdif.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
