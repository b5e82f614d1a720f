"""Data sets drawn from the trait's model, and tested as the real one was.

A replica has the same people, with their groups, weights and missing answers. Each person's trait
is drawn from their posterior, so the groups differ as they do in the data.
"""

import collections
import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int8

from jaxdif.analysis.scored import screening
from jaxdif.analysis.scored.base import CellCountTest
from jaxdif.analysis.scored.trait.estimates import DECIMALS, TraitFit
from jaxdif.data.labels import MISSING
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.irt.e_step.passes import BlockedResponses, eap_estimates
from jaxdif.irt.model.responses import Answers
from jaxdif.methods._shared import rows
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Options, random_streams
from jaxdif.methods.latent.fit import ItemCoefficients
from jaxdif.runtime.progress import progress

_ANSWERS_AT_ONCE = 1 << 21
"""The replicas that are scored and tested as one table hold about so many."""
_TRAIT_VALUES = 512
"""The curves are worked out once, at so many values, and each drawn trait takes the nearest."""


def test_replicas(
    test: CellCountTest,
    matching: Matching,
    fit: TraitFit,
    items: ItemCoefficients,
    count: int,
    decimals: int = DECIMALS,
) -> ItemTests:
    """The tests of ``count`` replicas in which the groups have these items, one after another.

    The replicas are scored by the same items, to so many ``decimals``, and not calibrated anew.
    """
    options = fit.data.options
    model = dataclasses.replace(fit, at=fit.at._replace(items=items))
    parts = []
    with progress("Null draws", count) as advance:
        for codes in _draws(fit, items, count):
            traits = model.estimates(_as_one_sample(fit, codes), decimals)
            samples = _as_samples(matching.sample, fit, codes, traits.reshape(codes.shape[1:]))
            parts += _tested_together(test, options, matching, samples)
            advance(len(samples))
    return rows.map_arrays(lambda *arrays: np.concatenate(arrays), *parts)


def _draws(
    fit: TraitFit, items: ItemCoefficients, count: int
) -> Iterator[Int8[np.ndarray, "items replicas people"]]:
    """The answers of some replicas at a time."""
    data = fit.data
    responses = data.responses
    mean, sd = eap_estimates(data.laid_out, fit.at, fit.grid).T
    grid = np.linspace((mean - 4 * sd).min(), (mean + 4 * sd).max(), _TRAIT_VALUES)
    at_most = np.exp(data.item_set.log_probabilities(items, grid)).cumsum(axis=-1)
    highest = responses.valid.sum(axis=1) - 1

    # Each item has its own random stream, which the batches take up in turn.
    seed = data.options.seed
    of_traits = np.random.default_rng(seed)
    of_items = [np.random.default_rng([seed, own]) for own in random_streams(list(data.names))]
    batch = max(_ANSWERS_AT_ONCE // (len(mean) * len(of_items)), 1)
    for first in range(0, count, batch):
        shape = min(batch, count - first), len(mean)
        trait = mean + sd * of_traits.standard_normal(shape)
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, trait)
        codes = np.empty((len(of_items), *shape), np.int8)
        for item, generator in enumerate(of_items):
            limits = at_most[responses.group, item, nearest, : highest[item]]
            answers = (generator.random(shape)[..., None] > limits).sum(axis=-1)
            codes[item] = np.where(responses.answers.codes[item] == MISSING, MISSING, answers)
        yield codes


def _as_samples(
    sample: Sample,
    fit: TraitFit,
    codes: Int8[np.ndarray, "items replicas people"],
    traits: Float[np.ndarray, "replicas people"],
) -> list[Sample]:
    """An item that is not in the model is constant, and keeps its answers."""
    samples = []
    for replica, trait in enumerate(traits):
        items = list(sample.items)
        for place, answers in zip(np.flatnonzero(fit.data.kept), codes[:, replica]):
            items[place] = items[place]._replace(codes=answers)
        samples.append(dataclasses.replace(sample, items=items, match=trait))
    return samples


def _as_one_sample(
    fit: TraitFit, codes: Int8[np.ndarray, "items replicas people"]
) -> BlockedResponses:
    """The people of all replicas, to be scored in one pass."""
    items, replicas, people = codes.shape
    real = fit.data.responses
    together = dataclasses.replace(
        real,
        answers=Answers(replicas * people, list(codes.reshape(items, -1))),
        group=np.tile(real.group, replicas),
        weights=np.tile(real.weights, replicas),
        x=np.tile(real.x, (replicas, 1)),
        known_top=real.valid.sum(axis=1) - 1,
    )
    return BlockedResponses(together)


def _tested_together(
    test: CellCountTest, options: Options, matching: Matching, samples: list[Sample]
) -> list[ItemTests]:
    """The replicas whose tables have one shape are the rows of one table."""
    by_shape = collections.defaultdict(list)
    for sample in samples:
        _, cells = test.tabulate(sample, options, matching.scored)
        by_shape[cells.counts.shape].append(cells)
    return [screening.test_rows(test, Cells.stacked(alike)).tests for alike in by_shape.values()]
