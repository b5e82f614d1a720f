"""Calibrated p-values: a statistic's distribution over draws from an IRT model without DIF."""

import dataclasses
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
from jaxtyping import Float

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.analysis.item_tests import ItemTests
from jaxdif.analysis.options import Call, Options, random_streams
from jaxdif.analysis.scored.base import Round, ScoreTest
from jaxdif.data.cells import Cells, check_size, in_pairs
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.data.selection import THETA
from jaxdif.errors import InputError, choice, listing, whole
from jaxdif.inference import monte_carlo, sum_scores
from jaxdif.inference.tables import ratio
from jaxdif.runtime.progress import progress

if TYPE_CHECKING:
    from jaxdif.analysis.latent.null_model import NullModel

Null = Literal["irt"]
NullModelName = Literal["Rasch", "1PL", "2PL", "3PL", "4PL"]

_ByCell = Float[np.ndarray, "rows booklets groups cells"]
_BATCH_ENTRIES = 1 << 20
"""The cells that are drawn and tested at once."""


def requested(null: str | None, model: str, n_boot: int, options: Options) -> "IRTNull | None":
    """The null that a method's keywords ask for, if any."""
    if choice("null", null, (None, "irt")) is None:
        return None
    if not _models_the_score(options):
        raise InputError(
            "null='irt' models the sum score of one test form, so it takes match 'zscore', "
            "'score' or 'rest', and no weights, cluster or booklet."
        )
    choice("null_model", model, get_args(NullModelName))
    return IRTNull(model, whole("n_boot", n_boot, 1, limits.REPLICATES), options)


def _models_the_score(options: Options) -> bool:
    is_sum = options.score not in (None, "logit", THETA)
    return is_sum and not options.design_based and options.booklet is None


def suits(sample: Sample, options: Options) -> bool:
    """Whether this null could be asked for, so that a message may advise it."""
    return _models_the_score(options) and all(
        item.is_binary and item.complete for item in sample.items
    )


@dataclasses.dataclass
class IRTNull:
    """The null of one analysis. Its model is fitted in the first round, and serves them all."""

    model: str
    n_boot: int
    options: Options
    _fitted: "NullModel | None" = None

    def added_to(self, call: Call) -> Call:
        """The call, with this null in its title and its record."""
        title = (
            f"{call.description.title}; p-values from {self.n_boot:,} draws of a {self.model} null"
        )
        arguments = call.arguments | {"null_model": self.model, "n_boot": self.n_boot}
        return dataclasses.replace(call, arguments=arguments).described(title=title)

    def calibrated(self, test: ScoreTest, matching: Matching, plain: Round) -> Round:
        """The round, with its p-values from the draws."""
        return self._calibrated(test, plain, self._chance_by_cell(matching), matching.sample.names)

    def calibrated_pairs(self, test: ScoreTest, matching: Matching, plain: Round) -> Round:
        """The same for a round on `Cells.pairs`."""
        chance = in_pairs(self._chance_by_cell(matching))
        return self._calibrated(test, plain, chance, matching.sample.names)

    def _calibrated(
        self, test: ScoreTest, plain: Round, chance: _ByCell, names: list[Label]
    ) -> Round:
        rows = len(plain.cells)
        check_size(rows, self.n_boot)
        tested = ~np.isnan(plain.tests.p_or_nan)
        replicates = np.full((rows, 1 + self.n_boot), np.nan)
        failed_draws = np.zeros(rows, int)
        favors = plain.tests.favors.astype(float)

        if tested.any():
            cells = plain.cells.take(tested)
            bias = _expected_excess(cells, chance[tested])
            centred = _centred(cells, cells.counts[..., 1], bias)
            drawn = self._draws(test, cells, chance[tested], bias, names)
            values = np.c_[test.statistics(centred), drawn]
            failed_draws[tested] = np.isnan(values).sum(axis=1)
            replicates[tested] = _without_failures(values)
            favors[tested] = test.test(centred).favors

        p_value = np.where(tested, monte_carlo.p_values(replicates), np.nan)
        columns = plain.tests.columns | {
            "p_error": monte_carlo.p_error(p_value, self.n_boot),
            "statistic_centered": replicates[:, 0],
            "failed_draws": failed_draws,
        }
        tests = dataclasses.replace(
            plain.tests, p_value=p_value, favors=favors, replicates=replicates, columns=columns
        )
        return dataclasses.replace(plain, tests=tests)

    def _chance_by_cell(self, matching: Matching) -> _ByCell:
        """The chance of a right answer in each cell, if the tested item has no DIF."""
        from jaxdif.analysis.latent import null_model  # it needs JAX, which is slow to import

        if self._fitted is None:
            self._fitted = null_model.fit(matching.sample, self.model, self.options)
        by_score = sum_scores.right_given_score(
            others=self._fitted.as_fitted,
            own=self._fitted.without_dif,
            density=self._fitted.density,
            scored=matching.scored,
            added=matching.scored + matching.own_part,
        )
        score_of_cell = np.rint(matching.scores).astype(int)
        return by_score[:, None, :, score_of_cell].clip(0, 1)

    def _draws(
        self, test: ScoreTest, cells: Cells, chance: _ByCell, bias: _ByCell, names: list[Label]
    ) -> Float[np.ndarray, "rows draws"]:
        """The statistic of every row's draws."""
        people = cells.counts.sum(axis=-1).astype(np.int64)
        # Each item has its own random stream, which the batches take up in turn.
        streams = random_streams(names)
        generators = [np.random.default_rng([self.options.seed, streams[j]]) for j in cells.item]
        batch = max(_BATCH_ENTRIES // people.size, 1)
        statistics = []
        with progress("Null draws", self.n_boot) as advance:
            for first in range(0, self.n_boot, batch):
                size = min(batch, self.n_boot - first)
                right = [
                    generator.binomial(n, p, (size, *n.shape))
                    for generator, n, p in zip(generators, people, chance)
                ]
                source = np.arange(len(cells)).repeat(size)
                drawn = _centred(cells.take(source), np.concatenate(right), bias[source])
                statistics.append(_statistics(test, drawn).reshape(-1, size))
                advance(size)
        return np.concatenate(statistics, axis=1)

    def warnings(self, tests: ItemTests) -> list[str]:
        assert self._fitted is not None
        options = self.options
        found = [
            *self._fitted.warnings,
            *monte_carlo.too_few_replicates(
                self.n_boot, tests.count, options.adjust, options.alpha
            ),
        ]
        if tests.columns["failed_draws"].any():
            found.append(
                "Some null draws gave no statistic (column failed_draws). They count as the "
                "largest, which raises p."
            )
        return found

    def notes(self) -> list[str]:
        assert self._fitted is not None
        freed = listing(self._fitted.freed) or "no item"
        return [
            f"The null model lets {freed} differ between groups. Effect sizes are not calibrated."
        ]


def _expected_excess(cells: Cells, chance: _ByCell) -> _ByCell:
    """The right answers that the null expects of a group, beyond the mean of its score's people."""
    people = cells.counts.sum(axis=-1)
    expected = (people * chance).sum(axis=2, keepdims=True)
    pooled = ratio(expected, people.sum(axis=2, keepdims=True))
    return people * (chance - pooled)


def _centred(cells: Cells, right: _ByCell, bias: _ByCell) -> Cells:
    """Cells with these right answers, less the gap between the groups that the null expects.

    The data and the draws are treated alike, so the test stays valid. Without this, DIF that runs
    against the expected gap would shrink the statistic, and go unseen.
    """
    people = cells.counts.sum(axis=-1)
    right = np.clip(right - bias, 0, people)
    return dataclasses.replace(cells, counts=np.stack([people - right, right], axis=-1))


def _statistics(test: ScoreTest, drawn: Cells) -> np.ndarray:
    """The statistic of each draw. One in which everyone answers alike shows no DIF."""
    varies = np.einsum("ibgck->ik", drawn.counts).min(axis=1) > 0
    values = np.zeros(len(drawn))
    if varies.any():
        values[varies] = test.statistics(drawn.take(varies))
    return values


def _without_failures(values: monte_carlo.Replicates) -> monte_carlo.Replicates:
    """Replace missing statistics so that p can only rise: the data's by 0, a draw's by the top."""
    values = np.c_[np.nan_to_num(values[:, 0]), values[:, 1:]]
    return np.where(np.isnan(values), np.nanmax(values, axis=1, keepdims=True), values)
