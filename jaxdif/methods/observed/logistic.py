"""Binary items, by 1PL to 4PL regression on the score."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdif import limits
from jaxdif.aliases import Column, Frame, ItemLabels, Label
from jaxdif.core import logistic_models
from jaxdif.core.binary import Logistic
from jaxdif.core.estimators import Method, loss_of
from jaxdif.core.logistic_models import ParameterLayout, classical_start
from jaxdif.data import frames
from jaxdif.data.sample.cells import Cells
from jaxdif.data.sample.loading import load_sample
from jaxdif.errors import InputError, check_between, check_choice, check_int
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, by_item, check_options
from jaxdif.methods.observed.base import SAME_SCORE
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.irt_null import p_values
from jaxdif.methods.observed.irt_null.draws import check_null_draws
from jaxdif.methods.observed.irt_null.p_values import Null, NullModelName
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.regression import model as regression
from jaxdif.methods.observed.regression.model import NestedFits, RegressionModel, for_both
from jaxdif.methods.observed.regression.testing import RegressionTest
from jaxdif.results.base import Lazy
from jaxdif.results.curves.regression import LogisticCurves, RegressionCoefficients

LOGISTIC = Description(
    name="logistic",
    title="Logistic DIF",
    effect="Nagelkerke's ΔR²",
    explanation=(
        f"{SAME_SCORE}. A curve of the chance of a right answer is fitted for each group, and an "
        "item is flagged if the curves differ by more than chance."
    ),
)

_START_NAMES = ("b0", "b1", "c", "d", "b2", "b3", "c_dif", "d_dif")
_START_CELLS = 256
"""The most cells from which starting values are computed. They need no finer table."""


@observed_score_method(LOGISTIC)
def logistic(
    data: Frame,
    group: Column,
    *,
    model: str | Mapping[Label, str] = "2PL",
    method: Method = "ml",
    dif: str | Mapping[Label, str] = "all",
    shared: str | Mapping[Label, str] = "",
    test: Literal["lr", "wald", "f"] = "lr",
    se: Literal["model", "sandwich", "bootstrap"] = "model",
    prior: Literal["weak"] | None = None,
    start: ItemLabels = None,
    accelerate: bool = True,
    n_boot: int = 999,
    null: Null | None = None,
    null_model: NullModelName = "3PL",
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Test binary items for DIF by comparing the groups' logistic curves.

    Each group's curve is ``c + (d - c) * logistic(intercept + slope * x)`` in the matching score x.
    The ``effect`` is Nagelkerke's ΔR². The columns ``delta`` and ``delta_class`` give the size of
    uniform DIF on ETS's scale.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups.
    model
        ``"Rasch"``, ``"1PL"``, ``"2PL"``, ``"3PL"``, ``"4PL"``, or a variant such as ``"3PLcg"``,
        whose groups share c. It may differ by item.
    method
        The estimator: maximum likelihood, least squares, EM, or the parametrised link function.
    dif
        What to test: ``"all"`` differences, ``"both"`` (intercept and slope), ``"uniform"``,
        ``"nonuniform"``, or letters of ``"abcd"`` (slope, intercept, c, d). It may differ by item.
    shared
        Letters of the coefficients that the groups share in both models. It may differ by item.
    test
        The likelihood ratio, Wald or F test.
    se
        Where the standard errors come from.
    prior
        ``"weak"`` keeps estimates finite in small samples. It puts N(0, 2.5²) on each group's
        intercept and slope of the standardised score.
    start
        Starting values named as in ``coef()``: a dict for all items, or a dict or frame by item.
    accelerate
        Whether EM and PLF hand over to Newton's method after a few sweeps.
    n_boot
        The replicates of the bootstrap, or the draws of the null.
    null
        ``"irt"`` takes the p-values from draws of an IRT model without DIF. They then stay true in
        large samples whose groups differ in ability.
    null_model
        The IRT model that the null is drawn from.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``df``, ``p_value``, ``p_adjusted``, ``dif``,
        ``effect``, ``favors`` and ``status``, and the ``area`` between the curves. ``coef()`` and
        ``predict()`` give the curves, and ``contrasts()`` each focal group's effect.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> jaxdif.logistic(data, "gender", model="3PLcg", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Swaminathan and Rogers (1990), Journal of Educational Measurement 27, 361-370: the 2PL.
    - Drabinová and Martinková (2017), Journal of Educational Measurement 54, 498-517: guessing.
    - Hladká (2021), doctoral thesis, Charles University, chapter 1: the family of models.
    - Hladká, Martinková and Brabec (2025), Journal of Educational and Behavioral Statistics: the
      estimators.
    """
    options = check_options(LOGISTIC, keywords)
    procedure = regression.Procedure(
        method=check_choice("method", method, regression.ESTIMATOR_NAMES),
        accelerate=accelerate,
        test=check_choice("test", test, regression.TEST_NAMES),
        se=check_choice("se", se, ("model", "sandwich", "bootstrap")),
        n_boot=check_int("n_boot", n_boot, 2, limits.REPLICATES),
        seed=options.seed,
    )
    if check_choice("prior", prior, (None, "weak")) and (method == "nls" or test == "f"):
        raise InputError(
            'prior="weak" needs a likelihood: use method "ml", "em" or "plf", and test "lr" or '
            '"wald".'
        )
    if options.design_based and (test == "f" or se == "bootstrap"):
        raise InputError(
            'With weights or clusters, inference is design-based: use test "lr" or "wald", without '
            "the bootstrap."
        )
    if null is not None and (test, se) == ("wald", "bootstrap"):
        raise InputError(
            'null="irt" would need a bootstrap within each draw. Use se="model" or test="lr".'
        )
    calibration = p_values.requested(null, null_model, n_boot, options)

    sample = load_sample(data, group, options, "binary")
    if se == "bootstrap" or calibration is not None:
        check_null_draws(sample, n_boot, refitted=True)
    curves = _LogisticModel(
        _hypotheses(sample.names, model, dif, shared),
        method=method,
        weak_prior=prior is not None,
        starts=None if start is None else _given_starts(start, sample.names),
    )
    arguments = {
        "model": model,
        "method": method,
        "dif": dif,
        "shared": shared,
        "test": test,
        "se": se,
        "prior": prior,
        "start": start,
        "accelerate": accelerate,
        "n_boot": n_boot,
        "null": null,
    }
    models = model if isinstance(model, str) else "models by item"
    estimator = regression.ESTIMATOR_NAMES[method] + (" with a weak prior" if prior else "")
    title = f"Logistic DIF: {models} by {estimator}, {regression.TEST_NAMES[test]}"
    call = Call(LOGISTIC, arguments, options).described(title=title)
    return ObservedAnalysis(call, RegressionTest(curves, procedure), sample, calibration)


class _Hypotheses(NamedTuple):
    """The masks of (b0, b1, c, d) that each item estimates, shares among the groups, and tests."""

    free: Bool[np.ndarray, "items 4"]
    shared: Bool[np.ndarray, "items 4"]
    tested: Bool[np.ndarray, "items 4"]


def _hypotheses(
    names: list[Label], model: ItemLabels, dif: ItemLabels, shared: ItemLabels
) -> _Hypotheses:
    """Read the keywords ``model``, ``dif`` and ``shared``, each of which may differ by item."""
    free, shared_by_model = np.swapaxes(by_item("model", model, "2PL", names, _model), 0, 1)
    named, assumed_equal = np.swapaxes(by_item("dif", dif, "all", names, _dif), 0, 1)
    shared_by_user = by_item("shared", shared, "", names, lambda value: _letters("shared", value))
    all_shared = shared_by_model | assumed_equal | np.array(shared_by_user)
    tested = named & free & ~all_shared
    for name, has_test in zip(names, tested.any(axis=1).tolist()):
        if not has_test:
            raise InputError(
                f"Nothing to test in item {name!r}: its model fixes or shares every coefficient "
                "that dif names. Choose a larger model, or change dif or shared."
            )
    return _Hypotheses(free, all_shared, tested)


def _letters(what: str, value: Label, other_values: str = "") -> Bool[np.ndarray, " 4"]:
    if not isinstance(value, str) or set(value) - set(logistic_models.LETTERS):
        raise InputError(
            f"{what} must be {other_values}letters of 'abcd' (slope, intercept, lower and upper "
            f"asymptote), not {value!r}."
        )
    return logistic_models.mask(value)


def _model(name: Label) -> Bool[np.ndarray, "2 4"]:
    """Return the coefficients that a model estimates, and those that its groups share."""
    free, shared = logistic_models.MODELS[check_choice("model", name, logistic_models.MODELS)]
    return np.array([logistic_models.mask(free), logistic_models.mask(shared)])


def _dif(dif: Label) -> Bool[np.ndarray, "2 4"]:
    """Return the coefficients under test, and those that the test assumes equal."""
    if isinstance(dif, str) and dif in logistic_models.HYPOTHESES:
        tested, assumed = logistic_models.HYPOTHESES[dif]
        return np.array([logistic_models.mask(tested), logistic_models.mask(assumed)])
    named = _letters("dif", dif, "'all', 'both', 'uniform', 'nonuniform' or ")
    return np.array([named, logistic_models.mask("")])


def _given_starts(start: ItemLabels, names: list[Label]) -> Float[np.ndarray, "items 2 4"]:
    """Read ``start``: the reference's coefficients and the focal differences, NaN if not given."""
    if isinstance(start, pd.DataFrame):
        start = start.to_dict("index")
    if isinstance(start, Mapping) and all(isinstance(values, Mapping) for values in start.values()):
        return np.array(by_item("start", start, {}, names, _start_values))
    return np.array([_start_values(start)] * len(names))


def _start_values(values: Label) -> Float[np.ndarray, "2 4"]:
    if not isinstance(values, Mapping):
        raise InputError(
            f"start must be a dict such as {{'b1': 1.5, 'c': 0.2}}, or one by item, not {values!r}."
        )
    frames.names("parameter in start", list(values), _START_NAMES)
    given = np.full(len(_START_NAMES), np.nan)
    for place, name in enumerate(_START_NAMES):
        if name in values:
            given[place] = check_between(f"start[{name!r}]", values[name], -1e6, 1e6)
    c, d = given[2:4]
    if c < 0 or d > 1 or c >= d:
        raise InputError(f"start needs 0 <= c < d <= 1, not {dict(values)!r}.")
    return given.reshape(2, 4)


class _LogisticModel(RegressionModel):
    """The 1PL to 4PL curves, with each item's hypothesis and starting values."""

    def __init__(
        self,
        hypotheses: _Hypotheses,
        *,
        method: Method,
        weak_prior: bool,
        starts: Float[np.ndarray, "items 2 4"] | None,
    ) -> None:
        self.family = Logistic(loss_of(method))
        self.multimodal = bool(hypotheses.free[:, 2:].any())  # if any item has an asymptote
        self.curve_terms = int(hypotheses.free.sum(axis=1).min())
        self._hypotheses = hypotheses
        self._weak_prior = weak_prior
        self._given_starts = starts

    def layout(self, cells: Cells, scale: np.ndarray) -> ParameterLayout:
        shared = self._hypotheses.shared[cells.item]
        default = np.tile(logistic_models.LOGISTIC_DEFAULT, (len(cells), 1))
        default[:, 1] = scale  # the Rasch slope is 1 on the user's scale
        return ParameterLayout(
            free=for_both(self._hypotheses.free[cells.item]),
            shared=np.concatenate([shared, shared | self._hypotheses.tested[cells.item]]),
            default=for_both(default),
            present=for_both(cells.people > 0),
            lower=logistic_models.LOGISTIC_LOWER,
            upper=logistic_models.LOGISTIC_UPPER,
            offsets=logistic_models.LOGISTIC_OFFSETS,
        )

    def tested_trends(self) -> Bool[np.ndarray, "items 3"]:
        tested = self._hypotheses.tested
        return np.c_[tested[:, :2], tested[:, 2:].any(axis=1)]

    def prior_precision(self, size: int) -> np.ndarray:
        if self._weak_prior:
            return logistic_models.mask("ab") / regression.WEAK_PRIOR_SD**2
        return np.zeros(size)

    def start(self, fits: NestedFits) -> np.ndarray:
        layout = fits.layout
        people = fits.cells.people
        lower = np.where(layout.free, layout.lower, layout.default)[: fits.rows, None]
        upper = np.where(layout.free, layout.upper, layout.default)[: fits.rows, None]
        table = fits.regressions.coarse(_START_CELLS)
        by_stratum = classical_start(table.x, table.counts, lower, upper)
        booklet_share = people / np.maximum(people.sum(axis=1, keepdims=True), 1)
        classical = np.einsum("ibg,ibgk->igk", booklet_share, by_stratum.reshape(*people.shape, 4))
        if self._given_starts is None:
            return classical

        given = _on_solver_scale(self._given_starts[fits.cells.item], fits)
        completed = np.clip(np.where(np.isnan(given), classical, given), lower, upper)
        c_below_d = completed[..., 2:3] < completed[..., 3:]
        return np.where(c_below_d, completed, classical)

    def curves(
        self,
        coefficients: Lazy[RegressionCoefficients],
        covariance: Lazy[np.ndarray],
        present: np.ndarray,
    ) -> LogisticCurves:
        return LogisticCurves(coefficients, covariance, present)


def _on_solver_scale(
    given: Float[np.ndarray, "rows 2 4"], fits: NestedFits
) -> Float[np.ndarray, "rows groups 4"]:
    """Return each group's given starting values, as a curve in the standardised score."""
    reference = given[:, :1]
    difference = np.nan_to_num(given[:, 1:])
    is_focal = np.arange(fits.cells.people.shape[2]) > 0
    curves = reference + difference * is_focal[:, None]
    curves[..., 0] += np.nan_to_num(curves[..., 1]) * fits.center[:, None]
    curves[..., 1] *= fits.scale[:, None]
    return curves
