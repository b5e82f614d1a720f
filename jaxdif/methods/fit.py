"""The 4PL model with any covariates, as in 'score * gender + age'."""

from typing import Literal, Unpack

from jaxdif.aliases import Frame
from jaxdif.analysis import covariates
from jaxdif.analysis.covariates import _FormulaModel
from jaxdif.analysis.scored.regression.model import ESTIMATOR_NAMES, Procedure
from jaxdif.core.estimators import Method
from jaxdif.data import frames
from jaxdif.errors import InputError, check_between, check_choice
from jaxdif.estimation.covariates import Asymptotes
from jaxdif.methods._shared import public
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.results.fit import FitResult

FIT = Description(
    name="fit",
    title="Covariate model",
    explanation=(
        "It describes the chance of a right answer to each item by the variables of a formula."
    ),
    refuses=(
        "reference",
        "focal",
        "min_group",
        "booklet",
        "purify",
        "include_tested",
        "adjust",
        "alpha",
    ),
)

_ESTIMATED_ASYMPTOTES = {"4PL": "cd", "3PL": "c", "3PLc": "c", "3PLd": "d", "2PL": ""}


@public.method(FIT)
def fit(
    data: Frame,
    formula: str,
    *,
    asymptotes: str | None = "1",
    model: Literal["4PL", "3PL", "3PLc", "3PLd", "2PL"] = "4PL",
    c: float | None = None,
    d: float | None = None,
    method: Method = "ml",
    se: Literal["model", "sandwich"] = "model",
    prior: Literal["weak"] | None = None,
    accelerate: bool = True,
    **keywords: Unpack[SharedKeywords],
) -> FitResult:
    """Fit P(y = 1) = c + (d - c) * logistic(logit) to every item, with covariates in all three.

    For every person, 0 <= c < d <= 1.

    Parameters
    ----------
    data
        A frame with the binary items and the covariates.
    formula
        The logit, as in ``"score * gender + age"``. Unless the data have such a column, ``score``
        is the matching score that ``match`` and ``anchor`` describe. With ``match="theta"`` it is
        the trait, estimated from the anchors.
    asymptotes
        The formula of both asymptotes. ``"0"`` or None fixes them at 0 and 1, which is logistic
        regression.
    model
        Which asymptotes are estimated: both (``"4PL"``), c (``"3PL"``), d (``"3PLd"``) or none.
    c
        A value to fix the lower asymptote at.
    d
        A value to fix the upper asymptote at.
    method
        The estimator: maximum likelihood, least squares, EM, or the parametrised link function.
    se
        Where the standard errors come from.
    prior
        ``"weak"`` keeps estimates finite in small samples.
    accelerate
        Whether EM and PLF hand over to Newton's method after a few sweeps.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> full = jaxdif.fit(data, "score * gender", asymptotes="gender", model="3PL")
    >>> full.test(jaxdif.fit(data, "score", model="3PL", exclude="gender"), adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Hladká, Martinková and Brabec (2025), Journal of Educational and Behavioral Statistics.
    """
    options = check_options(FIT, keywords)
    if options.score == "rest":
        raise InputError(
            'fit uses one score for all items, so not match="rest". Give anchor items instead.'
        )
    estimated = ""
    if asymptotes not in (None, "0"):
        estimated = _ESTIMATED_ASYMPTOTES[check_choice("model", model, _ESTIMATED_ASYMPTOTES)]
    known = Asymptotes(c=_known("c", c, estimated, 0.0), d=_known("d", d, estimated, 1.0))
    if known.lowest >= known.highest:
        raise InputError("The lower asymptote c must be below the upper one, d.")
    procedure = Procedure(
        method=check_choice("method", method, ESTIMATOR_NAMES),
        accelerate=accelerate,
        se=check_choice("se", se, ("model", "sandwich")),
    )
    if check_choice("prior", prior, (None, "weak")) and method == "nls":
        raise InputError('prior="weak" needs a likelihood: use method "ml", "em" or "plf".')

    title = f"Covariate model: {formula}"
    of_asymptotes = "1"
    if any(known.estimated):
        of_asymptotes = asymptotes or "1"
        title += f"; asymptotes: {of_asymptotes}"
    title += f"; by {ESTIMATOR_NAMES[method]}"
    arguments = {
        "formula": formula,
        "asymptotes": asymptotes,
        "model": model,
        "c": known.c,
        "d": known.d,
        "accelerate": accelerate,
        "method": method,
        "se": se,
        "prior": prior,
    }
    call = Call(FIT, arguments, options).described(title=title)
    curves = _FormulaModel(formula, of_asymptotes, known, weak_prior=prior is not None)
    return covariates._fit_formula(call, frames.as_frame(data), curves, procedure)


def _known(letter: str, given: float | None, estimated: str, absent: float) -> float | None:
    """An asymptote's value: as given, None if it is estimated, or else that of the 2PL."""
    if given is not None:
        return check_between(letter, given, -1e-12, 1 + 1e-12)
    return None if letter in estimated else absent
