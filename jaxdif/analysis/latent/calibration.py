"""Calibrate items, some of which may be known already."""

import dataclasses
import functools

import numpy as np
import pandas as pd

from jaxdif.analysis import conclusion
from jaxdif.analysis.latent import fixed, result, size
from jaxdif.analysis.latent.fit import LatentFit
from jaxdif.analysis.latent.sample import LatentSample
from jaxdif.analysis.options import Call
from jaxdif.core.irt import setup
from jaxdif.results.calibration import Calibration, JointCovariance
from jaxdif.results.later import Later


def run(call: Call, data: LatentSample, dif: str, fixed_table: pd.DataFrame | None) -> Calibration:
    anchors = call.options.anchors(data.sample.names)
    known = None
    fixed_items = []
    if fixed_table is None:
        data.require_links(None if call.options.anchor is None else anchors)
    else:  # the fixed items set the scale of every group
        known = fixed.coefficients(data, fixed_table)
        fixed_items = data.names[~np.isnan(known[:, 1])].tolist()

    own = data.differing(data.fullest_dif if dif == "both" else dif, ~anchors)
    size.check(data, own.sum())
    fit = LatentFit.of(data, setup.build(data.responses, data.model, own=own, fixed=known))

    call = dataclasses.replace(call, arguments=call.arguments | {"fixed": fixed_items or None})
    reported = result.Reported.as_fitted(fit)
    return Calibration(
        _about=conclusion.about(call, data.sample, warnings=fit.warnings(), notes=fit.notes()),
        _table={"n": data.sample.answers, "status": data.statuses(*fit.troubles)},
        _curves=reported.curves,
        _trait=reported.trait,
        loglik=fit.optimum.loglik,
        n_parameters=int(fit.optimum.model.free.sum()),
        _joint=Later(functools.partial(_joint_covariance, fit)),
        _scores=Later(functools.partial(_scores, fit)),
    )


def _scores(fit: LatentFit) -> pd.DataFrame:
    persons = fit.persons
    return fit.data.sample.aligned(np.c_[persons.mean, persons.sd], ["eap", "std_error"])


def _joint_covariance(fit: LatentFit) -> JointCovariance:
    def by_item(terms: np.ndarray) -> np.ndarray:
        """With the items first and the terms last. An item outside the model has no terms."""
        return np.nan_to_num(fit.data.widened(terms.transpose(2, 1, 3, 0)))

    index = by_item(fit.terms.place).astype(int)
    return JointCovariance(fit.covariance, index, by_item(fit.terms.scale))
