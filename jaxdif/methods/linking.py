"""Link separately calibrated scales, with linking errors."""

from collections.abc import Mapping
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.analysis import conclusion
from jaxdif.analysis.linking import scales as link_inputs
from jaxdif.analysis.options import recorded
from jaxdif.core import padding
from jaxdif.core.link_methods import CURVE_METHODS, MOMENT_METHODS, Method
from jaxdif.core.linking import ERRORS, Linking, Scales, link_parameters
from jaxdif.data import frames
from jaxdif.errors import InputError, choice, listing, plain
from jaxdif.results.about import About
from jaxdif.results.calibration import Calibration
from jaxdif.results.linking import LinkResult
from jaxdif.runtime import programs, settings


class LinkOptions(TypedDict, total=False):
    """The further keywords of the linking functions; `link` describes them."""

    testlets: Any
    correct: bool
    power: float
    scale: str
    theta: Any
    theta_weights: Any
    joint: bool


def link(
    reference: Any,
    focal: Any,
    *,
    method: str = "log_mean_mean",
    error: str = "bosw",
    **keywords: Unpack[LinkOptions],
) -> LinkResult:
    """The mean and SD of each focal group on the reference group's scale, with their errors.

    Parameters
    ----------
    reference, focal
        Separate calibrations: results of `calibrate`, or frames indexed by item with the columns ``a`` and
        ``b``, and optionally ``c``, ``se_a``, ``se_b`` and ``cov_ab``. Without ``a``, only the means are linked.
        ``focal`` may be a list or a dict of several. Items are matched by name.
    method
        ``"log_mean_mean"``, ``"mean_mean"``, ``"mean_sigma"``, ``"robust"`` (Lp), ``"haebara"``,
        ``"robust_haebara"``, ``"stocking_lord"``, or the weighted least squares forms of ``"fixed"``-parameter
        and ``"concurrent"`` calibration.
    error
        The linking error: the observed sandwich with (``"bosw"``) or without (``"osw"``) its bias correction,
        the expected sandwich ``"esw"``, or the ``"jackknife"``.
    testlets
        A column, or a mapping from item to testlet. Testlets are then the independent units.
    correct
        Take the parameters' sampling error out of the linking error. Default: True.
    power
        Of the robust loss. Default: 1.
    scale, theta, theta_weights
        Curves are compared on the scale of the ``"reference"`` (default), the ``"focal"`` group or ``"both"``.
        The points default to 61 from -4 to 4 with normal weights; given points default to equal weights.
    joint
        Link all groups at once, so that items which the reference lacks count too. For log-mean-mean.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> women, men = (jaxdif.calibrate(part, exclude="gender") for _, part in data.groupby("gender"))
    >>> jaxdif.link(women, men, correct=False).tidy().index.tolist()
    ['mean', 'sd']
    """
    others = (
        _named(focal, "focal") if isinstance(focal, Mapping | list | tuple) else {"focal": focal}
    )
    if "reference" in others:
        raise InputError('The name "reference" is taken. Give the focal groups other names.')
    return _link(
        "link", {"reference": reference, **others}, (0,) * len(others), method, error, keywords
    )


def link_chain(
    waves: Any,
    *,
    method: str = "log_mean_mean",
    error: str = "bosw",
    **keywords: Unpack[LinkOptions],
) -> LinkResult:
    """Link each wave to the one before, and give every wave's mean and SD on the first wave's scale.

    ``waves`` is a list or a dict of calibrations in their order. The other arguments are those of `link`.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> first = pd.DataFrame({"a": [1.0, 1.2, 0.8, 1.5], "b": [-1.0, 0.0, 0.5, 1.0]})
    >>> waves = [first, first.assign(b=first["b"] - 0.2), first.assign(b=first["b"] - 0.5)]
    >>> jaxdif.link_chain(waves).tidy("wave3")["estimate"].round(6).tolist()
    [0.5, 1.0]
    """
    if not isinstance(waves, Mapping | list | tuple):
        raise InputError(
            "link_chain takes a list or a dict of calibrations, in the order of the waves."
        )
    return _link(
        "link_chain", _named(waves, "wave"), tuple(range(len(waves) - 1)), method, error, keywords
    )


def link_trend(
    international1: Any,
    international2: Any,
    national1: Any,
    national2: Any,
    *,
    method: str = "log_mean_mean",
    error: str = "bosw",
    **keywords: Unpack[LinkOptions],
) -> LinkResult:
    """The change in a country's mean and SD between two assessments, on the first international scale.

    Each national calibration is linked to its time's international one, and those to each other. The result's
    ``components()`` splits the items' variation. The other arguments are those of `link`.

    Examples
    --------
    >>> import jaxdif, pandas as pd
    >>> world = pd.DataFrame({"a": [1.0, 1.2, 0.8, 1.5], "b": [-1.0, 0.0, 0.5, 1.0]})
    >>> before, after = (world.assign(b=world["b"] - mean) for mean in (0.1, 0.4))
    >>> float(jaxdif.link_trend(world, world, before, after).tidy()["estimate"]["mean"].round(6))
    0.3
    """
    scales = {
        "international1": international1,
        "national1": national1,
        "international2": international2,
        "national2": national2,
    }
    return _link("link_trend", scales, (0, 0, 2), method, error, keywords)


def _named(scales: Any, stem: str) -> dict[Any, Any]:
    return (
        dict(scales)
        if isinstance(scales, Mapping)
        else {f"{stem}{i}": scale for i, scale in enumerate(scales, 1)}
    )


def _link(
    function: str,
    given: dict[Any, Any],
    parents: tuple[int, ...],
    method: str,
    error: str,
    keywords: Mapping[str, Any],
) -> LinkResult:
    if stray := set(keywords) - set(LinkOptions.__annotations__):
        raise TypeError(f"{function}() got an unexpected keyword argument {stray.pop()!r}")
    choice("method", method, MOMENT_METHODS + CURVE_METHODS)
    choice("error", error, ERRORS)
    joint, names = bool(keywords.get("joint")), list(given)
    if not 1 < len(given) <= limits.GROUPS:
        raise InputError(f"Linking takes from 2 to {limits.GROUPS} calibrations, not {len(given)}.")
    if joint and (function, method) != ("link", "log_mean_mean"):
        raise InputError('joint=True is for link with method="log_mean_mean".')
    if error == "esw" and (joint or "robust" in method):
        raise InputError(
            'The expected sandwich is not defined for robust or joint linking. Use error="bosw" or "jackknife".'
        )
    scales = [link_inputs.read_scale(name, scale) for name, scale in given.items()]
    scales[1:] = map(link_inputs.standardised, scales[1:], list(given.values())[1:])
    link_inputs.check_steps(scales)
    rows = scales[0].table.index.append([scale.table.index for scale in scales[1:]]).unique()
    items = rows.get_level_values("item")
    if method in CURVE_METHODS and not items.is_unique:
        raise InputError(
            f"{method} compares binary items' curves. For ordinal items use a method such as log_mean_mean."
        )
    if len({scale.has_slopes for scale in scales}) > 1:
        raise InputError(
            "Some tables have a column a and some do not. Give slopes in all, or in none."
        )
    present = np.array([rows.isin(scale.table.index) for scale in scales])
    unit = link_inputs.units(keywords.get("testlets"), scales, items)
    link_inputs.check_links(names, parents, present, items, unit, joint)

    # Only the common items enter, padded to a bucket.
    common = np.flatnonzero(present.sum(axis=0) > 1)
    size = padding.bucket(len(common))
    values = np.tile([0.0, 0, 0, 1], (len(scales), size, 1))
    sampled = any(scale.sampling is not None for scale in scales)
    sampling = np.zeros((len(scales), 2 * size, 2 * size)) if sampled else None
    for t, scale in enumerate(scales):
        place = np.flatnonzero(present[t, common])
        own = scale.table.index.get_indexer(rows[common[place]])
        values[t, place] = scale.table[["a", "b", "c", "u"]].to_numpy(float)[own]
        values[t, place, 0] = np.log(values[t, place, 0])
        if sampling is not None and scale.sampling is not None:
            to, source = ((2 * index[:, None] + [0, 1]).ravel() for index in (place, own))
            sampling[t][np.ix_(to, to)] = scale.sampling[np.ix_(source, source)]
    arrays: Any = (
        values,
        padding.pad(present[:, common], 1, size),
        padding.pad(pd.factorize(unit[common])[0], 0, size),
    )
    how = Method(
        method,
        choice("scale", keywords.get("scale", "reference"), ("reference", "focal", "both")),
        not scales[0].has_slopes,
    )
    problem: Any = (*arrays, link_inputs.tuning(keywords, scales), sampling)
    with settings.configured(settings.Settings()):
        linked = programs.call(
            link_parameters,
            (Linking(how, error, parents, function == "link_trend", joint),),
            (Scales(*problem),),
        )
    if not all(
        np.isfinite(array).all() for array in (linked.estimate, linked.linking, linked.sampling)
    ):
        raise InputError(
            f"{method} has no solution here, as when the common items are all equally difficult. Try "
            "log_mean_mean."
        )

    drift = np.full((len(scales), len(rows), 2), np.nan)
    drift[1:, common] = linked.drift[:, : len(common)]
    drift[1:][~(present[1:] & present[list(parents)])] = np.nan
    about = About(
        method=function,
        title=f"Linking by {method}, with the {error} linking error",
        effect="",
        options={"method": method, "error": error, **recorded(dict(keywords))},
        alpha=0.05,
        adjust="none",
        items=[plain(item) for item in items.unique()],
        categories=[],
        groups=names,
        sizes=[scale.people for scale in scales],
        dropped={},
        matching=f"{items[common].nunique()} common items"
        + f" in {len(set(unit[common]))} testlets" * (keywords.get("testlets") is not None),
        notes=_notes(given, scales),
    )
    arrays, warnings = _errors(
        linked,
        names[1:] + ["trend"] * (function == "link_trend"),
        bool(keywords.get("correct", True)),
    )
    return LinkResult(
        conclusion.announced(about, warnings),
        arrays,
        _parameters(names, scales, rows, linked.estimate, drift),
    )


def _notes(given: dict[Any, Any], scales: list[link_inputs.Scale]) -> list[str]:
    notes = []
    for (name, source), scale in zip(given.items(), scales):
        table = source.tidy() if isinstance(source, Calibration) else frames.as_frame(source)
        if left := len(table) - scale.table.index.get_level_values("item").nunique():
            notes.append(f'Left out {left} items of {name!r} whose status is not "ok".')
    if exact := [name for name, scale in zip(given, scales) if scale.sampling is None]:
        notes.append(
            f"The parameters of {listing(exact)} have no column se_b, so they are taken as exact."
        )
    if any(scale.sampling is not None and not scale.people for scale in scales):
        notes.append(
            "A table has no covariances between items, so the standard error is too small if those exist. "
            "Results of calibrate have them."
        )
    return notes


def _errors(linked: Any, targets: list[Any], correct: bool) -> tuple[dict[str, Any], list[str]]:
    """The covariances to report, and a warning for each variance that came out below zero."""
    linking, components = linked.linking - correct * linked.excess, linked.components
    below = [
        f"the {('mean', 'sd')[k]} of {targets[t]!r}"
        for t, k in np.argwhere(np.einsum("tkk->tk", linking) < -1e-14)
    ]
    warnings = [
        f"The corrected linking variance was below zero, and is cut to zero, for {', '.join(below)}."
    ] * bool(below)
    if (np.einsum("ckk->ck", components) < -1e-14).any():
        warnings.append("A variance component was estimated below zero, and is shown as zero.")

    def cut(matrices: np.ndarray) -> np.ndarray:
        root = np.sqrt(np.maximum(np.einsum("tkk->tk", matrices), 0))
        limit = root[:, :, None] * root[:, None]
        return np.clip(matrices, -limit, limit)

    arrays = {
        "linking": cut(linking),
        "sampling": linked.sampling,
        "uncorrected": cut(linked.linking),
        "components": cut(components),
    }
    return {"targets": targets, "estimate": linked.estimate, **arrays}, warnings


def _parameters(
    names: list[Any],
    scales: list[link_inputs.Scale],
    rows: pd.Index,
    estimate: np.ndarray,
    drift: np.ndarray,
) -> dict[str, Any]:
    """Every scale's items on the first scale."""
    parts = []
    for name, scale, (mean, sd), own in zip(names, scales, [(0, 1), *estimate], drift):
        table = scale.table
        f, e = own[rows.get_indexer(table.index)].T
        parts.append(
            table[[]].assign(
                group=name, a=table["a"] / sd, b=mean + sd * table["b"], drift_log_a=f, drift_b=e
            )
        )
    table = pd.concat(parts).reset_index()
    return (
        table.assign(step=table["step"] + 1) if table["step"].any() else table.drop(columns="step")
    ).to_dict("list")
