"""The answers of a latent analysis, with the people's groups, weights and covariates."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxdif.core import padding
from jaxdif.core.irt import correlations
from jaxdif.core.irt.answers import Answers, Members
from jaxdif.core.irt.correlations import item_trait_correlations

_SAMPLED_PEOPLE = 4000
_SAMPLED_ANSWERS = 200
"""Starts come from so many people, or from as many as give the average item so many answers."""


@dataclasses.dataclass(frozen=True)
class Responses:
    """Unless an item is fixed, all its codes up to the highest occur.

    ``known_top`` is the highest code of each fixed item, which nobody here may have reached.
    """

    answers: Answers
    group: Int[np.ndarray, " people"]
    groups: int
    weights: Float[np.ndarray, " people"]
    x: Float[np.ndarray, "people covariates"]
    known_top: Int[np.ndarray, " items"] | int = 1

    @functools.cached_property
    def _top(self) -> Int[np.ndarray, " items"]:
        tops = [codes.max(initial=0) for codes in self.answers.codes]
        return np.maximum(np.array(tops, int), self.known_top)

    @functools.cached_property
    def counts(self) -> Int[np.ndarray, "groups items categories"]:
        # Each group has a cell for the missing answers, and then one for each category.
        cells = int(self._top.max()) + 2
        of_code_0 = self.group.astype(np.intp) * cells + 1
        by_item = [
            np.bincount(of_code_0[respondents] + codes, minlength=self.groups * cells)
            for codes, respondents in zip(self.answers.codes, self.answers.respondents)
        ]
        return np.reshape(by_item, (-1, self.groups, cells))[..., 1:].swapaxes(0, 1)

    @functools.cached_property
    def seen(self) -> Bool[np.ndarray, "groups items"]:
        return self.counts.max(axis=2) > 0

    @functools.cached_property
    def valid(self) -> Bool[np.ndarray, "items categories"]:
        return np.arange(self.counts.shape[2]) <= self._top[:, None]

    @functools.cached_property
    def _sampled(self) -> Members:
        people = self.answers.people
        answers_an_item = max(self.counts.sum() // self.answers.items, 1)
        wanted = max(_SAMPLED_PEOPLE, _SAMPLED_ANSWERS * people // answers_an_item)
        return np.arange(0, people, padding.divide_up(people, wanted))

    @functools.cached_property
    def components(self) -> Int[np.ndarray, " items"]:
        """A label for each set of items that people link by answering them together."""
        answers = self.answers
        label = np.arange(answers.items)
        if answers.lengths.max() == answers.items:
            return np.zeros_like(label)
        label = _merged(label, answers.listed(self._sampled))
        for people in answers.in_parts(np.arange(answers.people)):
            if label.any():
                label = _merged(label, answers.listed(people))
        return label

    @functools.cached_property
    def trait_correlations(self) -> Float[np.ndarray, " items"]:
        """Rough ones, for the starts."""
        if self.answers.items <= correlations.MOST_DECOMPOSED:
            return item_trait_correlations(self.answers.dense(self._sampled) + 1, self.components)
        return item_trait_correlations(self.answers.listed(self._sampled), self.components)


def _merged(
    label: Int[np.ndarray, " items"], listed: sparse.csr_array
) -> Int[np.ndarray, " items"]:
    """The labels, from 0, after joining each answer's set to that of the person's first."""
    # This import takes a tenth of a second, and most analyses never get here.
    from scipy.sparse import csgraph

    lengths = np.diff(listed.indptr)
    of_answer = label[listed.indices]
    of_first = np.repeat(of_answer[listed.indptr[:-1][lengths > 0]], lengths[lengths > 0])
    is_new = of_answer != of_first
    ends = of_first[is_new], of_answer[is_new]
    sets = label.max() + 1
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (sets, sets))
    return csgraph.connected_components(links, directed=False)[1][label]
