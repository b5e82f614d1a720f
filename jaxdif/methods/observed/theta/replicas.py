"""Data sets drawn from the trait's model, for Type I error rates and simulated thresholds.

A *replica* has the same people, with their groups, weights and missing answers, and is tested as
the data were. Each person's trait is drawn from their posterior, so the groups differ as they do.
"""

import collections
import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int8

from jaxdif.core import padding
from jaxdif.data.labels import MISSING
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.irt.e_step.passes import BlockedResponses, eap_estimates
from jaxdif.irt.model.responses import Answers
from jaxdif.methods._shared import rows, type1_warning
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Options, random_streams
from jaxdif.methods._shared.type1_warning import USUAL_LEVEL, Cause, Type1Error
from jaxdif.methods.latent.fit import ItemCoefficients
from jaxdif.methods.observed import screening
from jaxdif.methods.observed.base import CellCountTest, Round
from jaxdif.methods.observed.regression import nested
from jaxdif.methods.observed.regression.nested import measure_direction
from jaxdif.methods.observed.theta.estimates import DECIMALS, TraitFit
from jaxdif.runtime.progress import progress
from jaxdif.stats.significance import monte_carlo_p_values, too_few_replicates

_ANSWERS_AT_ONCE = 1 << 21
"""The rough number of answers in the replicas that are scored and tested as one table."""
_TRAIT_VALUES = 512
"""The number of values at which the curves are computed. Each drawn trait takes the nearest."""
_FAIR_TESTS = 150
"""The rough number of fair tests in the replicas. It finds a rate of 5% to within 1.8 points."""
_MOST_REPLICAS = 25
_TOO_HIGH = 0.12
"""The Type I error rate that earns a warning: four of those standard errors above 5%."""
_MANY_ITEMS = 40
"""The number of items from which the estimate is smooth, and needs no check."""
_NOISE_OF_AN_ANCHOR = 1.5
"""With k anchors, a statistic's variance is about 1 + this / k. By simulation, from 1 to 5."""

_LUMPS = Cause(
    "With parameters by group, the same answers give each group another estimate of the trait, and "
    "there are too few items to even that out.",
    weight=1,
    remedy="Or leave match out, to match on the score.",
)
_FEW_ANCHORS = Cause(
    "So few anchors put the groups on one scale only roughly, and the test ignores that error.",
    weight=1,
    remedy="Or name more items in anchor (--anchor).",
)

_Evidence = dict[str, Float[np.ndarray, "items draws"]]
"""The draws of each of `nested.MEASURES`, with the sign that makes it rise with the DIF."""
_DECIMALS = 1
"""The decimals of a drawn trait. So few leave the regressions few cells, and add little error."""


def _test_replicas(
    test: CellCountTest,
    matching: Matching,
    fit: TraitFit,
    items: ItemCoefficients,
    count: int,
    decimals: int = DECIMALS,
) -> ItemTests:
    """Return the tests of ``count`` replicas in which the groups have these items, stacked.

    The replicas are scored by the same items, to so many ``decimals``, and not calibrated anew.
    """
    options = fit.latent.options
    model = dataclasses.replace(fit, coefficients=fit.coefficients._replace(items=items))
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
    """Yield the replicas' answers, a batch at a time."""
    latent = fit.latent
    responses = latent.responses
    mean, sd = eap_estimates(latent.blocks, fit.coefficients, fit.quadrature).T
    grid = np.linspace((mean - 4 * sd).min(), (mean + 4 * sd).max(), _TRAIT_VALUES)
    at_most = np.exp(latent.item_set.log_probabilities(items, grid)).cumsum(axis=-1)
    highest = responses.valid.sum(axis=1) - 1

    # Each item has its own random stream, which the batches take up in turn.
    seed = latent.options.seed
    trait_generator = np.random.default_rng(seed)
    generators = [
        np.random.default_rng([seed, stream]) for stream in random_streams(list(latent.names))
    ]
    batch = max(_ANSWERS_AT_ONCE // (len(mean) * len(generators)), 1)
    for first in range(0, count, batch):
        shape = min(batch, count - first), len(mean)
        trait = mean + sd * trait_generator.standard_normal(shape)
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, trait)
        codes = np.empty((len(generators), *shape), np.int8)
        for item, generator in enumerate(generators):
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
    """Return a sample for each replica. An item outside the model is constant, and is kept."""
    samples = []
    for replica, trait in enumerate(traits):
        items = list(sample.items)
        for place, answers in zip(np.flatnonzero(fit.latent.kept), codes[:, replica]):
            items[place] = items[place]._replace(codes=answers)
        samples.append(dataclasses.replace(sample, items=items, match=trait))
    return samples


def _as_one_sample(
    fit: TraitFit, codes: Int8[np.ndarray, "items replicas people"]
) -> BlockedResponses:
    """Return the people of all replicas together, to be scored in one E step."""
    items, replicas, people = codes.shape
    real = fit.latent.responses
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
    """Test the replicas, stacking those whose tables have the same shape."""
    by_shape = collections.defaultdict(list)
    for sample in samples:
        _, cells = test.tabulate(sample, options, matching.scored)
        by_shape[cells.counts.shape].append(cells)
    return [screening.test_rows(test, Cells.stacked(alike)).tests for alike in by_shape.values()]


def type1_error_from_coarse_estimates(
    test: CellCountTest, last: Round, matching: Matching, fit: TraitFit
) -> Type1Error | None:
    """Return the share of the anchors that is flagged in replicas of the data, if it is too high.

    Where some items have parameters by group, the same answers give each group another estimate. In
    a short test, a stratum then holds other patterns in each group, which looks like DIF.
    """
    fair = fit.latent.expand_mask(~fit.freed) & ~np.isnan(last.tests.p_or_nan)
    compares_strata = test.common_grid  # a regression smooths over them
    if not (compares_strata and fair.any()) or len(fit.freed) >= _MANY_ITEMS:
        return None
    count = min(padding.divide_up(_FAIR_TESTS, int(fair.sum())), _MOST_REPLICAS)
    drawn = _test_replicas(test, matching, fit, fit.coefficients.items, count)
    p_values = drawn.p_or_nan.reshape(count, -1)[:, fair]
    if np.mean(p_values < USUAL_LEVEL) < _TOO_HIGH:
        return None
    alpha = fit.latent.options.alpha
    return Type1Error(max(float(np.mean(p_values < alpha)), alpha), alpha, [_LUMPS])


def type1_error_from_few_anchors(last: Round, fit: TraitFit) -> Type1Error | None:
    """Return the other items' Type I error rate, if too few named anchors make it too high."""
    options = fit.latent.options
    flags_by_p = last.tests.count > 0 and last.tests.flags is None
    if options.anchor is None or 2 * fit.freed.sum() < len(fit.freed) or not flags_by_p:
        return None
    variance = 1 + _NOISE_OF_AN_ANCHOR / max(int((~fit.freed).sum()), 1)
    # The anchors fix a scale's origin and its unit, so their error reaches two terms at most.
    df = np.array(1 if last.tests.df is None else np.clip(np.nanmax(last.tests.df), 1, 2))

    def rate(alpha: float) -> float:
        critical = type1_warning.critical_value(df, alpha)
        return float(type1_warning.rejection_rate(critical, df, np.zeros(()), variance))

    if rate(USUAL_LEVEL) < _TOO_HIGH:
        return None
    return Type1Error(rate(options.alpha), options.alpha, [_FEW_ANCHORS])


@dataclasses.dataclass
class SimulatedThresholds:
    """Thresholds for the nested regressions, from replicas of the data without DIF.

    They are drawn in the first round, for all rounds. The ``deciding`` columns can flag an item.
    """

    deciding: list[str]
    n_boot: int
    options: Options
    _drawn: _Evidence | None = None

    def calibrated(
        self, test: CellCountTest, matching: Matching, fit: TraitFit, plain: Round
    ) -> Round:
        """Return the round with its thresholds, and with the p-values that the draws give."""
        if self._drawn is None:
            self._drawn = self._draw(test, matching, fit)
        drawn = self._drawn
        columns = dict(plain.tests.columns)
        tested = ~np.isnan(plain.tests.p_or_nan)

        for name, evidence in drawn.items():
            threshold = measure_direction(name) * self._threshold(evidence)
            columns[f"{name}_threshold"] = np.where(tested, threshold, np.nan)
        columns["failed_draws"] = tested * np.isinf(list(drawn.values())).any(axis=0).sum(axis=1)

        # An item is beyond a threshold just if its p-value from the draws is below alpha.
        p_values = []
        for name in self.deciding:
            observed = measure_direction(name) * columns[name]
            p_value = monte_carlo_p_values(np.c_[observed, drawn[name]])
            p_values.append(np.where(np.isnan(observed), np.nan, p_value))
        tests = dataclasses.replace(
            plain.tests, p_value=np.fmin.reduce(p_values), flags=None, columns=columns
        )
        return dataclasses.replace(plain, tests=tests)

    def _draw(self, test: CellCountTest, matching: Matching, fit: TraitFit) -> _Evidence:
        without_dif = np.broadcast_to(fit.without_dif, fit.coefficients.items.shape)
        tests = _test_replicas(test, matching, fit, without_dif, self.n_boot, _DECIMALS)
        drawn = {}
        for name in nested.MEASURES:
            values = tests.columns.get(name, np.full(len(tests), np.nan))
            evidence = measure_direction(name) * values.reshape(self.n_boot, -1).T
            drawn[name] = np.where(np.isnan(evidence), np.inf, evidence)  # so p can only rise
        return drawn

    def _threshold(self, evidence: Float[np.ndarray, "items draws"]) -> Float[np.ndarray, " items"]:
        """Return the draw that an item must pass for (1 + draws as large) / (draws + 1) < alpha."""
        rank = math.ceil(round(self.options.alpha * (self.n_boot + 1), 9)) - 1
        if rank < 1:
            return np.full(len(evidence), np.inf)
        return np.sort(evidence, axis=1)[:, -rank]

    def warnings(self, tests: ItemTests) -> list[str]:
        options = self.options
        warnings = too_few_replicates(self.n_boot, tests.count, options.adjust, options.alpha)
        if tests.columns["failed_draws"].any():
            warnings.append(
                "Some draws gave no statistic (column failed_draws). They count as the most "
                "extreme, which makes the thresholds stricter."
            )
        return warnings
