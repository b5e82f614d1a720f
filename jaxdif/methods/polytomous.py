"""DIF in ordinal items, and differential distractor functioning in nominal ones."""

from typing import Any, Unpack

import numpy as np

from jaxdif.analysis import options
from jaxdif.analysis.by import score_based
from jaxdif.analysis.options import Shared, Unkeyed
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored import course as scored
from jaxdif.analysis.scored.regression import TESTS, RegressionTest
from jaxdif.core import polytomous
from jaxdif.core.models import HYPOTHESES, ParameterLayout, mask
from jaxdif.core.polytomous import NEVER
from jaxdif.data import streams
from jaxdif.data.cells import Cells
from jaxdif.data.matching import Matching
from jaxdif.errors import InputError, choice, listing
from jaxdif.estimation.regressions import Regressions
from jaxdif.results.curves import Curves
from jaxdif.results.polytomous import NominalCurves, OrdinalCurves

_RARE = 5


@score_based
def ordinal(
    data: Any,
    group: Any,
    *,
    model: str = "adjacent",
    dif: str = "both",
    test: str = "lr",
    **keywords: Unpack[Shared],
) -> scored.Analysis:
    """Test ordinal items for DIF by regression on the score.

    Each step between categories has its own intercept. The slope and the groups' differences are common to them.

    Parameters
    ----------
    data, group
        As in `logistic`. Items are numbers, which are also their points, or ordered pandas Categoricals.
    model
        ``"adjacent"`` for log P(k) / P(k - 1), or ``"cumulative"`` for logit P(k or more).
    dif
        ``"both"``, ``"uniform"`` or ``"nonuniform"``.
    test
        ``"lr"`` or ``"wald"``.
    **keywords
        The options of every test.

    Examples
    --------
    >>> import jaxdif
    >>> survey = jaxdif.read("examples/survey.csv")
    >>> jaxdif.ordinal(survey, "language", exclude="age", purify=True, adjust="bh").flagged
    ['Q2']
    """
    chosen = options.checked("ordinal", keywords)
    method = OrdinalTest(
        {"model": choice("model", model, ("adjacent", "cumulative")), "dif": dif, "test": test}
    )
    return scored.Analysis(method, streams.gather(data, group, chosen, "ordinal"), chosen)


@score_based
def nominal(
    data: Any,
    group: Any,
    *,
    key: Any,
    dif: str = "both",
    test: str = "lr",
    **keywords: Unpack[Unkeyed],
) -> scored.Analysis:
    """Test whether equally able people of different groups choose each item's options alike.

    Every distractor's log odds against the key is linear in the number of keyed answers. The column
    ``distractor`` names the one that differs most, and the result's ``distractors()`` tests each.

    Parameters
    ----------
    data, group
        As in `logistic`. Items hold the options chosen; an empty string counts as an option.
    key
        The right answers: a dict or Series by item, a list in item order, or a frame with ``item`` and ``key``.
    dif, test
        As in `ordinal`.
    **keywords
        The options of every test.

    Examples
    --------
    >>> import jaxdif
    >>> answers, key = jaxdif.read("examples/choices.csv"), jaxdif.read("examples/key.csv")
    >>> jaxdif.nominal(answers, "gender", key=key, adjust="bh").tidy().query("dif")["distractor"].to_dict()
    {'Item4': 'B'}
    """
    if key is None:
        raise InputError("nominal needs key, the right answer of each item.")
    chosen = options.checked("nominal", {**keywords, "key": key}, refuse=("cut",))
    method, people = (
        NominalTest({"dif": dif, "test": test}),
        streams.gather(data, group, chosen, "nominal"),
    )
    method.categories = [item.categories for item in people.items]
    return scored.Analysis(method, people, chosen)


class _PolytomousTest(RegressionTest):
    def __init__(self, arguments: dict[str, Any]) -> None:
        self.arguments, self.statistic = (
            arguments,
            choice("test", arguments["test"], ("lr", "wald")),
        )
        tested, assumed = (
            mask(letters)[:2] for letters in HYPOTHESES[choice("dif", arguments["dif"], HYPOTHESES)]
        )
        self.shared = np.array([assumed, assumed | tested])
        """Whether the full and the null model share their intercepts, and their slopes."""

    def _models(
        self, cells: Cells, free: np.ndarray, shared: np.ndarray, default: np.ndarray, **rest: Any
    ) -> ParameterLayout:
        free, default = (
            np.tile(np.broadcast_to(array, free.shape), (2, 1)) for array in (free, default)
        )
        bounds = {"lower": np.full(free.shape[1], -np.inf), "upper": np.full(free.shape[1], np.inf)}
        return ParameterLayout(
            free,
            shared.repeat(len(cells), axis=0),
            default,
            np.tile(cells.people > 0, (2, 1, 1)),
            **bounds | rest,
        )

    def remarks(
        self, cells: Cells, fits: Regressions, curves: np.ndarray, probabilities: np.ndarray
    ) -> Outcome:
        totals = np.einsum("ibgck->igk", cells.counts)
        scarce = (
            (totals < _RARE)
            & (cells.people.sum(axis=1) > 0)[..., None]
            & ~np.isnan(cells.points)[:, None]
        )
        return {"rare_categories": scarce.any(axis=1).sum(axis=1)}

    def notes(self, outcome: Outcome, matching: Matching) -> list[str]:
        rare = [
            name
            for name, count in zip(matching.sample.names, outcome["rare_categories"])
            if count > 0
        ]
        note = (
            f"Some category is rare (under {_RARE} answers) or absent in a group for {listing(rare)}. Such "
            "categories are kept, and counted in rare_categories; merging them makes the test more "
            "reliable."
        )
        return [note] if rare else []


class OrdinalTest(_PolytomousTest):
    name = "ordinal"

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.adjacent = arguments["model"] == "adjacent"
        self.family = polytomous.Multinomial() if self.adjacent else polytomous.Cumulative()
        self.title = f"Ordinal DIF: {arguments['model']} logits, {TESTS[self.statistic]}"

    def models(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        size = cells.points.shape[1]
        later = np.arange(size) > 1
        shared = np.c_[self.shared, np.ones((2, size - 2), bool)]
        upper = np.where(later & (not self.adjacent), 0, np.inf)
        basis = polytomous.ordinal_basis(size - 1, self.adjacent)
        return self._models(
            cells,
            ~np.isnan(cells.points),
            shared,
            NEVER * later,
            upper=upper,
            offsets=2,
            basis=basis,
        )

    def start(
        self, fits: Regressions, center: np.ndarray, scale: np.ndarray, cells: Cells
    ) -> np.ndarray:
        totals = np.einsum("isck->ik", fits.counts) + 0.5
        higher = totals[:, ::-1].cumsum(axis=1)[:, ::-1]
        logits = np.log(
            totals[:, 1:] / totals[:, :-1]
            if self.adjacent
            else higher[:, 1:] / (higher[:, :1] - higher[:, 1:])
        )
        return np.tile(np.insert(np.diff(logits, prepend=0), 1, 0, axis=1), (2, 1))[:, None]

    def curves(self, **fields: Any) -> Curves:
        return OrdinalCurves(**fields, adjacent=self.adjacent)


class NominalTest(_PolytomousTest):
    name = "nominal"
    family = polytomous.Multinomial()
    categories: list[list[Any]]

    def __init__(self, arguments: dict[str, Any]) -> None:
        super().__init__(arguments)
        self.title = (
            f"Nominal DIF (distractor functioning): multinomial logits, {TESTS[self.statistic]}"
        )

    def slopes(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(size // 2), np.arange(size // 2, size)

    def models(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        chosen = np.einsum("ibgck->ik", cells.counts)[:, 1:] > 0
        steps = chosen.shape[1]
        default = np.repeat([NEVER, 0], steps)
        return self._models(
            cells, np.tile(chosen, 2), self.shared.repeat(steps, axis=1), default, offsets=2 * steps
        )

    def start(
        self, fits: Regressions, center: np.ndarray, scale: np.ndarray, cells: Cells
    ) -> np.ndarray:
        logs = np.log(np.einsum("isck->ik", fits.counts) + 0.5)
        return np.tile(np.c_[logs[:, 1:] - logs[:, :1], 0 * logs[:, 1:]], (2, 1))[:, None]

    def remarks(
        self, cells: Cells, fits: Regressions, curves: np.ndarray, probabilities: np.ndarray
    ) -> Outcome:
        groups = cells.x.shape[2]
        reference = self.family.probabilities(curves[:, ::groups].repeat(groups, axis=1), fits.x)
        gaps = np.einsum(
            "isck,isc->ik", np.abs(probabilities - reference), fits.counts.sum(axis=-1)
        )
        most = 1 + np.where(np.isnan(cells.points), -1, gaps)[:, 1:].argmax(axis=1)
        named = np.fromiter((self.categories[item][k] for item, k in zip(cells.item, most)), object)
        return super().remarks(cells, fits, curves, probabilities) | {"distractor": named}

    def curves(self, **fields: Any) -> Curves:
        return NominalCurves(**fields, tested=~self.shared[0] & self.shared[1])
