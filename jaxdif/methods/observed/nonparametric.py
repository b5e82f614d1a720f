"""Binary items, by comparing kernel-smoothed curves. It also takes --adjust max."""

from typing import Literal, Unpack

import numpy as np

from jaxdif import limits
from jaxdif.aliases import Column, Frame
from jaxdif.core.kernel import KERNELS
from jaxdif.data.sample.loading import load_sample
from jaxdif.errors import InputError, check_between, check_choice, check_int
from jaxdif.methods._shared.options import (
    Call,
    Description,
    SharedKeywords,
    check_options,
    random_streams,
)
from jaxdif.methods.observed.base import SAME_SCORE
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.irt_null import p_values
from jaxdif.methods.observed.irt_null.draws import check_null_draws
from jaxdif.methods.observed.irt_null.p_values import Null, NullModelName
from jaxdif.methods.observed.kernel.pairs import KernelSettings, WeightFunction
from jaxdif.methods.observed.kernel.testing import KernelTest
from jaxdif.methods.observed.pipeline import ObservedAnalysis

NONPARAMETRIC = Description(
    name="nonparametric",
    title="Nonparametric DIF",
    effect="area between the curves, over the focal group",
    explanation=(
        f"{SAME_SCORE}. Each group's share of right answers is smoothed without assuming a shape, "
        "and an item is flagged if the curves differ by more than chance."
    ),
    refuses=("weights", "cluster", "booklet"),
    adjustments=("max",),
)


@observed_score_method(NONPARAMETRIC)
def nonparametric(
    data: Frame,
    group: Column,
    *,
    weighting: Literal["estimated", "fixed"] | WeightFunction = "estimated",
    n_boot: int = 999,
    bootstrap: Literal["bernoulli", "mammen"] = "bernoulli",
    kernel: Literal["epanechnikov", "uniform", "gaussian"] = "epanechnikov",
    bandwidth: float | None = None,
    variance: Literal["binary", "residual"] = "binary",
    bins: int = 512,
    null: Null | None = None,
    null_model: NullModelName = "3PL",
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Test binary items for DIF of any shape, by comparing the groups' smoothed curves.

    Each focal group is compared with the reference. ``adjust`` also takes ``"max"``, which controls
    the family-wise error by the replicates.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups.
    weighting
        How the gap between the curves is weighted. ``"estimated"`` optimal weights find crossing
        curves too, and are tested by the bootstrap. ``"fixed"`` (equal) weights, or in Python a
        function of an array of matching values, are tested by the normal distribution.
    n_boot
        The replicates of the bootstrap, or the draws of the null.
    bootstrap
        How the replicates are drawn.
    kernel
        The kernel of the smoother.
    bandwidth
        The kernel's half-width, as a share of the group. Default: n^(-7/24) of the reference group.
    variance
        For the normal test: ``"binary"`` is m (1 - m), and ``"residual"`` the squared residuals.
    bins
        A matching variable with more distinct values is cut into this many ranges.
    null
        ``"irt"`` takes the p-values from draws of an IRT model without DIF. They then stay true in
        large samples whose groups differ in ability.
    null_model
        The IRT model that the null is drawn from.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``p_value``, ``p_adjusted``, ``dif``, ``favors``, the
        area between the curves as ``effect``, and the Monte Carlo error ``p_error`` of a drawn
        p-value. ``predict()`` gives the smoothed curves.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> jaxdif.nonparametric(data, "gender", purify=True, adjust="max").flagged
    ['Item3', 'Item8']

    References
    ----------
    - Hladká (2021), doctoral thesis, Charles University, chapter 3.
    - Srihera and Stute (2010), Journal of Multivariate Analysis 101, 2039-2059: the statistic.
    """
    options = check_options(NONPARAMETRIC, keywords)
    if not callable(weighting):
        check_choice("weighting", weighting, ("estimated", "fixed"))
    if options.adjust == "max" and weighting != "estimated" and null is None:
        raise InputError(
            'adjust="max" needs bootstrap replicates, so weighting="estimated". Or use '
            'adjust="holm".'
        )
    n_boot = check_int("n_boot", n_boot, 1, limits.REPLICATES)
    check_choice("bootstrap", bootstrap, ("bernoulli", "mammen"))
    check_choice("kernel", kernel, KERNELS)
    if bandwidth is not None:
        bandwidth = check_between("bandwidth", bandwidth, 0, np.inf)
    check_choice("variance", variance, ("binary", "residual"))
    bins = check_int("bins", bins, 16, 2048)
    calibration = p_values.requested(null, null_model, n_boot, options)

    sample = load_sample(data, group, options, "binary")
    if calibration is not None:
        check_null_draws(sample, n_boot, refitted=True)
    settings = KernelSettings(
        weighting=weighting,
        n_boot=n_boot,
        bootstrap=bootstrap,
        kernel=kernel,
        bandwidth=bandwidth,
        variance=variance,
        calibrated=calibration is not None,
        seed=options.seed,
        streams=random_streams(sample.names),
    )
    arguments = {
        "weighting": weighting,
        "n_boot": n_boot,
        "bootstrap": bootstrap,
        "kernel": kernel,
        "bandwidth": bandwidth,
        "variance": variance,
        "bins": bins,
        "null": null,
    }
    weights = "given weights"
    if settings.estimates_weights:
        weights = f"estimated weights, {n_boot:,} replicates"
    title = f"Nonparametric DIF: {kernel.title()} kernel, {weights}"
    call = Call(NONPARAMETRIC, arguments, options).described(title=title)
    test = KernelTest(settings, bins, sample.groups.names, options)
    return ObservedAnalysis(call, test, sample, calibration)
