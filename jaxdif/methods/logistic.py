"""DIF in binary items by generalised logistic regression, 1PL to 4PL."""

from collections.abc import Hashable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.analysis import options
from jaxdif.analysis.by import score_based
from jaxdif.analysis.options import Shared, by_item
from jaxdif.analysis.scored import course as scored
from jaxdif.analysis.scored import irt_null
from jaxdif.analysis.scored.regression import TESTS, RegressionTest
from jaxdif.core import models, starts
from jaxdif.core.binary import Logistic
from jaxdif.core.models import ParameterLayout
from jaxdif.data import frames, streams
from jaxdif.data.cells import Cells
from jaxdif.errors import InputError, between, choice, whole
from jaxdif.estimation.regressions import Regressions
from jaxdif.results.regression import LogisticCurves

WEAK_PRIOR_SD = 2.5
ESTIMATORS = {
    "ml": "maximum likelihood",
    "nls": "least squares",
    "em": "EM",
    "plf": "parametrised link function",
}
_START_NAMES = ("b0", "b1", "c", "d", "b2", "b3", "c_dif", "d_dif")


@score_based
def logistic(
    data: Any,
    group: Any,
    *,
    model: str | Mapping[Any, str] = "2PL",
    method: str = "ml",
    dif: str | Mapping[Any, str] = "all",
    shared: str | Mapping[Any, str] = "",
    test: str = "lr",
    se: str = "model",
    prior: str | None = None,
    start: Any = None,
    accelerate: bool = True,
    n_boot: int = 999,
    null: str | None = None,
    null_model: str = "3PL",
    **keywords: Unpack[Shared],
) -> scored.Analysis:
    """Test binary items for DIF by comparing the groups' logistic curves.

    Each group's curve is ``c + (d - c) * logistic(intercept + slope * x)`` in the matching score x.

    Parameters
    ----------
    data
        A pandas or Polars DataFrame, or a 2-D array, with one row a person.
    group
        A column name or a vector, with two or more groups.
    model
        ``"Rasch"``, ``"1PL"``, ``"2PL"``, ``"3PL"``, ``"4PL"``, or a variant such as ``"3PLcg"``, whose
        groups share c. One name, or a dict by item.
    method
        ``"ml"``, ``"nls"`` (least squares), ``"em"`` or ``"plf"`` (parametrised link function).
    dif
        What to test: ``"all"`` differences, ``"both"`` (intercept and slope), ``"uniform"``,
        ``"nonuniform"``, or letters of ``"abcd"`` (slope, intercept, c, d). Or a dict by item.
    shared
        Letters of the coefficients that are equal across groups in both models. Or a dict by item.
    test
        ``"lr"``, ``"wald"`` or ``"f"``.
    se
        ``"model"``, ``"sandwich"`` or ``"bootstrap"``, the last with ``n_boot`` replicates.
    prior
        ``"weak"`` puts N(0, 2.5²) on each group's intercept and slope of the standardised score.
    start
        Starting values named as in ``coef()``: a dict for all items, or a dict or frame by item.
    accelerate
        Whether EM and PLF hand over to Newton's method after a few sweeps.
    null, null_model
        ``null="irt"`` takes p-values from ``n_boot`` draws of an IRT model without DIF (``null_model``). They then
        stay true in large samples whose groups differ in ability.
    **keywords
        The options of every test, such as ``items``, ``match``, ``anchor``, ``purify`` and ``adjust``.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> jaxdif.logistic(data, "gender", model="3PLcg", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']
    """
    chosen = options.checked("logistic", keywords)
    choice("method", method, ESTIMATORS)
    choice("test", test, TESTS)
    choice("se", se, ("model", "sandwich", "bootstrap"))
    choice("prior", prior, (None, "weak"))
    whole("n_boot", n_boot, 2, limits.REPLICATES)
    if prior and (method == "nls" or test == "f"):
        raise InputError(
            'prior="weak" needs a likelihood: use method "ml", "em" or "plf", and test "lr" or "wald".'
        )
    if chosen.design_based and (test == "f" or se == "bootstrap"):
        raise InputError(
            'With weights or clusters, inference is design-based: use test "lr" or "wald", without the bootstrap.'
        )
    arguments: dict[str, Any] = {
        "model": model,
        "method": method,
        "dif": dif,
        "shared": shared,
        "test": test,
        "se": se,
    }
    arguments |= {"prior": prior, "start": start, "accelerate": accelerate, "n_boot": n_boot}
    sample = streams.gather(data, group, chosen, "binary")
    tester = LogisticTest(sample.names, chosen.seed, arguments)
    if null is not None and (test, se) == ("wald", "bootstrap"):
        raise InputError(
            'null="irt" would need a bootstrap within each draw. Use se="model" or test="lr".'
        )
    return scored.Analysis(
        irt_null.attached(tester, chosen, null, null_model, n_boot), sample, chosen
    )


def _letters(what: str, value: Any, words: str = "") -> np.ndarray:
    if not isinstance(value, str) or set(value) - set(models.LETTERS):
        raise InputError(
            f"{what} must be {words}letters of 'abcd' (slope, intercept, lower and upper asymptote), not "
            f"{value!r}."
        )
    return models.mask(value)


def _model(name: Any) -> np.ndarray:
    return np.array(
        [models.mask(letters) for letters in models.MODELS[choice("model", name, models.MODELS)]]
    )


def _hypothesis(dif: Any) -> np.ndarray:
    """The coefficients under test, and those that the test assumes equal."""
    if isinstance(dif, str) and dif in models.HYPOTHESES:
        return np.array([models.mask(letters) for letters in models.HYPOTHESES[dif]])
    return np.array(
        [_letters("dif", dif, "'all', 'both', 'uniform', 'nonuniform' or "), models.mask("")]
    )


def _start_values(values: Any) -> np.ndarray:
    """Reference coefficients and focal differences, NaN where none is given."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"start must be a dict such as {{'b1': 1.5, 'c': 0.2}}, or one by item, not {values!r}."
        )
    frames.names("parameter in start", list(values), _START_NAMES)
    given = np.array(
        [
            between(f"start[{k!r}]", values[k], -1e6, 1e6) if k in values else np.nan
            for k in _START_NAMES
        ]
    )
    if given[2] < 0 or given[3] > 1 or given[2] >= given[3]:
        raise InputError(f"start needs 0 <= c < d <= 1, not {dict(values)!r}.")
    return given.reshape(2, 4)


def _starts(start: Any, names: list[Hashable]) -> np.ndarray:
    start = start.to_dict("index") if isinstance(start, pd.DataFrame) else start
    if isinstance(start, Mapping) and all(isinstance(values, Mapping) for values in start.values()):
        return np.array(by_item("start", start, {}, names, _start_values))
    return np.array([_start_values(start)] * len(names))


class LogisticTest(RegressionTest):
    name = "logistic"

    def __init__(self, names: list[Hashable], seed: int, arguments: dict[str, Any]) -> None:
        self.arguments, self.seed = arguments, seed
        self.method, self.statistic, self.se = (
            arguments["method"],
            arguments["test"],
            arguments["se"],
        )
        self.accelerate, self.n_boot = arguments["accelerate"], arguments["n_boot"]
        self.family = Logistic("nls" if self.method == "nls" else "ml")
        self.free, common = np.stack(
            by_item("model", arguments["model"], "2PL", names, _model), axis=1
        )
        tested, assumed = np.stack(
            by_item("dif", arguments["dif"], "all", names, _hypothesis), axis=1
        )
        shared = by_item(
            "shared", arguments["shared"], "", names, lambda value: _letters("shared", value)
        )
        self.shared = common | assumed | np.array(shared)
        self.tested = tested & self.free & ~self.shared
        if not self.tested.any(axis=1).all():
            name = names[np.argmin(self.tested.any(axis=1))]
            raise InputError(
                f"Nothing to test in item {name!r}: its model fixes or shares every coefficient that dif "
                "names. Choose a larger model, or change dif or shared."
            )
        self.multimodal = bool(self.free[:, 2:].any())
        self.given = None if arguments["start"] is None else _starts(arguments["start"], names)
        model = arguments["model"] if isinstance(arguments["model"], str) else "models by item"
        prior = " with a weak prior" if arguments["prior"] else ""
        self.title = (
            f"Logistic DIF: {model} by {ESTIMATORS[self.method]}{prior}, {TESTS[self.statistic]}"
        )

    def models(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        shared = self.shared[cells.item]
        default = np.tile(models.LOGISTIC_DEFAULT, (2 * len(cells), 1))
        default[:, 1] = np.tile(scale, 2)  # the Rasch slope is 1 on the user's scale
        return ParameterLayout(
            free=np.tile(self.free[cells.item], (2, 1)),
            shared=np.concatenate([shared, shared | self.tested[cells.item]]),
            default=default,
            present=np.tile(cells.people > 0, (2, 1, 1)),
            lower=models.LOGISTIC_LOWER,
            upper=models.LOGISTIC_UPPER,
            offsets=2,
        )

    def precision(self, size: int) -> np.ndarray:
        return models.mask("ab") / WEAK_PRIOR_SD**2 if self.arguments["prior"] else np.zeros(size)

    def start(
        self, fits: Regressions, center: np.ndarray, scale: np.ndarray, cells: Cells
    ) -> np.ndarray:
        rows, model = len(cells), fits.layout
        lower, upper = (
            np.where(model.free, b, model.default)[:rows, None] for b in (model.lower, model.upper)
        )
        table = fits.coarse(256)
        strata = starts.classical(table.x, table.counts, lower, upper).reshape(
            *cells.people.shape, 4
        )
        share = cells.people / np.maximum(cells.people.sum(axis=1, keepdims=True), 1)
        first = np.einsum("ibg,ibgk->igk", share, strata)
        if self.given is not None:
            base, difference = self.given[cells.item].swapaxes(0, 1)[:, :, None]
            given = base + np.nan_to_num(difference) * (np.arange(first.shape[1]) > 0)[:, None]
            given[..., 0] += np.nan_to_num(given[..., 1]) * center[:, None]
            given[..., 1] *= scale[:, None]
            given = np.clip(np.where(np.isnan(given), first, given), lower, upper)
            first = np.where(given[..., 2:3] < given[..., 3:], given, first)
        return np.tile(first, (2, 1, 1))

    def curves(self, **fields: Any) -> LogisticCurves:
        return LogisticCurves(**fields)
