"""The course of every score-based test: tabulate, test, purify, and build the result."""

import functools
from collections.abc import Hashable

import numpy as np

from jaxdif.analysis import conclusion
from jaxdif.analysis.options import Call
from jaxdif.analysis.purification import Purification
from jaxdif.analysis.scored import bias, draws, irt_null, remarks, screening, stratified
from jaxdif.analysis.scored.base import Round, ScoreTest
from jaxdif.analysis.scored.contrasts import ContrastSource
from jaxdif.analysis.scored.irt_null import IRTNull
from jaxdif.data.cells import Cells
from jaxdif.data.item_curves import fitted_to
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.results.dif import DIFResult
from jaxdif.results.later import Later
from jaxdif.results.observed import Observed


class Analysis:
    """One test on one sample.

    `run` takes it to its result. It can also go a round at a time, by `tabulate` and `record`, so
    that many analyses can share their batches.
    """

    def __init__(
        self, call: Call, test: ScoreTest, sample: Sample, null: IRTNull | None = None
    ) -> None:
        if null is not None:
            draws.check(sample, null.n_boot, refitted=False)
        self.test = test
        self._call = call if null is None else null.added_to(call)
        self._null = null
        anchors, self._notes = screening.scorable_items(
            sample, call.options, takes_match=call.description.honours("match")
        )
        self._sample = sample
        self._purification = Purification(call.options, sample.names, anchors)
        self._matchings: list[Matching] = []
        self._rounds: list[Round] = []

    def run(self) -> DIFResult:
        while not self.done:
            self.record(screening.test_rows(self.test, self.tabulate()))
        return self.result()

    @property
    def done(self) -> bool:
        return self._purification.done

    def tabulate(self) -> Cells:
        """The cells of the next round."""
        anchors = self._purification.anchors
        options = self._call.options
        sample = self._sample if options.score is None else fitted_to(self._sample, anchors)
        matching, cells = self.test.tabulate(sample, options, anchors)
        self._matchings.append(matching)
        return cells

    def batch_key(self, cells: Cells) -> Hashable:
        """The analyses of one call can be tested as one table if they agree in this."""
        sample = self._sample
        labels = sample.names, sample.groups.names, [item.categories for item in sample.items]
        return cells.counts.shape, repr(labels)

    def record(self, latest: Round) -> None:
        """Take the test of the cells that `tabulate` gave last."""
        matching = self._matchings[-1]
        if not latest.tested.any():
            name = self._call.description.name
            raise screening.nothing_to_test(
                name, self.test.least_group, self._sample, matching.cells
            )
        if self._null is not None:
            latest = self._null.calibrated(self.test, matching, latest)
        self._rounds.append(latest)
        self._purification.record(latest.tests)

    def result(self) -> DIFResult:
        verdict = self._purification.verdict()
        matching = self._matchings[verdict.round]
        reported = self._rounds[verdict.round]
        strata = stratified.as_strata(matching, reported.cells)
        extras = self.test.extras(reported, self._sample)

        warnings = [*extras.warnings, *remarks.unmatched_answers(matching)]
        if self.test.matches_people:
            warnings += remarks.thin_scores(matching)
        notes = [*self._notes, *extras.notes]
        if self._null is not None:
            warnings += self._null.warnings(reported.tests)
            notes += self._null.notes()
        elif self.test.matches_people:
            warnings += self._too_many_flags(matching, reported, strata)
        matched_on = ""
        if self.test.matches_people:
            matched_on = remarks.matched_on(matching, self._call.options)
        about = conclusion.about(
            self._call,
            self._sample,
            matching=matched_on,
            verdict=verdict,
            warnings=warnings,
            notes=notes,
        )

        answers = np.einsum("ibg->i", reported.cells.people).astype(int)
        table = conclusion.table(verdict, about.groups, answers)
        tested_cells = reported.cells.only(reported.tested[:, None, None])
        holds_people = len(self._sample.groups.codes) > 0  # a streamed sample does not
        source = ContrastSource(
            self.test,
            self._null,
            self._call.options,
            matching,
            reported,
            strata,
            verdict.p_adjusted,
        )
        return DIFResult(
            _about=about,
            _table=table | extras.columns | self.test.further_effects(reported, strata),
            _history=verdict.history,
            _curves=extras.curves,
            _observed=Later(functools.partial(Observed.of, tested_cells)),
            _contrasts=Later(source.contrasts),
            _matching=matching if holds_people else None,
        )

    def _too_many_flags(self, matching: Matching, reported: Round, strata: Cells) -> list[str]:
        options = self._call.options
        expected = bias.expected_false_alarms(self.test, reported, matching, strata, options)
        if expected is None:
            return []
        remedy = ""
        if "null" in self._call.arguments and irt_null.suits(self._sample, options):
            remedy = "Or calibrate the p-values with null='irt' (--null irt)."
        return [expected.warning(adjusted=options.adjust != "none", remedy=remedy)]
