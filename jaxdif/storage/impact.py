"""A latent result's impact in a record of format 2. The names in quotes are in users' files."""

from jaxdif.errors import InputError
from jaxdif.inference.impact.curves import ExpectedScoreCurves
from jaxdif.irt.model.traits import Distributions
from jaxdif.results.base import Lazy
from jaxdif.results.impact import Impact
from jaxdif.results.records.format2 import Record


def write_impact(later: Lazy[Impact] | None, record: Record) -> None:
    if later is None:
        return
    try:
        impact = later.value
    except InputError:  # there is none to tell, as after a fit that failed
        return
    curves = impact.curves
    record.values["impact_models"] = curves.models
    record.values["impact_constant"] = curves.constant
    record.arrays |= {
        "impact_kept": impact.kept,
        "impact_points": curves.points,
        "impact_coefficients": curves.items,
        "impact_trait_mean": curves.trait.mean,
        "impact_trait_log_sd": curves.trait.log_sd,
        "impact_trait_shape": curves.trait.shape,
        "impact_exposure": curves.exposure,
        "impact_people": curves.people,
        "impact_covariance": impact.covariance,
        "impact_trait_difference": impact.lead_ignoring_dif,
    }


def read_impact(record: Record) -> Lazy[Impact] | None:
    if "impact_models" not in record.values:
        return None
    arrays = record.arrays
    curves = ExpectedScoreCurves(
        models=record.values["impact_models"],
        points=arrays["impact_points"],
        items=arrays["impact_coefficients"],
        trait=Distributions(
            arrays["impact_trait_mean"], arrays["impact_trait_log_sd"], arrays["impact_trait_shape"]
        ),
        exposure=arrays["impact_exposure"],
        people=arrays["impact_people"],
        constant=record.values["impact_constant"],
    )
    kept, covariance = arrays["impact_kept"], arrays["impact_covariance"]
    return Lazy.of(Impact(curves, kept, covariance, arrays["impact_trait_difference"]))
