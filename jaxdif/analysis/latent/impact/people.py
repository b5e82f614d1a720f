"""Each person's scores, with and without a correction for the DIF in some items."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from jaxdif.inference.impact.curves import ExpectedScoreCurves, ItemMask
from jaxdif.inference.impact.distributions import SumScores, sum_score_moments
from jaxdif.irt.e_step.passes import posterior_on_nodes
from jaxdif.methods._shared.latent_sample import LatentSample
from jaxdif.results.impact import Chosen

_COLUMNS = ["sum_score", "sum_score_corrected", "eap", "eap_corrected", "std_error"]
_PEOPLE_AT_ONCE = 20_000


def person_scores(data: LatentSample, curves: ExpectedScoreCurves, own: Chosen) -> pd.DataFrame:
    """The frame that ``scores()`` returns. The items in ``own`` get parameters by group."""
    responses = data.responses
    found = np.empty((responses.answers.people, len(_COLUMNS)))
    constant = _points_on_constant_items(data)
    for group in range(responses.groups):
        scorer = _GroupScorer(curves, group, own[group])
        members = np.flatnonzero(responses.group == group)
        for some in np.split(members, range(_PEOPLE_AT_ONCE, len(members), _PEOPLE_AT_ONCE)):
            found[some] = scorer.of(responses.answers.listed(some), constant[some])
    return data.sample.aligned(found, _COLUMNS)


def _points_on_constant_items(data: LatentSample) -> Float[np.ndarray, " people"]:
    sample = data.sample
    total = np.zeros(len(sample))
    for place in np.flatnonzero(~data.kept).tolist():
        item = sample.items[place]
        # A missing answer has the code -1, which picks an added last entry.
        total[sample.respondents(place)] += np.append(item.points, 0)[item.codes]
    return total


class _GroupScorer:
    def __init__(self, curves: ExpectedScoreCurves, group: int, own: ItemMask) -> None:
        self._curves = curves
        self._group = group
        self._own = own
        self._theta, prior = curves.common_prior
        self._log_prior = np.log(prior)
        both = curves.fair_items, curves.corrected_items(group, own)
        self._logs = [curves.item_set.log_probabilities(items, self._theta) for items in both]
        fair, corrected = (curves.scores(items, self._theta).mean for items in both)
        self._gaps = corrected - fair

    def of(
        self, listed: sparse.csr_array, constant: Float[np.ndarray, " people"]
    ) -> Float[np.ndarray, "people columns"]:
        plain, corrected = (posterior_on_nodes(listed, own, self._log_prior) for own in self._logs)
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
            equated = table.corrected(self._own) - table.values
            on_whole_test = total[is_complete] + self._curves.constant
            change[is_complete] = np.interp(on_whole_test, table.values, equated)
        total += constant
        return np.column_stack(
            [total, total + change, eap, *sum_score_moments(corrected, self._theta)]
        )
