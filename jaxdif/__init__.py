"""Differential item functioning on a batched JAX engine."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxdif._version import __version__ as __version__

# Names load on first use, so that `jaxdif --help` does not wait for JAX.
_HOMES = {
    "enable_cache": "runtime.cache",
    "read": "data.files.reading",
    "widen": "data.long",
    "InputError": "errors",
    "JaxdifWarning": "errors",
    "lord": "methods.areas",
    "raju": "methods.areas",
    "calibrate": "methods.calibrate",
    "breslow_day": "methods.classical",
    "delta_plot": "methods.classical",
    "standardization": "methods.classical",
    "fit": "methods.fit",
    "irt_lr": "methods.irt_lr",
    "lasso": "methods.lasso",
    "link": "methods.linking",
    "link_chain": "methods.linking",
    "link_trend": "methods.linking",
    "logistic": "methods.logistic",
    "mantel_haenszel": "methods.mantel_haenszel",
    "ml1": "methods.ml1",
    "nonparametric": "methods.nonparametric",
    "nominal": "methods.polytomous",
    "ordinal": "methods.polytomous",
    "sibtest": "methods.sibtest",
    "ResultsBy": "results.by",
    "Calibration": "results.calibration",
    "compare": "results.comparison",
    "DIFResult": "results.dif",
    "FitResult": "results.fit",
    "LatentResult": "results.latent",
    "LinkResult": "results.linking",
    "load": "storage.results",
    "StudyResult": "results.study",
    "Simulation": "simulation.generators",
    "simulate": "simulation.generators",
    "study": "simulation.studies",
}
__all__ = [*_HOMES, "core"]

if TYPE_CHECKING:
    from jaxdif import core as core
    from jaxdif.data.files.reading import read as read
    from jaxdif.data.long import widen as widen
    from jaxdif.errors import InputError as InputError
    from jaxdif.errors import JaxdifWarning as JaxdifWarning
    from jaxdif.methods.areas import lord as lord
    from jaxdif.methods.areas import raju as raju
    from jaxdif.methods.calibrate import calibrate as calibrate
    from jaxdif.methods.classical import breslow_day as breslow_day
    from jaxdif.methods.classical import delta_plot as delta_plot
    from jaxdif.methods.classical import standardization as standardization
    from jaxdif.methods.fit import fit as fit
    from jaxdif.methods.irt_lr import irt_lr as irt_lr
    from jaxdif.methods.lasso import lasso as lasso
    from jaxdif.methods.linking import link as link
    from jaxdif.methods.linking import link_chain as link_chain
    from jaxdif.methods.linking import link_trend as link_trend
    from jaxdif.methods.logistic import logistic as logistic
    from jaxdif.methods.mantel_haenszel import mantel_haenszel as mantel_haenszel
    from jaxdif.methods.ml1 import ml1 as ml1
    from jaxdif.methods.nonparametric import nonparametric as nonparametric
    from jaxdif.methods.polytomous import nominal as nominal
    from jaxdif.methods.polytomous import ordinal as ordinal
    from jaxdif.methods.sibtest import sibtest as sibtest
    from jaxdif.results.by import ResultsBy as ResultsBy
    from jaxdif.results.calibration import Calibration as Calibration
    from jaxdif.results.comparison import compare as compare
    from jaxdif.results.dif import DIFResult as DIFResult
    from jaxdif.results.fit import FitResult as FitResult
    from jaxdif.results.latent import LatentResult as LatentResult
    from jaxdif.results.linking import LinkResult as LinkResult
    from jaxdif.results.study import StudyResult as StudyResult
    from jaxdif.runtime.cache import enable_cache as enable_cache
    from jaxdif.simulation.generators import Simulation as Simulation
    from jaxdif.simulation.generators import simulate as simulate
    from jaxdif.simulation.studies import study as study
    from jaxdif.storage.results import load as load


def __getattr__(name: str) -> Any:
    if name == "core":
        return importlib.import_module("jaxdif.core")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdif' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"jaxdif.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
