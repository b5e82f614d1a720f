"""Link separately calibrated scales, with linking errors: groups, a chain of waves, or a trend."""

from collections.abc import Mapping, Sequence
from typing import Literal, Unpack

from jaxdif.aliases import Frame, Label
from jaxdif.errors import InputError
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.linking.pipeline import LinkOptions, link_calibrations
from jaxdif.methods.linking.result import LinkResult

Parameters = Calibration | Frame
Several = Sequence[Parameters] | Mapping[Label, Parameters]
LinkMethodName = Literal[
    "log_mean_mean",
    "mean_mean",
    "mean_sigma",
    "robust",
    "haebara",
    "robust_haebara",
    "stocking_lord",
    "fixed",
    "concurrent",
]
LinkError = Literal["bosw", "osw", "esw", "jackknife"]


def link(
    reference: Parameters,
    focal: Parameters | Several,
    *,
    method: LinkMethodName = "log_mean_mean",
    error: LinkError = "bosw",
    **keywords: Unpack[LinkOptions],
) -> LinkResult:
    """Estimate each focal group's mean and SD on the reference scale, with their errors.

    Parameters
    ----------
    reference, focal
        Separate calibrations: results of `calibrate`, or frames indexed by item with the columns
        ``a`` and ``b``, and optionally ``c``, ``se_a``, ``se_b`` and ``cov_ab``. Without ``a``,
        only the means are linked. ``focal`` may be a list or a dict of several. Items are matched
        by name. Of a calibration with several groups, its reference group is linked.
    method
        ``"log_mean_mean"``, ``"mean_mean"``, ``"mean_sigma"``, ``"robust"`` (Lp), ``"haebara"``,
        ``"robust_haebara"``, ``"stocking_lord"``, or the weighted least squares forms of
        ``"fixed"``-parameter and ``"concurrent"`` calibration.
    error
        The linking error: the observed sandwich with (``"bosw"``) or without (``"osw"``) its bias
        correction, the expected sandwich ``"esw"``, or the ``"jackknife"``.

    Returns
    -------
    LinkResult
        ``tidy()`` has the rows ``mean`` and ``sd``, by group if there are several, with
        ``estimate``, ``linking_error``, ``standard_error`` and ``total_error``. ``parameters()``
        has the linked ``a`` and ``b`` and their drift. ``proportion()``, ``percentile()`` and
        ``derive()`` give functions of the mean and SD, with the same errors.

    Other Parameters
    ----------------
    testlets
        A column, or a mapping from item to testlet. Testlets are then the independent units.
    correct
        Take the parameters' sampling error out of the linking error. Default: True.
    power
        The exponent p of the robust Lp loss. Default: 1.
    scale
        Curves are compared on the scale of the ``"reference"`` (default), of the ``"focal"`` group,
        or on ``"both"``.
    theta, theta_weights
        The points at which they are compared. Default: 61 from -4 to 4, with normal weights. Given
        points default to equal weights.
    joint
        Link all groups at once, so that items which the reference lacks count too. It is for
        ``"log_mean_mean"``.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> parts = data.groupby("gender")
    >>> women, men = (jaxdif.calibrate(part, exclude="gender") for _, part in parts)
    >>> jaxdif.link(women, men, correct=False).tidy().index.tolist()
    ['mean', 'sd']

    References
    ----------
    - Robitzsch (2023), Linking error in the 2PL model, J 6, 58-84: the linking errors.
    - Haebara (1980), Japanese Psychological Research 22, 144-149.
    - Stocking and Lord (1983), Applied Psychological Measurement 7, 201-210.
    """
    others = {"focal": focal}
    if isinstance(focal, Mapping | list | tuple):
        others = _named(focal, "focal")
    if "reference" in others:
        raise InputError('The name "reference" is taken. Give the focal groups other names.')
    parents = (0,) * len(others)
    return link_calibrations(
        "link", {"reference": reference, **others}, parents, method, error, keywords
    )


def link_chain(
    waves: Several,
    *,
    method: LinkMethodName = "log_mean_mean",
    error: LinkError = "bosw",
    **keywords: Unpack[LinkOptions],
) -> LinkResult:
    """Link each wave to the one before, and give every wave's mean and SD on the first's scale.

    ``waves`` is a list or a dict of calibrations in their order. The other arguments are those of
    `link`.

    Returns
    -------
    LinkResult
        ``tidy()`` has the ``mean`` and ``sd`` of each later wave, with the columns of `link`. A
        list's waves are named "wave1", "wave2" and so on.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> first = pd.DataFrame({"a": [1.0, 1.2, 0.8, 1.5], "b": [-1.0, 0.0, 0.5, 1.0]})
    >>> waves = [first, first.assign(b=first["b"] - 0.2), first.assign(b=first["b"] - 0.5)]
    >>> jaxdif.link_chain(waves).tidy("wave3")["estimate"].round(6).tolist()
    [0.5, 1.0]

    References
    ----------
    - Robitzsch (2023), Linking error in the 2PL model, J 6, 58-84.
    """
    if not isinstance(waves, Mapping | list | tuple):
        raise InputError(
            "link_chain takes a list or a dict of calibrations, in the order of the waves."
        )
    parents = tuple(range(len(waves) - 1))
    return link_calibrations("link_chain", _named(waves, "wave"), parents, method, error, keywords)


def link_trend(
    international1: Parameters,
    international2: Parameters,
    national1: Parameters,
    national2: Parameters,
    *,
    method: LinkMethodName = "log_mean_mean",
    error: LinkError = "bosw",
    **keywords: Unpack[LinkOptions],
) -> LinkResult:
    """Estimate the change in a country's mean and SD between two assessments.

    Each national calibration is linked to its time's international one, and those to each other.
    The other arguments are those of `link`.

    Returns
    -------
    LinkResult
        ``tidy()`` has the change in ``mean`` and ``sd`` on the first international scale, with the
        columns of `link`. ``components()`` splits the items' variance into ``dif``, ``drift`` and
        ``interaction``.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> world = pd.DataFrame({"a": [1.0, 1.2, 0.8, 1.5], "b": [-1.0, 0.0, 0.5, 1.0]})
    >>> before, after = (world.assign(b=world["b"] - mean) for mean in (0.1, 0.4))
    >>> float(jaxdif.link_trend(world, world, before, after).tidy()["estimate"]["mean"].round(6))
    0.3

    References
    ----------
    - Robitzsch (2023), Linking error in the 2PL model, J 6, 58-84.
    """
    scales = {
        "international1": international1,
        "national1": national1,
        "international2": international2,
        "national2": national2,
    }
    return link_calibrations("link_trend", scales, (0, 0, 2), method, error, keywords)


def _named(scales: Several, stem: str) -> dict[Label, Parameters]:
    if isinstance(scales, Mapping):
        return dict(scales)
    return {f"{stem}{number}": scale for number, scale in enumerate(scales, 1)}
