"""A fit's coefficients as the curves of its impact, and how their errors reach those curves."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.latent.impact.people import person_scores
from jaxdif.errors import InputError
from jaxdif.inference.impact.curves import NUDGE, ExpectedScoreCurves
from jaxdif.irt.e_step.passes import Coefficients
from jaxdif.irt.mml.model import NO_ASYMPTOTES
from jaxdif.irt.model.coefficients import ItemFamily
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.results.impact import Impact
from jaxdif.stats.estimates import jacobian


def with_upper(family: ItemFamily, values: np.ndarray, filling: float) -> np.ndarray:
    """With room for an upper asymptote on the last axis, which a result has and a fit may not."""
    if family.upper or not family.asymptotes:
        return values
    return np.insert(values, family.ends.stop, filling, axis=-1)


def require_sound(data: LatentSample, converged: bool) -> None:
    if data.responses.groups < 2:
        raise InputError("The impact compares groups, and this analysis has only covariates.")
    if not converged:
        raise InputError("The fit did not converge, so it cannot tell the impact on scores.")


def expected_score_curves(data: LatentSample, at: Coefficients) -> ExpectedScoreCurves:
    responses = data.responses
    family = at.item_set.family
    sizes = np.bincount(responses.group, minlength=responses.groups)
    left_out = [item for item, is_kept in zip(data.sample.items, data.kept) if not is_kept]
    highest_codes = [item.codes.max(initial=-1) for item in left_out]
    return ExpectedScoreCurves(
        models=[model.name for model in data.models],
        points=data.points,
        items=with_upper(family, at.items[..., : family.effects.start], NO_ASYMPTOTES[1]),
        trait=family.distributions(at.trait),
        exposure=responses.counts.sum(axis=2) / sizes[:, None],
        people=np.bincount(responses.group, responses.weights, responses.groups),
        constant=float(sum(own.points[k] for own, k in zip(left_out, highest_codes) if k >= 0)),
    )


class GapGradient(NamedTuple):
    """Of a focal group's gap at each of its nodes.

    It is in the two groups' item coefficients, and in the focal group's mean and log SD. The shape
    of a flexible trait counts as known: it moves both curves alike.
    """

    reference: Float[np.ndarray, "items coefficients nodes"]
    focal: Float[np.ndarray, "items coefficients nodes"]
    trait: Float[np.ndarray, "2 nodes"]

    @classmethod
    def of(cls, curves: ExpectedScoreCurves, at: Coefficients, focal: int) -> "GapGradient":
        theta = curves.theta(focal)
        points = np.nan_to_num(curves.points) * curves.given[focal, :, None]

        def expected(items: np.ndarray, shift: float = 0) -> Float[np.ndarray, "2 items nodes"]:
            chances = np.exp(at.item_set.log_probabilities(items, theta + shift))
            return (chances @ points[..., None])[..., 0]

        both = at.items[[0, focal]]
        of_reference, of_focal = jacobian(expected, both).swapaxes(2, 3)
        rise = (expected(both, NUDGE) - expected(both, -NUDGE)).sum(axis=1) / (2 * NUDGE)
        slope = rise[1] - rise[0]
        from_mean = theta - curves.trait.mean[focal]
        return cls(-of_reference, of_focal, np.stack([slope, slope * from_mean]))


def build_impact(
    data: LatentSample,
    curves: ExpectedScoreCurves,
    covariances: list[Float[np.ndarray, "nodes nodes"]],
    lead_ignoring_dif: Float[np.ndarray, " focal"],
) -> Impact:
    scorer = functools.partial(person_scores, data)
    return Impact(curves, data.kept, np.array(covariances), lead_ignoring_dif, scorer)
