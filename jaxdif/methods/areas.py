"""Lord's and Raju's tests: calibrate each group alone, link the scales, and compare the item parameters."""

from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy import special

from jaxdif import limits
from jaxdif.analysis import conclusion
from jaxdif.analysis.by import analysis
from jaxdif.analysis.latent import fit as latent
from jaxdif.analysis.options import Options, Shared
from jaxdif.analysis.purification import Outcome, Purification
from jaxdif.analysis.scored import covariance
from jaxdif.core.irt import areas, setup
from jaxdif.data import frames, labels
from jaxdif.errors import InputError, choice
from jaxdif.inference import status
from jaxdif.results.about import About
from jaxdif.results.dif import DIFResult
from jaxdif.results.latent import trait_table

_COLUMNS = ("a", "b", "se_a", "se_b", "cov_ab")


@analysis
def lord(data: Any, group: Any, *, model: str = "2PL", **keywords: Unpack[Shared]) -> DIFResult:
    """Lord's chi-square test that the groups' item parameters are equal.

    Each group is calibrated alone, and the scales are linked by equating the mean and SD of the anchors'
    difficulties. The uncertainty of that link is ignored.

    Parameters
    ----------
    data, group
        As in `logistic`. Or parameters from elsewhere: a frame with one row for each item and group, and the
        columns ``item``, ``a``, ``b``, ``se_a``, ``se_b``, ``cov_ab`` and the group's.
    model
        ``"2PL"``, ``"1PL"``, ``"Rasch"``, or ``"3PL"``, whose lower asymptote is common to the groups.
    **keywords
        The options of every test, but for those of the matching score.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.lord(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="bh").flagged
    ['Item3', 'Item8']
    """
    return _analyse("lord", data, group, {"model": model}, keywords)


@analysis
def raju(
    data: Any, group: Any, *, model: str = "2PL", signed: bool = False, **keywords: Unpack[Shared]
) -> DIFResult:
    """Raju's z test of the area between two groups' curves. The arguments are those of `lord`.

    The ``signed`` area is the focal less the reference difficulty; the unsigned one counts gaps either way.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.raju(jaxdif.read("examples/exam.csv"), "gender", signed=True, adjust="bh").flagged
    ['Item3', 'Item8']
    """
    return _analyse("raju", data, group, {"model": model, "signed": signed}, keywords)


class _Parameters(NamedTuple):
    """Each item's (a, b) by group, their covariances, whether they are ``sound``, and 1 - c."""

    values: np.ndarray
    covariances: np.ndarray
    sound: np.ndarray
    height: np.ndarray
    status: np.ndarray


def _link(
    given: _Parameters, anchors: np.ndarray, one_slope: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean and SD on the reference scale."""
    used = given.sound & given.sound[:, :1] & anchors[:, None]
    if used.sum(axis=0).min() < 2:
        raise InputError(
            "Linking needs two or more anchor items with finite estimates in each group. Add anchor items."
        )
    both = [np.where(used, b, np.nan) for b in (given.values[:, :1, 1], given.values[..., 1])]
    (ours, theirs), spreads = (
        (np.nanmean(b, axis=0) for b in both),
        [np.nanstd(b, axis=0) for b in both],
    )
    slopes = np.nanmean(np.where(given.sound, given.values[..., 0], np.nan), axis=0)
    stretch = slopes / slopes[0] if one_slope else spreads[0] / spreads[1]
    if not (np.isfinite(stretch) & (stretch > 0)).all():
        raise InputError(
            "The anchor items are all equally difficult, so they cannot link the scales. Add anchor items."
        )
    return ours - stretch * theirs, stretch


def _compare(
    given: _Parameters, shift: np.ndarray, stretch: np.ndarray, arguments: dict[str, Any]
) -> Outcome:
    factor = np.c_[1 / stretch, stretch]
    sound = given.sound & given.sound[:, :1]
    tested = sound[:, 1:].any(axis=1)
    values = np.where(sound[..., None], given.values * factor + np.c_[0 * shift, shift], [1.0, 0.0])
    matrix = np.where(
        sound[..., None, None],
        given.covariances * factor[:, :, None] * factor[:, None],
        1e12 * np.eye(2),
    )
    one_slope = arguments["model"] in setup.ONE_SLOPE
    pairs = np.c_[np.zeros(len(shift) - 1, int), np.arange(1, len(shift))]
    area, error = areas.raju_area(
        values[:, pairs], matrix[:, pairs], arguments.get("signed", False) or one_slope
    )
    sized = (
        given.height[:, None] * sound[:, 1:] * (area if arguments.get("signed") else np.abs(area))
    )
    logit = np.where(sound, values[..., 0] * (shift.mean() - values[..., 1]), -np.inf)
    outcome = {"effect": latent.largest(sized), "_favors": logit.argmax(axis=1)}
    if "signed" in arguments:
        z = area[:, 0] / np.maximum(error[:, 0], 1e-300)
        outcome |= {
            "statistic": z,
            "p_value": 2 * special.ndtr(-np.abs(z)),
            "std_error": given.height * error[:, 0],
        }
    else:
        compared = slice(int(one_slope), 2)
        statistic = areas.lord_statistic(values[..., compared], matrix[..., compared, compared])
        df = sound[:, 1:].sum(axis=1) * (2 - one_slope)
        outcome |= {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}
    return {name: np.where(tested, column, np.nan) for name, column in outcome.items()} | {
        "status": given.status
    }


def _purified(
    given: _Parameters, names: list[Any], chosen: Options, arguments: dict[str, Any]
) -> Purification[Any]:
    if "signed" in arguments and given.sound.shape[1] > 2:
        raise InputError(
            f"raju compares two groups, not {given.sound.shape[1]}. Use lord, or pass two groups at a time."
        )
    rounds = Purification[Any](chosen, names, chosen.anchors(names) & given.sound[:, 0])
    while not rounds.done:
        link = _link(given, rounds.anchors, arguments["model"] in setup.ONE_SLOPE)
        rounds.record(_compare(given, *link, arguments), link)
    return rounds


def _analyse(
    method: str, data: Any, group: Any, arguments: dict[str, Any], keywords: Any
) -> DIFResult:
    chosen, frame = latent.checked(method, keywords, ()), frames.as_frame(data)
    model = choice("model", arguments["model"], ("2PL", "1PL", "Rasch", "3PL"))
    kind = "signed" if arguments.get("signed") else "unsigned"
    title = (
        f"Lord's chi-square DIF: {model}"
        if method == "lord"
        else f"Raju's {kind} area DIF: {model}"
    )
    names = method, title, f"the {kind} area between the curves"
    if {"item", *_COLUMNS} <= set(frame.columns):
        return _from_table(frame, group, names, arguments, chosen)

    test = latent.prepare(frame, group, model, chosen)
    latent.require_links(test)
    one_slope = model in setup.ONE_SLOPE
    own = test.differing("uniform" if one_slope else "both")
    estimated = test.fit(setup.build(test.responses, model, own=own, means=False, sds=one_slope))
    fitted, items = estimated.fitted, estimated.coefficients[0].swapaxes(0, 1)
    # What the groups have in common is held at its estimate, which makes their other estimates independent.
    index, scale = (
        part[:, : own.size].reshape(-1, *own.shape) for part in fitted.model.structure[:2]
    )
    compared = np.zeros(len(fitted.parameters), bool)
    compared[index[..., int(one_slope) : 2][scale[..., int(one_slope) : 2] != 0]] = True
    matrix = covariance.inverse(fitted.information, compared)[0]
    matrix = matrix @ estimated.persons[2] @ matrix if estimated.design_based else matrix
    by_item = estimated.item_covariance(matrix)
    blocks = np.einsum("jgkgl->jgkl", by_item.reshape(*items.shape, *items.shape[1:]))[..., :2, :2]
    a, d = items[..., 0], items[..., 1]
    delta = np.array([[1 + 0 * a, 0 * a], [d / a**2, -1 / a]]).transpose(2, 3, 0, 1)
    sound = (test.observed_steps()[..., 1] & ~estimated.wild.any(axis=2)).T & fitted.converged
    height = special.expit(-items[:, 0, 2]) if test.family.asymptotes else np.ones(len(a))
    values, blocks, sound, height = map(
        test.widened,
        (np.stack([a, -d / a], -1), delta @ blocks @ delta.swapaxes(2, 3), sound, height),
    )
    given = _Parameters(values, blocks, sound == 1, height, test.statuses(*estimated.troubles))

    rounds = _purified(given, test.sample.names, chosen, arguments)
    shift, stretch = rounds.conclusion()[1]
    linear = np.tile(np.eye(test.family.size), (len(shift), 1, 1))
    linear[:, 0, 0], linear[:, 1, 0] = 1 / stretch, -shift / stretch
    whole = np.einsum("gh,gkl->gkhl", np.eye(len(shift)), linear).reshape(by_item.shape[1:])
    curves = estimated.curves(
        np.einsum("gkl,jgl->gjk", linear, items),
        whole @ estimated.item_covariance(estimated.covariance) @ whole.T,
    )
    linked = np.c_[shift, np.log(stretch) + estimated.coefficients[1][:, 1]]
    trait = trait_table(test.sample.groups.names, [], test.spread, linked, np.nan * linked)
    return latent.result(names, arguments, estimated, rounds, curves, trait)


def _from_table(
    frame: pd.DataFrame,
    group: Any,
    names: tuple[str, str, str],
    arguments: dict[str, Any],
    chosen: Options,
) -> DIFResult:
    if (
        chosen.design_based
        or chosen.booklet is not None
        or chosen.items is not None
        or chosen.exclude is not None
    ):
        raise InputError(
            "A table of item parameters takes no weights, booklet, items or exclude. Select its rows instead."
        )
    column = frames.column(frame, "group", group)
    groups = labels.with_reference(
        labels.distinct(column, "groups", limits.GROUPS), column.name, chosen.reference, 2
    )
    row, items = pd.factorize(frame["item"])
    a, b, se_a, se_b, cov = (frames.numbers(frame[name], "an item parameter") for name in _COLUMNS)
    bad = (
        (row < 0) | (groups.codes < 0) | pd.MultiIndex.from_arrays([row, groups.codes]).duplicated()
    )
    bad |= ~(np.isfinite(a + b) & (a != 0) & (se_b > 0) & (np.abs(cov) <= se_a * se_b))
    if bad.any():
        raise InputError(
            f"{frames.cell(frame['item'], bad)}, a row that is repeated, incomplete or impossible. Correct "
            "it."
        )
    table = np.full((len(items), len(groups.names), 6), np.nan)
    table[row, groups.codes] = np.c_[a, b, se_a**2, cov, cov, se_b**2]
    sound = ~np.isnan(table[..., 0])
    state = np.where(sound.all(axis=1), status.OK, status.NOT_GIVEN).astype(object)
    given = _Parameters(
        table[..., :2],
        table[..., 2:].reshape(*sound.shape, 2, 2),
        sound,
        np.ones(len(items)),
        state,
    )
    rounds = _purified(given, items.tolist(), chosen, arguments)
    about = About(
        *names,
        options=arguments | chosen.changed(),
        alpha=chosen.alpha,
        adjust=chosen.adjust,
        items=items.tolist(),
        categories=[[0, 1]] * len(items),
        groups=groups.names,
        sizes=[0] * len(groups.names),
        dropped={},
        matching="given item parameters",
    )
    outcome = rounds.conclusion()[0] | {"n": np.full(len(items), np.nan)}
    return DIFResult(*conclusion.parts(about, outcome, rounds, []), None, None)
