"""Binary items, by 1PL to 4PL regression on the score."""

from collections.abc import Mapping
from typing import Literal, Unpack

from jaxdif import limits
from jaxdif.aliases import Column, Frame, ItemLabels, Label
from jaxdif.analysis.scored import irt_null
from jaxdif.analysis.scored.base import SAME_SCORE
from jaxdif.analysis.scored.course import ObservedAnalysis
from jaxdif.analysis.scored.draws import check_null_draws
from jaxdif.analysis.scored.irt_null import Null, NullModelName
from jaxdif.analysis.scored.regression.logistic import LogisticModel, given_starts, hypotheses
from jaxdif.analysis.scored.regression.model import (
    ESTIMATOR_NAMES,
    TEST_NAMES,
    Procedure,
)
from jaxdif.analysis.scored.regression.testing import RegressionTest
from jaxdif.core.estimators import Method
from jaxdif.data.sample.loading import load_sample
from jaxdif.errors import InputError, check_choice, check_int
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import observed_score_method

LOGISTIC = Description(
    name="logistic",
    title="Logistic DIF",
    effect="Nagelkerke's ΔR²",
    explanation=(
        f"{SAME_SCORE}. A curve of the chance of a right answer is fitted for each group, and an "
        "item is flagged if the curves differ by more than chance."
    ),
)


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
        That model.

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
    procedure = Procedure(
        method=check_choice("method", method, ESTIMATOR_NAMES),
        accelerate=accelerate,
        test=check_choice("test", test, TEST_NAMES),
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
    calibration = irt_null.requested(null, null_model, n_boot, options)

    sample = load_sample(data, group, options, "binary")
    if se == "bootstrap" or calibration is not None:
        check_null_draws(sample, n_boot, refitted=True)
    curves = LogisticModel(
        hypotheses(sample.names, model, dif, shared),
        method=method,
        weak_prior=prior is not None,
        starts=None if start is None else given_starts(start, sample.names),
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
    estimator = ESTIMATOR_NAMES[method] + (" with a weak prior" if prior else "")
    title = f"Logistic DIF: {models} by {estimator}, {TEST_NAMES[test]}"
    call = Call(LOGISTIC, arguments, options).described(title=title)
    return ObservedAnalysis(call, RegressionTest(curves, procedure), sample, calibration)
