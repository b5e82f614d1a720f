"""Calibrated p-values: a statistic's distribution over draws from an IRT model without DIF."""

import dataclasses
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data.frames import THETA, check_table_size
from jaxdif.data.sample.cells import in_pairs
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_choice, check_int, listing
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Call, Options, random_streams
from jaxdif.methods.observed.base import CellCountTest, Round
from jaxdif.methods.observed.irt_null.draws import null_statistics
from jaxdif.methods.observed.irt_null.probabilities import null_probabilities
from jaxdif.stats import significance
from jaxdif.stats.significance import ReplicatedStatistics

if TYPE_CHECKING:
    from jaxdif.methods.observed.irt_null.model import NullModel

Null = Literal["irt"]
NullModelName = Literal["Rasch", "1PL", "2PL", "3PL", "4PL"]


def requested(null: str | None, model: str, n_boot: int, options: Options) -> "IRTNull | None":
    """Return the null that a method's keywords ask for, if any."""
    if check_choice("null", null, (None, "irt")) is None:
        return None
    if not _models_the_score(options):
        raise InputError(
            "null='irt' models the sum score of one test form, so it takes match 'zscore', "
            "'score' or 'rest', and no weights, cluster or booklet."
        )
    check_choice("null_model", model, get_args(NullModelName))
    return IRTNull(model, check_int("n_boot", n_boot, 1, limits.REPLICATES), options)


def _models_the_score(options: Options) -> bool:
    is_sum = options.score not in (None, "logit", THETA)
    return is_sum and not options.design_based and options.booklet is None


def is_applicable(sample: Sample, options: Options) -> bool:
    """Tell whether this null could be asked for, so that a message may advise it."""
    return _models_the_score(options) and not _unsuitable_items(sample)


def _unsuitable_items(sample: Sample) -> list[Label]:
    """List the ratings and unequally weighted items, since a score must count right answers."""
    gaps = [np.diff(item.points).tolist() for item in sample.items]
    usual = [1] if [1] in gaps else next((gap for gap in gaps if len(gap) == 1), [])
    return [name for name, gap in zip(sample.names, gaps) if gap not in (usual, [])]


@dataclasses.dataclass
class IRTNull:
    """The null of one analysis. Its model is fitted in the first round, and serves them all."""

    model: str
    n_boot: int
    options: Options
    _fitted: "NullModel | None" = None

    def added_to(self, call: Call) -> Call:
        """Return the call with this null in its title and its record."""
        source = f"{self.n_boot:,} draws of a {self.model} null"
        title = f"{call.description.title}; p-values from {source}"
        arguments = call.arguments | {"null_model": self.model, "n_boot": self.n_boot}
        return dataclasses.replace(call, arguments=arguments).described(title=title)

    def calibrated(
        self, test: CellCountTest, matching: Matching, asymptotic: Round, *, by_pair: bool = False
    ) -> Round:
        """Return the round with p-values from the draws. ``by_pair`` is for `Cells.pairs`."""
        chance = null_probabilities(self._model(matching.sample), matching)
        if by_pair:
            chance = in_pairs(chance)
        rows = len(asymptotic.cells)
        check_table_size(rows, self.n_boot)
        tested = ~np.isnan(asymptotic.tests.p_or_nan)
        replicates = np.full((rows, 1 + self.n_boot), np.nan)
        failed_draws = np.zeros(rows, int)
        favors = asymptotic.tests.favors.astype(float)

        if tested.any():
            cells = asymptotic.cells.take(tested)
            # Each item has its own random stream, so its place does not change its draws.
            streams = random_streams(matching.sample.names)
            seeds = [(self.options.seed, streams[item]) for item in cells.item]
            centred, values = null_statistics(test, cells, chance[tested], seeds, self.n_boot)
            failed_draws[tested] = np.isnan(values).sum(axis=1)
            replicates[tested] = _without_failures(values)
            favors[tested] = test.test(centred).favors

        p_value = np.where(tested, significance.monte_carlo_p_values(replicates), np.nan)
        columns = asymptotic.tests.columns | {
            "p_error": significance.monte_carlo_error(p_value, self.n_boot),
            "statistic_centered": replicates[:, 0],
            "failed_draws": failed_draws,
        }
        tests = dataclasses.replace(
            asymptotic.tests, p_value=p_value, favors=favors, replicates=replicates, columns=columns
        )
        return dataclasses.replace(asymptotic, tests=tests)

    def _model(self, sample: Sample) -> "NullModel":
        from jaxdif.methods.observed.irt_null.model import fit_null_model

        if self._fitted is None:
            unsuitable = _unsuitable_items(sample)
            if unsuitable:
                raise InputError(
                    "null='irt' needs binary items that earn the same points, unlike "
                    f"{listing(unsuitable)}. Leave them out with items (--items), or use irt_score."
                )
            self._fitted = fit_null_model(sample, self.model, self.options)
        return self._fitted

    def warnings(self, tests: ItemTests) -> list[str]:
        assert self._fitted is not None
        options = self.options
        warnings = [
            *self._fitted.warnings,
            *significance.too_few_replicates(
                self.n_boot, tests.count, options.adjust, options.alpha
            ),
        ]
        if tests.columns["failed_draws"].any():
            warnings.append(
                "Some null draws gave no statistic (column failed_draws). They count as the "
                "largest, which raises p."
            )
        return warnings

    def notes(self) -> list[str]:
        assert self._fitted is not None
        freed = listing(self._fitted.freed) or "no item"
        return [
            f"The null model lets {freed} differ between groups. Effect sizes are not calibrated."
        ]


def _without_failures(values: ReplicatedStatistics) -> ReplicatedStatistics:
    """Replace missing statistics so that p can only rise: the data's by 0, a draw's by the max."""
    values = np.c_[np.nan_to_num(values[:, 0]), values[:, 1:]]
    return np.where(np.isnan(values), np.nanmax(values, axis=1, keepdims=True), values)
