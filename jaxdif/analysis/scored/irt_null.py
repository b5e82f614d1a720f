"""Calibrated p-values: a statistic's distribution over cell counts drawn from an IRT model without DIF."""

import dataclasses
import hashlib
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from jaxdif import limits
from jaxdif.analysis import options
from jaxdif.analysis.options import Options
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored.course import ScoreTest
from jaxdif.core.irt import setup
from jaxdif.data.cells import Cells, check_size
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.errors import InputError, choice, listing, whole
from jaxdif.inference import monte_carlo
from jaxdif.inference import sum_scores as scores
from jaxdif.inference.tables import ratio
from jaxdif.runtime.progress import progress

T = TypeVar("T", bound=ScoreTest)
_BATCH_ENTRIES = 1 << 20
_SCREENING_DRAWS = 1000


def attached(method: T, chosen: Options, null: str | None, model: str, n_boot: int) -> T:
    """The method, with the null that its keywords ask for."""
    method.arguments["null"] = choice("null", null, (None, "irt"))
    if null is not None:
        if chosen.score in (None, "logit") or chosen.design_based or chosen.booklet is not None:
            raise InputError(
                "null='irt' models the sum score of one test form, so it takes match 'zscore', 'score' or "
                "'rest', and no weights, cluster or booklet."
            )
        method.arguments |= {
            "null_model": choice("null_model", model, setup.MODELS[:-1]),
            "n_boot": n_boot,
        }
        method.null = IRTNull(model, whole("n_boot", n_boot, 1, limits.REPLICATES), chosen)
        method.title += f"; p-values from {n_boot:,} draws of a {model} null"
    return method


class Latent(NamedTuple):
    """Each item's chance of a right answer at the nodes: as fitted, and with any DIF averaged out."""

    fitted: np.ndarray
    fair: np.ndarray
    density: np.ndarray
    freed: list[Any]
    warnings: list[str]


_recent: dict[bytes, Latent] = {}
"""The last few fits, since several tests are often run on the same data."""


def fit_latent(people: Sample, model: str, chosen: Options) -> Latent:
    """ML1 finds the items with clear DIF. They get their own parameters in each group, and the rest are shared."""
    from jaxdif.analysis.latent import fit as latent
    from jaxdif.methods import ml1

    test = latent.of_sample(people, model, chosen)
    responses, family = test.responses, test.family
    first, sound, draws = ml1.identified(test, test.differing("uniform"), 1.0, _SCREENING_DRAWS)
    gamma = draws.items[:, 1:, :, 1] - draws.items[:, :1, :, 1]
    clear = np.abs(gamma[0]) > -special.ndtri(0.025 / gamma[0].size) * gamma[1:].std(axis=0)
    freed = test.widened((clear | ~sound[1:, :, 1]).any(axis=0)) == 1
    second = setup.build(
        responses,
        model,
        own=test.differing("uniform" if model in setup.ONE_SLOPE else "both", freed),
    )
    estimated = test.fit(second.starting_at(draws.items[0], draws.trait[0]))

    items, trait = estimated.coefficients
    nodes = setup.quadrature(estimated.fitted.nodes)
    share = np.array(people.sizes) / len(people)
    fair = np.broadcast_to(np.einsum("g,gjk->jk", share, items), items.shape)
    constant = np.array([item.codes[0] for item in people.items], float)[:, None, None]
    curves = (
        np.exp(family.log_probabilities(family.standardised(c, trait), responses.valid, nodes))[
            ..., 1
        ]
        for c in (items, fair)
    )
    fitted, fair = (
        np.where(test.kept[:, None, None], test.widened(p.swapaxes(0, 1)), constant).swapaxes(0, 1)
        for p in curves
    )
    warnings = (
        []
        if estimated.fitted.converged and first.fitted.converged
        else [f"The {model} null model did not converge. Try another null_model."]
    )
    if 2 * freed.sum() >= len(freed):
        warnings.append(
            "Half of the items or more show DIF in the null model, so its scale, and the p-values, are in "
            "doubt."
        )
    return Latent(
        fitted,
        fair,
        np.exp(-0.5 * nodes**2),
        [name for name, free in zip(people.names, freed) if free],
        warnings,
    )


def _centred(cells: Cells, right: np.ndarray, bias: np.ndarray) -> Cells:
    """Cells with these right answers, less the gap between the groups that the null itself expects.

    The data and the draws are treated alike, so the test stays valid. Without this, DIF that runs against
    the expected gap would shrink the statistic, and go unseen.
    """
    people = cells.counts.sum(axis=-1)
    right = np.clip(right - bias, 0, people)
    return dataclasses.replace(cells, counts=np.stack([people - right, right], axis=-1))


@dataclasses.dataclass
class IRTNull:
    """The null of one analysis. Its model is fitted once, and serves every round."""

    model: str
    n_boot: int
    options: Options
    latent: Latent | None = None

    def _fitted(self, people: Sample) -> Latent:
        if self.latent is None:
            if people.shape[2] > 2 or (people.answers < len(people)).any():
                raise InputError(
                    'null="irt" needs binary items without missing responses. Use missing="wrong" or "drop".'
                )
            settings = repr(
                (self.model, self.options.seed, self.options.dtype, people.names)
            ).encode()
            key = hashlib.sha256(
                settings + people.groups.codes.tobytes() + people.matrix().tobytes()
            ).digest()
            self.latent = _recent.get(key) or fit_latent(people, self.model, self.options)
            _recent[key] = self.latent
            for old in list(_recent)[:-64]:
                _recent.pop(old, None)
        return self.latent

    def _draws(
        self,
        method: ScoreTest,
        cells: Cells,
        chance: np.ndarray,
        bias: np.ndarray,
        names: list[Any],
    ) -> np.ndarray:
        """The statistic of every row's draws. Each item has its own stream, which the batches take in turn."""
        people = cells.counts.sum(axis=-1).astype(np.int64)
        numbers = options.streams(names)
        streams = [np.random.default_rng([self.options.seed, numbers[item]]) for item in cells.item]
        step, statistics = max(_BATCH_ENTRIES // people.size, 1), []
        with progress("Null draws", self.n_boot) as advance:
            for first in range(0, self.n_boot, step):
                size = min(step, self.n_boot - first)
                right = np.concatenate(
                    [
                        rng.binomial(n, p, (size, *n.shape))
                        for rng, n, p in zip(streams, people, chance)
                    ]
                )
                rows = np.arange(len(cells)).repeat(size)
                drawn = _centred(cells.take(rows), right, bias[rows])
                varies = np.einsum("ibgck->ik", drawn.counts).min(axis=1) > 0
                values = np.zeros(len(rows))
                values[varies] = method.statistics(drawn.take(varies)) if varies.any() else 0
                statistics.append(values.reshape(-1, size))
                advance(size)
        return np.concatenate(statistics, axis=1)

    def calibrated(
        self, method: ScoreTest, matching: Matching, cells: Cells, outcome: Outcome
    ) -> Outcome:
        """The outcome with p-values from the draws."""
        latent, tested = self._fitted(matching.sample), ~np.isnan(outcome["p_value"])
        check_size(len(cells), self.n_boot)
        table = scores.right_given_score(
            latent.fitted,
            latent.fair,
            latent.density,
            matching.scored,
            matching.scored + matching.own_part,
        )
        chance = table[:, None, :, np.rint(matching.scores).astype(int)].clip(0, 1)
        replicates, failed = (
            np.full((len(cells), 1 + self.n_boot), np.nan),
            np.zeros(len(cells), int),
        )
        favors = np.array(outcome["_favors"], float)
        if tested.any():
            some, chance = cells.take(tested), chance[tested]
            people = some.counts.sum(axis=-1)
            pooled = ratio(
                (people * chance).sum(axis=2, keepdims=True), people.sum(axis=2, keepdims=True)
            )
            bias = people * (chance - pooled)
            centred = _centred(some, some.counts[..., 1], bias)
            values = np.c_[
                method.statistics(centred),
                self._draws(method, some, chance, bias, matching.sample.names),
            ]
            failed[tested], favors[tested] = (
                np.isnan(values).sum(axis=1),
                method.test(centred)["_favors"],
            )
            values[:, 0] = np.nan_to_num(values[:, 0])
            replicates[tested] = np.where(
                np.isnan(values), np.nanmax(values, axis=1, keepdims=True), values
            )
        p_value = np.where(tested, monte_carlo.p_values(replicates), np.nan)
        error = monte_carlo.p_error(p_value, self.n_boot)
        return outcome | {
            "p_value": p_value,
            "p_error": error,
            "statistic_centered": replicates[:, 0],
            "failed_draws": failed,
            "_replicates": replicates,
            "_favors": favors,
        }

    def warnings(self, outcome: Outcome) -> list[str]:
        tests = np.count_nonzero(~np.isnan(outcome["p_value"]))
        found = monte_carlo.too_few_replicates(
            self.n_boot, int(tests), self.options.adjust, self.options.alpha
        )
        if outcome["failed_draws"].any():
            found.append(
                "Some null draws gave no statistic (column failed_draws). They count as the largest, which "
                "raises p."
            )
        return [*(self.latent.warnings if self.latent else ()), *found]

    def notes(self) -> list[str]:
        freed = self.latent.freed if self.latent else []
        return [
            f"The null model lets {listing(freed) or 'no item'} differ between groups. Effect sizes are not "
            "calibrated."
        ]
