"""The pipeline of every test on an observed score: tabulate, test, purify, and build the result."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxdif.data.frames import asks_for_theta
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.item_curves import with_item_curves
from jaxdif.data.sample.matching import Matching
from jaxdif.data.sample.sample import Sample
from jaxdif.methods._shared import conclusion
from jaxdif.methods._shared.item_tests import Purification
from jaxdif.methods._shared.options import Call, Options
from jaxdif.methods._shared.type1_warning import Type1Error
from jaxdif.methods.observed import matched_effects, remarks, screening, stratified
from jaxdif.methods.observed.base import CellCountTest, Round
from jaxdif.methods.observed.irt_null import p_values
from jaxdif.methods.observed.irt_null.draws import check_null_draws
from jaxdif.methods.observed.irt_null.p_values import IRTNull
from jaxdif.methods.observed.type1_error import expected_type1_error
from jaxdif.results.base import Lazy
from jaxdif.results.curves.observed import Observed
from jaxdif.results.dif import Contrasts, DIFResult
from jaxdif.runtime import settings
from jaxdif.stats import status

if TYPE_CHECKING:
    from jaxdif.methods.observed.theta.estimates import TraitFit
    from jaxdif.methods.observed.theta.replicas import SimulatedThresholds


class ObservedAnalysis:
    """One test on one sample.

    `run` takes it to its result. It can also go a round at a time, by `tabulate` and `record`, so
    that many analyses can share their batches.
    """

    def __init__(
        self,
        call: Call,
        test: CellCountTest,
        sample: Sample,
        null: IRTNull | None = None,
        *,
        thresholds: SimulatedThresholds | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        if null is not None:
            check_null_draws(sample, null.n_boot, refitted=False)
        self.test = test
        self._call = call if null is None else null.added_to(call)
        self._null = null
        self._thresholds = thresholds
        anchors, score_notes = screening.scorable_items(
            sample, call.options, takes_match=call.description.honours("match")
        )
        self._notes = [*notes, *score_notes]
        self._sample = sample
        self._purification = Purification(call.options, sample.names, anchors)
        self._estimator = None
        if asks_for_theta(call.options.match):
            from jaxdif.methods.observed.theta.estimates import TraitEstimator  # it needs JAX

            self._estimator = TraitEstimator(sample, call.options)
        self._traits: list[TraitFit | None] = []
        self._matchings: list[Matching] = []
        self._rounds: list[Round] = []

    def run(self) -> DIFResult:
        while not self.done:
            self.record(screening.test_rows(self.test, self.tabulate()))
        return self.result()

    @property
    def done(self) -> bool:
        return self._purification.done

    @property
    def has_plausible_values(self) -> bool:
        return self._sample.plausible is not None

    def tabulate(self) -> Cells:
        """Return the cells of the next round."""
        anchors = self._purification.anchors
        options = self._call.options
        sample = self._sample
        fit = None
        if self._estimator is not None:
            fit = self._estimator.fit(anchors)
            sample = fit.matched(sample)
        elif options.score is not None:
            sample = with_item_curves(sample, anchors)
        matching, cells = self.test.tabulate(sample, options, anchors)
        self._traits.append(fit)
        self._matchings.append(matching)
        return cells

    def batch_key(self, cells: Cells) -> Hashable:
        """Return a key that is equal for the analyses of a call that can be tested as one table."""
        sample = self._sample
        labels = sample.names, sample.groups.names, [item.categories for item in sample.items]
        return cells.counts.shape, repr(labels)

    def record(self, latest: Round) -> None:
        """Record the test of the cells that `tabulate` gave last."""
        matching = self._matchings[-1]
        if not latest.tested.any():
            name = self._call.description.name
            raise screening.nothing_to_test(name, self.test, self._sample, matching.cells)
        if self._null is not None:
            latest = self._null.calibrated(self.test, matching, latest)
        if self._thresholds is not None:
            fit = self._traits[-1]
            assert fit is not None  # they are refused without the trait
            latest = self._thresholds.calibrated(self.test, matching, fit, latest)
        self._rounds.append(latest)
        self._purification.record(latest.tests)

    def result(self) -> DIFResult:
        call, sample, options = self._call, self._sample, self._call.options
        verdict = self._purification.verdict()
        matching = self._matchings[verdict.round]
        reported = self._rounds[verdict.round]
        fit = self._traits[verdict.round]
        strata = stratified.as_strata(matching, reported.cells, options)
        extras = self.test.extras(reported, sample)

        warnings = [*extras.warnings, *remarks.unmatched_answers(matching)]
        if fit is not None:
            warnings += fit.warnings()
        if self._thresholds is not None:
            warnings += self._thresholds.warnings(reported.tests)
        if self.test.matches_people:
            warnings += remarks.short_score_warning(matching)
        notes = [*self._notes, *extras.notes]
        if self._null is not None:
            warnings += self._null.warnings(reported.tests)
            notes += self._null.notes()
        elif self.test.matches_people:
            warnings += self._type1_warning(matching, reported, strata, fit)
        matched_on = remarks.matched_on(matching, options, fit) if self.test.matches_people else ""
        about = conclusion.record_analysis(
            call, sample, matching=matched_on, verdict=verdict, warnings=warnings, notes=notes
        )

        answers = np.einsum("ibg->i", reported.cells.people).astype(int)
        table = conclusion.item_table(verdict, about.groups, answers)
        tested_cells = reported.cells.only(reported.tested[:, None, None])
        holds_people = len(sample.groups.codes) > 0  # a streamed sample does not
        pending = _PendingContrasts(
            self.test, self._null, options, matching, reported, strata, verdict.p_adjusted
        )
        return DIFResult(
            _about=about,
            _table=table | extras.columns | self.test.further_effects(reported, strata),
            _history=verdict.history,
            _curves=extras.curves,
            _observed=Lazy(functools.partial(Observed.of, tested_cells)),
            _contrasts=Lazy(pending.contrasts),
            _matching=matching if holds_people else None,
        )

    def _type1_warning(
        self, matching: Matching, reported: Round, strata: Cells, fit: TraitFit | None
    ) -> list[str]:
        options = self._call.options
        expected = expected_type1_error(self.test, reported, matching, strata, options, fit)
        if expected is None and fit is not None:
            expected = self._type1_error_from_freed_items(reported, fit)
        if expected is None:
            return []
        remedy = ""
        if "null" in self._call.arguments and p_values.is_applicable(self._sample, options):
            remedy = "Or calibrate the p-values with null='irt' (--null irt)."
        return [expected.warning(adjusted=options.adjust != "none", remedy=remedy)]

    def _type1_error_from_freed_items(self, reported: Round, last: TraitFit) -> Type1Error | None:
        from jaxdif.methods.observed.theta import replicas  # it needs JAX

        if expected := replicas.type1_error_from_few_anchors(reported, last):
            return expected
        # Use the first round with parameters by group: later anchors were selected for passing.
        for tested, matching, fit in zip(self._rounds, self._matchings, self._traits):
            if fit is not None and fit.freed.any():
                return replicas.type1_error_from_coarse_estimates(self.test, tested, matching, fit)
        return None


@dataclasses.dataclass(frozen=True)
class _PendingContrasts:
    """The reported round, on whose score each pair of groups is compared when asked for."""

    test: CellCountTest
    null: IRTNull | None
    options: Options
    matching: Matching
    reported: Round
    strata: Cells
    p_adjusted: Float[np.ndarray, " items"]

    def contrasts(self) -> Contrasts:
        cells = self.matching.cells
        answers = cells.people.sum(axis=1)[:, 1:]
        is_one_pair = answers.shape[1] == 1
        if is_one_pair:
            p_value = self.reported.tests.p_or_nan[:, None]
            p_adjusted = self.p_adjusted[:, None]
            statuses = self.reported.tests.status
        else:
            with settings.configured(self.options.settings):
                p_value, statuses = self._test_pairs(cells.pairs())
            p_value = p_value.reshape(answers.shape)
            p_adjusted = conclusion.adjust_contrasts(p_value, self.options.adjust)

        assert statuses is not None
        signed = matched_effects.with_replicate_errors(self.test.signed_effects, self.strata)
        statuses = statuses.reshape(answers.shape)
        if self.strata.replicates is not None:
            diverged = np.isinf(signed.std_error) & (statuses == status.OK)
            statuses = np.where(diverged, status.SEPARATED, statuses)
        return conclusion.make_contrasts(
            signed, p_value=p_value, p_adjusted=p_adjusted, answers=answers, statuses=statuses
        )

    def _test_pairs(self, pairs: Cells) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the p-value and the status of each row."""
        known = self.reported.tests.p_by_focal
        if known is not None:
            screened = screening.screen(self.test, pairs)
            untested = screened.testable & np.isnan(known.ravel())
            return known.ravel(), np.where(untested, status.NO_OVERLAP, screened.statuses)

        tested = screening.test_rows(self.test, pairs)
        if self.null is not None and tested.tested.any():
            tested = self.null.calibrated(self.test, self.matching, tested, by_pair=True)
        return tested.tests.p_or_nan, tested.tests.status
