"""The contrasts of a score-based test, which are worked out when they are asked for."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxdif.analysis.scored import matched_effects, screening
from jaxdif.analysis.scored.base import CellCountTest, Round
from jaxdif.analysis.scored.irt_null import IRTNull
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.matching import Matching
from jaxdif.methods._shared.conclusion import adjust_contrasts, make_contrasts
from jaxdif.methods._shared.options import Options
from jaxdif.results.contrasts import Contrasts
from jaxdif.runtime import settings
from jaxdif.stats import status


@dataclasses.dataclass(frozen=True)
class ContrastSource:
    """The round that a result reports. Each pair of groups is compared on that round's score."""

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
            p_adjusted = adjust_contrasts(p_value, self.options.adjust)

        assert statuses is not None
        signed = matched_effects.with_replicate_errors(self.test.signed_effects, self.strata)
        statuses = statuses.reshape(answers.shape)
        if self.strata.replicates is not None:
            ran_off = np.isinf(signed.std_error) & (statuses == status.OK)
            statuses = np.where(ran_off, status.SEPARATED, statuses)
        return make_contrasts(
            signed,
            p_value=p_value,
            p_adjusted=p_adjusted,
            answers=answers,
            statuses=statuses,
        )

    def _test_pairs(self, pairs: Cells) -> tuple[np.ndarray, np.ndarray | None]:
        """The p-value and the status of each row."""
        known = self.reported.tests.p_by_focal
        if known is not None:
            screened = screening.screen(self.test, pairs)
            untested = screened.testable & np.isnan(known.ravel())
            return known.ravel(), np.where(untested, status.NO_OVERLAP, screened.statuses)

        tested = screening.test_rows(self.test, pairs)
        if self.null is not None and tested.tested.any():
            tested = self.null.calibrated_pairs(self.test, self.matching, tested)
        return tested.tests.p_or_nan, tested.tests.status
