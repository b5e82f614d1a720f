"""The linking pipeline: read the scales, link them all at once, and build the result."""

from typing import Literal, TypedDict, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxdif import limits
from jaxdif.aliases import Frame, ItemLabels, Label
from jaxdif.core import link_methods
from jaxdif.core.link_methods import CURVE_METHODS, MOMENT_METHODS, LinkMethod, Tuning
from jaxdif.core.linking import ERRORS, Linked, Linking, link_parameters
from jaxdif.data import frames
from jaxdif.errors import InputError, check_between, check_choice, listing, plain
from jaxdif.methods._shared.conclusion import raise_warnings
from jaxdif.methods._shared.options import recorded
from jaxdif.methods.latent.calibration.result import Calibration
from jaxdif.methods.linking import scales
from jaxdif.methods.linking.result import LinkResult, Links
from jaxdif.methods.linking.scales import CommonItems, Scale, read_scale, standardised_scale
from jaxdif.results.about import About
from jaxdif.runtime import programs, settings
from jaxdif.stats.estimates import standard_errors

CurveScale = Literal["reference", "focal", "both"]

_EXPLANATION = (
    "It uses the items that the groups have in common to put their abilities on one scale. The "
    "linking error says how much the result would change with other items, and the standard error "
    "how much with other people."
)
_ROUNDING = 1e-14
"""A variance counts as negative only if it lies further below zero than this."""


class LinkOptions(TypedDict, total=False):
    """The further keywords of the linking functions; `jaxdif.link` describes them."""

    testlets: ItemLabels
    correct: bool
    power: float
    scale: CurveScale
    theta: ArrayLike | None
    theta_weights: ArrayLike | None
    joint: bool


def link_calibrations(
    function: str,
    given: dict[Label, Calibration | Frame],
    parents: tuple[int, ...],
    method: str,
    error: str,
    options: LinkOptions,
) -> LinkResult:
    """Link each later scale to its parent. ``function`` names the public function."""
    _check(function, len(given), method, error, options)
    aligned = CommonItems.of(_read(given), options.get("testlets"))
    if method in CURVE_METHODS and not aligned.items.is_unique:
        raise InputError(
            f"{method} compares binary items' curves. For ordinal items use a method such as "
            "log_mean_mean."
        )
    curve_scale = check_choice("scale", options.get("scale", "reference"), get_args(CurveScale))
    linking = Linking(
        LinkMethod(method, curve_scale, shift_only=not aligned.scales[0].has_slopes),
        error,
        parents,
        trend=function == "link_trend",
        joint=bool(options.get("joint")),
    )
    aligned.check(linking)
    linked = _solve(linking, aligned, _tuning(options, aligned.scales))

    targets = aligned.names[1:]
    if linking.trend:
        targets.append("trend")
    links, warnings = _links(linked, targets, correct=bool(options.get("correct", True)))
    about = About(
        method=function,
        title=f"Linking by {method}, with the {error} linking error",
        explanation=_EXPLANATION,
        options={"method": method, "error": error, **recorded(options)},
        matching=_common_items(aligned, in_testlets=options.get("testlets") is not None),
        items=[plain(item) for item in aligned.items.unique()],
        groups=aligned.names,
        sizes=[scale.people for scale in aligned.scales],
        notes=_notes(aligned),
    )
    about = raise_warnings(about, [*aligned.warnings, *warnings])
    parameters = _parameters(aligned, parents, linked)
    return LinkResult(about, links, parameters, _trait_in_words(given[aligned.names[0]]))


def _check(function: str, count: int, method: str, error: str, options: LinkOptions) -> None:
    for name in options:
        if name not in LinkOptions.__annotations__:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")
    check_choice("method", method, MOMENT_METHODS + CURVE_METHODS)
    check_choice("error", error, ERRORS)
    if not 1 < count <= limits.GROUPS:
        raise InputError(f"Linking takes from 2 to {limits.GROUPS} calibrations, not {count}.")
    joint = options.get("joint")
    if joint and (function, method) != ("link", "log_mean_mean"):
        raise InputError('joint=True is for link with method="log_mean_mean".')
    if error == "esw" and (joint or "robust" in method):
        raise InputError(
            "The expected sandwich is not defined for robust or joint linking. Use "
            'error="bosw" or "jackknife".'
        )


def _read(given: dict[Label, Calibration | Frame]) -> dict[Label, Scale]:
    """Read the scales, and standardise all calibrations but the first, which sets the scale."""
    read: dict[Label, Scale] = {}
    for name, calibration in given.items():
        scale = read_scale(name, calibration)
        if read and isinstance(calibration, Calibration):
            scale = standardised_scale(scale, calibration)
        read[name] = scale
    return read


def _tuning(options: LinkOptions, all_scales: list[Scale]) -> Tuning:
    default = link_methods.default_tuning()
    theta = np.asarray(default.theta)
    density = np.asarray(default.density)
    if options.get("theta") is not None:
        theta = frames.numbers(pd.Series(options["theta"], name="theta"), "a point")
        density = np.ones(len(theta))
    if options.get("theta_weights") is not None:
        weights = pd.Series(options["theta_weights"], name="theta_weights")
        density = frames.numbers(weights, "a weight")
    valid_weights = len(density) == len(theta) and (density >= 0).all()
    if not valid_weights or np.count_nonzero(density) < 2 or np.isnan(theta).any():
        raise InputError(
            "theta needs two or more points, and theta_weights one weight of at least zero for "
            "each."
        )

    share = np.asarray(default.share)
    people = [scale.people for scale in all_scales]
    if all(people):
        typical_focal = np.mean(people[1:])
        share = np.asarray(typical_focal / (people[0] + typical_focal))
    power = check_between("power", options.get("power", float(default.power)), 0, 2 + 1e-9)
    return Tuning(np.asarray(power), theta, density, share)


def _solve(linking: Linking, aligned: CommonItems, tuning: Tuning) -> Linked:
    with settings.configured(settings.Settings()):
        inputs = (aligned.for_engine(tuning),)
        build = programs.Build(minor=True)
        linked = programs.call(link_parameters, (linking,), inputs, build=build)
    results = linked.estimate, linked.linking, linked.sampling
    if not all(np.isfinite(array).all() for array in results):
        raise InputError(
            f"{linking.method.name} has no solution here, as when the common items are all equally "
            "difficult. Try log_mean_mean."
        )
    return linked


def _links(linked: Linked, targets: list[Label], *, correct: bool) -> tuple[Links, list[str]]:
    """Return the covariances to report, and warnings of variances that came out below zero."""
    uncorrected = np.asarray(linked.linking)
    linking = uncorrected - np.asarray(linked.excess) if correct else uncorrected
    components = np.asarray(linked.components)

    warnings = []
    negative = np.argwhere(np.einsum("tkk->tk", linking) < -_ROUNDING)
    if len(negative):
        where = ", ".join(f"the {('mean', 'sd')[k]} of {targets[t]!r}" for t, k in negative)
        warnings.append(
            f"The corrected linking variance was below zero, and is cut to zero, for {where}."
        )
    if (np.einsum("ckk->ck", components) < -_ROUNDING).any():
        warnings.append("A variance component was estimated below zero, and is shown as zero.")
    links = Links(
        targets=targets,
        estimate=np.asarray(linked.estimate),
        linking=_clip_covariances(linking),
        uncorrected=_clip_covariances(uncorrected),
        sampling=np.asarray(linked.sampling),
        components=_clip_covariances(components),
    )
    return links, warnings


def _clip_covariances(covariances: np.ndarray) -> np.ndarray:
    """Return the covariances with variances cut at zero, and correlations at ±1."""
    errors = standard_errors(covariances)
    limit = errors[:, :, None] * errors[:, None]
    return np.clip(covariances, -limit, limit)


def _trait_in_words(calibration: Calibration | Frame) -> str:
    """Word a scale's trait mean and SD. The Rasch model frees the SD, and fixed items both."""
    if not isinstance(calibration, Calibration):
        return "a table, taken as mean 0, SD 1"
    trait = calibration.trait()
    mean, sd = trait[["mean", "sd"]].iloc[0].round(4)
    words = f"mean {mean:zg}, SD {sd:g}"
    has_covariates = len(trait) > len(calibration.groups)
    return f"{words}, given its covariates" if has_covariates else words


def _common_items(aligned: CommonItems, *, in_testlets: bool) -> str:
    words = f"{aligned.items[aligned.is_common].nunique()} common items"
    if in_testlets:
        words += f" in {len(set(aligned.unit[aligned.is_common]))} testlets"
    return words


def _notes(aligned: CommonItems) -> list[str]:
    named = dict(zip(aligned.names, aligned.scales))
    notes = [
        f'Left out {len(scale.left_out)} items of {name!r} whose status is not "ok": '
        f"{listing(scale.left_out)}."
        for name, scale in named.items()
        if scale.left_out
    ]
    notes += aligned.notes
    if not aligned.scales[0].has_slopes:
        notes.append(
            "The tables have no column a, so only the means are linked. No SD is estimated."
        )
    exact = [name for name, scale in named.items() if scale.sampling is None]
    if exact:
        notes.append(
            f"The parameters of {listing(exact)} have no column se_b, so they are taken as exact."
        )
    if any(scale.sampling is not None and not scale.people for scale in aligned.scales):
        notes.append(
            "A table has no covariances between items, so the standard error is too small if those "
            "exist. Results of calibrate have them."
        )
    return notes


def _parameters(aligned: CommonItems, parents: tuple[int, ...], linked: Linked) -> pd.DataFrame:
    """Return all item parameters on the first scale, with their drift from the parent scale."""
    common = np.flatnonzero(aligned.is_common)
    drift = np.full((len(aligned.scales), len(aligned.rows), 2), np.nan)
    drift[1:, common] = linked.drift[:, : len(common)]
    in_both = aligned.present[1:] & aligned.present[list(parents)]
    drift[1:][~in_both] = np.nan

    parts = []
    moments = [(0, 1), *np.asarray(linked.estimate)]
    for name, scale, (mean, sd), drifts in zip(aligned.names, aligned.scales, moments, drift):
        table = scale.table
        drift_log_a, drift_b = drifts[aligned.rows.get_indexer(table.index)].T
        columns = {
            "group": [name] * len(table),
            "a": table["a"].to_numpy() / sd,
            "b": mean + sd * table["b"].to_numpy(),
            "drift_log_a": drift_log_a,
            "drift_b": drift_b,
            "number": table[scales.NUMBER].to_numpy(),
        }
        parts.append(pd.DataFrame(columns, table.index))
    table = pd.concat(parts).reset_index()
    numbers = table.pop("number")
    if table["step"].any():
        return table.assign(step=numbers)
    return table.drop(columns="step")
