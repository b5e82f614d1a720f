"""A fit's coefficients as the curves of its impact, and how their errors reach those curves."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from jaxdif.errors import InputError
from jaxdif.irt.e_step.passes import posterior_on_nodes
from jaxdif.irt.model.coefficients import Coefficients, ItemFamily
from jaxdif.irt.model.description import NO_ASYMPTOTES
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.methods.impact.curves import NUDGE, ExpectedScoreCurves, ItemMask
from jaxdif.methods.impact.distributions import SumScores, sum_score_moments
from jaxdif.methods.impact.result import Chosen, Impact
from jaxdif.stats.estimates import jacobian

_COLUMNS = ["sum_score", "sum_score_corrected", "eap", "eap_corrected", "std_error"]
_PEOPLE_AT_ONCE = 20_000


def with_upper_asymptote(family: ItemFamily, values: np.ndarray, filling: float) -> np.ndarray:
    """Insert an upper asymptote on the last axis, which a result has and a fit may lack."""
    if family.upper or not family.asymptotes:
        return values
    return np.insert(values, family.ends.stop, filling, axis=-1)


def require_sound(latent: LatentSample, converged: bool) -> None:
    """Refuse the impact of a fit that has no groups to compare, or did not converge."""
    if latent.responses.groups < 2:
        raise InputError("The impact compares groups, and this analysis has only covariates.")
    if not converged:
        raise InputError("The fit did not converge, so it cannot tell the impact on scores.")


def expected_score_curves(latent: LatentSample, coefficients: Coefficients) -> ExpectedScoreCurves:
    responses = latent.responses
    family = coefficients.item_set.family
    sizes = np.bincount(responses.group, minlength=responses.groups)
    left_out = [item for item, is_kept in zip(latent.sample.items, latent.kept) if not is_kept]
    highest_codes = [item.codes.max(initial=-1) for item in left_out]
    return ExpectedScoreCurves(
        models=[model.name for model in latent.models],
        points=latent.points,
        items=with_upper_asymptote(
            family, coefficients.items[..., : family.effects.start], NO_ASYMPTOTES[1]
        ),
        trait=family.distributions(coefficients.trait),
        exposure=responses.counts.sum(axis=2) / sizes[:, None],
        people=np.bincount(responses.group, responses.weights, responses.groups),
        constant=float(sum(item.points[k] for item, k in zip(left_out, highest_codes) if k >= 0)),
    )


class GapGradient(NamedTuple):
    """The gradient of a focal group's gap at each of its nodes.

    It is taken in the two groups' item coefficients, and in the focal group's mean and log SD. The
    shape of a flexible trait counts as known: it moves both curves alike.
    """

    reference: Float[np.ndarray, "items coefficients nodes"]
    focal: Float[np.ndarray, "items coefficients nodes"]
    trait: Float[np.ndarray, "2 nodes"]

    @classmethod
    def of(
        cls, curves: ExpectedScoreCurves, coefficients: Coefficients, focal: int
    ) -> "GapGradient":
        theta = curves.theta(focal)
        points = np.nan_to_num(curves.points) * curves.given[focal, :, None]

        def expected(items: np.ndarray, shift: float = 0) -> Float[np.ndarray, "2 items nodes"]:
            chances = np.exp(coefficients.item_set.log_probabilities(items, theta + shift))
            return (chances @ points[..., None])[..., 0]

        both = coefficients.items[[0, focal]]
        reference_gradient, focal_gradient = jacobian(expected, both).swapaxes(2, 3)
        rise = (expected(both, NUDGE) - expected(both, -NUDGE)).sum(axis=1) / (2 * NUDGE)
        slope = rise[1] - rise[0]
        from_mean = theta - curves.trait.mean[focal]
        return cls(-reference_gradient, focal_gradient, np.stack([slope, slope * from_mean]))


def build_impact(
    latent: LatentSample,
    curves: ExpectedScoreCurves,
    covariances: list[Float[np.ndarray, "nodes nodes"]],
    lead_ignoring_dif: Float[np.ndarray, " focal"],
) -> Impact:
    """Return the impact, with a scorer that holds the people's answers."""
    scorer = functools.partial(_person_scores, latent)
    return Impact(curves, latent.kept, np.array(covariances), lead_ignoring_dif, scorer)


def _person_scores(
    latent: LatentSample, curves: ExpectedScoreCurves, has_dif: Chosen
) -> pd.DataFrame:
    """Return the frame of ``scores()``. The items that have DIF get parameters by group."""
    responses = latent.responses
    scores = np.empty((responses.answers.people, len(_COLUMNS)))
    constant = _points_on_constant_items(latent)
    for group in range(responses.groups):
        scorer = _GroupScorer(curves, group, has_dif[group])
        members = np.flatnonzero(responses.group == group)
        for chunk in np.split(members, range(_PEOPLE_AT_ONCE, len(members), _PEOPLE_AT_ONCE)):
            scores[chunk] = scorer.scores(responses.answers.listed(chunk), constant[chunk])
    return latent.sample.aligned(scores, _COLUMNS)


def _points_on_constant_items(latent: LatentSample) -> Float[np.ndarray, " people"]:
    sample = latent.sample
    total = np.zeros(len(sample))
    for place in np.flatnonzero(~latent.kept).tolist():
        item = sample.items[place]
        # A missing answer has the code -1, which picks an added last entry.
        total[sample.respondents(place)] += np.append(item.points, 0)[item.codes]
    return total


class _GroupScorer:
    def __init__(self, curves: ExpectedScoreCurves, group: int, has_dif: ItemMask) -> None:
        self._curves = curves
        self._group = group
        self._has_dif = has_dif
        self._theta, prior = curves.common_prior
        self._log_prior = np.log(prior)
        both = curves.fair_items, curves.corrected_items(group, has_dif)
        self._logs = [curves.item_set.log_probabilities(items, self._theta) for items in both]
        fair, corrected = (curves.scores(items, self._theta).mean for items in both)
        self._gaps = corrected - fair

    def scores(
        self, listed: sparse.csr_array, constant: Float[np.ndarray, " people"]
    ) -> Float[np.ndarray, "people columns"]:
        plain, corrected = (
            posterior_on_nodes(listed, logs, self._log_prior) for logs in self._logs
        )
        eap, _ = sum_score_moments(plain, self._theta)
        earned = listed.astype(float)
        earned.data = self._curves.points[listed.indices, listed.data - 1]
        total = earned.sum(axis=1)

        # With omissions no table applies. What DIF is expected to have cost is then given back.
        answered = listed.astype(bool)
        change = -(corrected * (answered @ self._gaps)).sum(axis=1)
        is_complete = answered.sum(axis=1) == self._curves.given[self._group].sum()
        if is_complete.any() and self._gaps.any():
            table = SumScores(self._curves, self._group)
            equated = table.corrected(self._has_dif) - table.values
            on_whole_test = total[is_complete] + self._curves.constant
            change[is_complete] = np.interp(on_whole_test, table.values, equated)
        total += constant
        return np.column_stack(
            [total, total + change, eap, *sum_score_moments(corrected, self._theta)]
        )
