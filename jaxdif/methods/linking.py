"""Link separately calibrated scales, with linking errors."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.core import batching, link_methods, programs
from jaxdif.core.link_methods import CURVE_METHODS, MOMENT_METHODS, Method
from jaxdif.core.linking import ERRORS, Linking, Scales, link_parameters
from jaxdif.data import frames
from jaxdif.errors import InputError, between, choice, listing, plain
from jaxdif.methods import conclusion
from jaxdif.methods.options import recorded
from jaxdif.results.about import About
from jaxdif.results.calibration import Calibration
from jaxdif.results.linking import LinkResult

_LEAST_COMMON = 3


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
    others = _named(focal, "focal") if isinstance(focal, Mapping | list | tuple) else {"focal": focal}
    if "reference" in others:
        raise InputError('The name "reference" is taken. Give the focal groups other names.')
    return _link("link", {"reference": reference, **others}, (0,) * len(others), method, error, keywords)


def link_chain(
    waves: Any, *, method: str = "log_mean_mean", error: str = "bosw", **keywords: Unpack[LinkOptions]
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
        raise InputError("link_chain takes a list or a dict of calibrations, in the order of the waves.")
    return _link("link_chain", _named(waves, "wave"), tuple(range(len(waves) - 1)), method, error, keywords)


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


class _Scale(NamedTuple):
    """One calibration. ``table`` has a row for each item and step; ``sampling`` is the covariance of (log a, b)."""

    table: pd.DataFrame
    sampling: np.ndarray | None
    has_slopes: bool
    people: int


def _scale(name: Any, given: Any) -> _Scale:
    calibration = given if isinstance(given, Calibration) else None
    frame = calibration.tidy().query("status == 'ok'") if calibration else frames.as_frame(given)
    frame = frame.set_index("item") if "item" in frame else frame
    frame = frame[frame["status"] == "ok"] if "status" in frame else frame
    if not frame.index.is_unique:
        raise InputError(
            f"{name!r} lists {listing(frame.index[frame.index.duplicated()].unique())} more than once. Item "
            "names must be unique."
        )
    steps = ["b"] if "b" in frame else [f"b{k}" for k in range(1, limits.CATEGORIES) if f"b{k}" in frame]
    if not steps:
        raise InputError(
            f"{name!r} has no column b of difficulties. Give a frame indexed by item, with the columns a "
            "and b."
        )

    def column(label: str, default: float) -> np.ndarray:
        return (
            frames.numbers(frame[label].rename_axis("item"), "an item parameter")
            if label in frame
            else np.full(len(frame), default)
        )

    a, b = column("a", 1.0), np.stack([column(step, np.nan) for step in steps], axis=1)
    if (bad := ~(a > 0) | np.isnan(b[:, 0])).any():
        raise InputError(
            f"{name!r} has a slope that is not positive, or a missing parameter, for "
            f"{listing(frame.index[bad])}. Rescore a reverse-keyed item, or leave it out."
        )
    item, step = np.nonzero(~np.isnan(b))
    columns = {"a": a[item], "b": b[item, step], "c": column("c", 0.0)[item], "u": column("u", 1.0)[item]}
    table = (
        frame.iloc[item]
        .assign(**columns)
        .set_axis(pd.MultiIndex.from_arrays([frame.index[item], step], names=["item", "step"]))
    )
    sampling = None
    if calibration:
        labels = [(frame.index[j], parameter) for j, k in zip(item, step) for parameter in ("a", steps[k])]
        sampling = calibration.covariance("irt").loc[labels, labels].to_numpy()
    elif "se_b" in frame:
        se_a, se_b, cov = column("se_a", 0.0), column("se_b", 0.0), column("cov_ab", 0.0)
        if (bad := ~((se_a >= 0) & (se_b >= 0) & (np.abs(cov) <= se_a * se_b * (1 + 1e-9)))).any():
            raise InputError(
                f"{name!r} has missing or impossible standard errors for {listing(frame.index[bad])}."
            )
        blocks = np.array([[se_a**2, cov], [cov, se_b**2]])
        sampling = np.einsum("abi,ij->iajb", blocks, np.eye(len(a))).reshape(2 * len(a), -1)
    if sampling is not None:
        to_log = np.c_[1 / a[item], np.ones(len(item))].ravel()
        sampling = sampling * np.outer(to_log, to_log)
    return _Scale(table, sampling, "a" in frame, sum(calibration.groups.values()) if calibration else 0)


def _units(testlets: Any, scales: list[_Scale], items: pd.Index) -> np.ndarray:
    """Each row's independent unit: its testlet, or else its item."""
    if testlets is None:
        return pd.factorize(items)[0]
    if frames.is_name(testlets):
        columns = [scale.table[testlets].droplevel("step") for scale in scales if testlets in scale.table]
        if not columns:
            raise InputError(
                f"No table has a column {testlets!r}. Give testlets as a mapping from item to testlet."
            )
        testlets = pd.concat(columns)
    elif isinstance(testlets, pd.DataFrame):
        testlets = testlets.set_index(frames.names("column", "item", testlets.columns)).iloc[:, 0]
    elif not isinstance(testlets, Mapping | pd.Series):
        testlets = frames.column(scales[0].table, "testlets", testlets).droplevel("step")
    given = pd.Series(testlets).dropna().groupby(level=0)
    if (torn := given.nunique() > 1).any():
        raise InputError(f"The tables put {listing(torn.index[torn])} in different testlets.")
    known = given.first().to_dict()
    if not known.keys() & set(items):
        raise InputError("testlets names none of the items.")
    return pd.factorize(pd.Series([(item in known, known.get(item, item)) for item in items]))[0]


def _tuning(keywords: Mapping[str, Any], scales: list[_Scale]) -> Any:
    power, theta, density, share = map(np.asarray, link_methods.default_tuning())
    if keywords.get("theta") is not None:
        theta = frames.numbers(pd.Series(keywords["theta"], name="theta"), "a point")
        density = np.ones(len(theta))
    if keywords.get("theta_weights") is not None:
        density = frames.numbers(pd.Series(keywords["theta_weights"], name="theta_weights"), "a weight")
    if (
        len(theta) != len(density)
        or not (density >= 0).all()
        or np.count_nonzero(density) < 2
        or np.isnan(theta).any()
    ):
        raise InputError(
            "theta needs two or more points, and theta_weights one weight of at least zero for each."
        )
    if all(people := [scale.people for scale in scales]):
        share = np.asarray(np.mean(people[1:]) / (people[0] + np.mean(people[1:])))
    arrays: Any = (
        np.asarray(between("power", keywords.get("power", float(power)), 0, 2 + 1e-9)),
        theta,
        density,
        share,
    )
    return link_methods.Tuning(*arrays)


def _check_links(
    names: list[Any],
    parents: tuple[int, ...],
    present: np.ndarray,
    items: pd.Index,
    unit: np.ndarray,
    joint: bool,
) -> None:
    for child, parent in enumerate(parents, 1):
        common = present[child] & (present.sum(axis=0) > 1 if joint else present[parent])
        if (count := items[common].nunique()) < _LEAST_COMMON:
            broken = "The chain is broken: " if parents != (0,) * len(parents) else ""
            raise InputError(
                f"{broken}{names[child]!r} has {count} common items with "
                f"{'the others' if joint else repr(names[parent])}, but a link needs at least "
                f"{_LEAST_COMMON}. Items are matched by name."
            )
        if len(set(unit[common])) < 2:
            raise InputError(
                f"The common items of {names[child]!r} lie in one testlet, but a linking error needs two or "
                "more."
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
    scales = [_scale(name, scale) for name, scale in given.items()]
    rows = scales[0].table.index.append([scale.table.index for scale in scales[1:]]).unique()
    items = rows.get_level_values("item")
    if method in CURVE_METHODS and not items.is_unique:
        raise InputError(
            f"{method} compares binary items' curves. For ordinal items use a method such as log_mean_mean."
        )
    if len({scale.has_slopes for scale in scales}) > 1:
        raise InputError("Some tables have a column a and some do not. Give slopes in all, or in none.")
    present = np.array([rows.isin(scale.table.index) for scale in scales])
    unit = _units(keywords.get("testlets"), scales, items)
    _check_links(names, parents, present, items, unit, joint)

    # Only the common items enter, padded to a bucket.
    common = np.flatnonzero(present.sum(axis=0) > 1)
    size = batching.bucket(len(common))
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
        batching.pad(present[:, common], 1, size),
        batching.pad(pd.factorize(unit[common])[0], 0, size),
    )
    how = Method(
        method,
        choice("scale", keywords.get("scale", "reference"), ("reference", "focal", "both")),
        not scales[0].has_slopes,
    )
    problem: Any = (*arrays, _tuning(keywords, scales), sampling)
    with batching.configured(batching.Settings()):
        linked = programs.call(
            link_parameters,
            (Linking(how, error, parents, function == "link_trend", joint),),
            (Scales(*problem),),
        )
    if not all(np.isfinite(array).all() for array in (linked.estimate, linked.linking, linked.sampling)):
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
        linked, names[1:] + ["trend"] * (function == "link_trend"), keywords.get("correct", True)
    )
    return LinkResult(
        conclusion.announced(about, warnings),
        arrays,
        _parameters(names, scales, rows, linked.estimate, drift),
    )


def _notes(given: dict[Any, Any], scales: list[_Scale]) -> list[str]:
    notes = []
    for (name, source), scale in zip(given.items(), scales):
        table = source.tidy() if isinstance(source, Calibration) else frames.as_frame(source)
        if left := len(table) - scale.table.index.get_level_values("item").nunique():
            notes.append(f'Left out {left} items of {name!r} whose status is not "ok".')
    if exact := [name for name, scale in zip(given, scales) if scale.sampling is None]:
        notes.append(
            f"The parameters of {listing(exact)} have no standard errors, so they are taken as exact."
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
    names: list[Any], scales: list[_Scale], rows: pd.Index, estimate: np.ndarray, drift: np.ndarray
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
