"""Estimate IRT item parameters, and the groups' means and SDs."""

from typing import Unpack

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.latent import calibration
from jaxdif.analysis.latent.fixed import read_bank
from jaxdif.analysis.latent.unfinished import PendingFit
from jaxdif.data.sample.loading import load_answers
from jaxdif.methods._shared.latent_sample import NO_SCORE, LatentDIF
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.results.calibration import Calibration

CALIBRATE = Description(
    name="calibrate",
    title="IRT calibration",
    explanation=(
        "It estimates how hard each item is (b), and how sharply it separates more able from less "
        "able people (a)."
    ),
    refuses=(*NO_SCORE, "purify", "adjust", "alpha"),
)


@method(CALIBRATE)
def calibrate(
    data: Frame,
    group: Column = None,
    *,
    model: Models = "2PL",
    trait: TraitName = "normal",
    dif: LatentDIF = "both",
    covariates: Column = None,
    fixed: Calibration | Frame = None,
    **keywords: Unpack[SharedKeywords],
) -> PendingFit[Calibration]:
    """Estimate item parameters and the groups' traits by marginal maximum likelihood.

    The reference group's trait is standard normal, unless the Rasch model frees its SD or ``fixed``
    sets the scale. The groups share the items in ``anchor``, which by default are all.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, if there are groups.
    model
        One for all items, or a dict by item. For binary items: Rasch, 1PL, 2PL, 3PL or 4PL. For
        ratings: GRM, GPCM, or PCM with one slope. ``"auto"``, also for items that a dict leaves
        out, chooses between the 2PL and the 3PL, and between the GRM and the GPCM.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    dif
        What the items outside ``anchor`` have of their own in each group: ``"both"`` slopes and
        intercepts, or only ``"uniform"`` intercepts.
    covariates
        Numeric columns on which the trait's mean depends linearly.
    fixed
        Known parameters of some or all items: a `Calibration`, or a frame laid out as its
        ``tidy()``, with ``a`` and ``b`` (or ``d``), for ordinal items ``b1``, ``b2``, ..., and
        optionally ``c`` and ``u``. Known items can score even a single person.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> fit = jaxdif.calibrate(data, "gender")
    >>> fit.tidy().columns[:3].tolist()
    ['a', 'b', 'd']
    >>> jaxdif.logistic(data, "gender", match=fit.eap, adjust="bh").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Bock and Aitkin (1981), Psychometrika 46, 443-459: the estimator.
    - Samejima (1969), Psychometrika 34, Supplement 1: the GRM.
    - Muraki (1992), Applied Psychological Measurement 16, 159-176: the GPCM.
    """
    options = check_options(CALIBRATE, keywords)
    wanted = ModelSpec(model, trait)
    known = None if fixed is None else read_bank(fixed, wanted)
    gathered = load_answers(data, group, wanted.kind, options, covariates=covariates, grouped=False)
    covariate_names = None if gathered.covariates is None else gathered.covariates.columns.tolist()
    arguments = wanted.arguments | {"dif": dif, "covariates": covariate_names}
    call = Call(CALIBRATE, arguments, options)
    return calibration._set_up(call, gathered, wanted, dif, known)
