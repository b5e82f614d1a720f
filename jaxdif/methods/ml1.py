"""DIF without anchor items: the minimal L1 condition, with Monte Carlo inference."""

import dataclasses
from typing import Any, NamedTuple, Unpack

import numpy as np

from jaxdif import limits
from jaxdif.analysis.by import analysis
from jaxdif.analysis.latent import fit as latent
from jaxdif.analysis.latent.fit import LatentFit, LatentSample
from jaxdif.analysis.options import Shared
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored import covariance
from jaxdif.core.irt import ml1 as core
from jaxdif.core.irt import setup
from jaxdif.core.irt.ml1 import Identified
from jaxdif.data.cells import check_size
from jaxdif.errors import InputError, between, choice, whole
from jaxdif.inference import monte_carlo, status
from jaxdif.results.curves import QUANTILES
from jaxdif.results.latent import LatentResult, trait_table

_MOST_FLATNESS, _MOST_IMBALANCE = 3.0, 0.3


@analysis
def ml1(
    data: Any,
    group: Any = None,
    *,
    model: str = "2PL",
    dif: str = "uniform",
    covariates: Any = None,
    n_draws: int = 10_000,
    power: float = 1.0,
    **keywords: Unpack[Shared],
) -> LatentResult:
    """Test every item for DIF without anchor items.

    All items may differ between groups, which leaves the groups' trait means open. Of all the equivalent
    fits, the one with the least total DIF is taken. That is the true one if DIF is sparse or balanced.

    Parameters
    ----------
    data, group
        As in `logistic`. With ``covariates``, the group may be None.
    model
        ``"2PL"``, ``"1PL"``, ``"Rasch"``, ``"3PL"``, ``"4PL"``, or ``"GPCM"`` for ordinal items.
    dif
        ``"uniform"`` lets intercepts differ (gamma); ``"both"`` lets slopes differ too (zeta, a log ratio).
    covariates
        Numeric columns, by name or as values, on which the trait and each item may depend linearly.
    n_draws
        The Monte Carlo draws behind the p-values and intervals.
    power
        Below 1, the sum of |DIF| to this power is minimised, which tolerates more one-sided DIF.
    **keywords
        The options of every test, but for those of the matching score and anchors.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.ml1(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.trait().index.tolist()
    ['female', 'male']
    """
    chosen = latent.checked("ml1", keywords, ("anchor", "purify"))
    arguments = {"model": choice("model", model, setup.MODELS), "dif": dif, "power": power}
    arguments["n_draws"] = whole("n_draws", n_draws, 20, limits.REPLICATES)
    if power != 1:
        between("power, unless it is 1,", power, 0, 1)
    if group is None and covariates is None:
        raise InputError("ml1 needs a group, covariates, or both.")
    test = latent.prepare(data, group, model, chosen, covariates, grouped=covariates is None)
    arguments["covariates"] = test.covariates or None
    own = test.differing(dif)
    if not own[1:].any(axis=(1, 2)).all():
        latent.require_links(test)
        raise InputError(
            "Every focal group must share items with the reference group itself. Choose another reference."
        )
    if dif == "both" and test.covariates:
        raise InputError('With covariates, DIF is uniform. Leave out dif="both".')
    own[0, :, test.family.effects] = True
    check_size(8, n_draws, own.size)

    estimated, sound, draws = identified(test, own, power, n_draws)
    effects = _effects(test, draws, own, sound)
    outcome, intervals = _tests(estimated, draws, effects), _intervals(test, effects)
    tables, warnings = _identification(test, draws, effects, power)
    warnings += monte_carlo.too_few_replicates(
        n_draws, int(test.kept.sum()), chosen.adjust, chosen.alpha, "n_draws"
    )

    trait = trait_table(
        test.sample.groups.names,
        test.covariates,
        test.spread,
        draws.trait[0],
        _trait_errors(estimated, draws, dif),
    )
    trait["quantiles"] = _basic_quantiles(
        np.c_[draws.trait[..., 0], draws.trait[:, 0, 2:] / test.spread].T
    )
    curves = estimated.curves(draws.items[0], _item_covariance(estimated, draws), drawn=intervals)
    names = "ml1", f"ML1 DIF: {model}, {dif} DIF, {n_draws:,} draws", latent.GAMMA
    return latent.result(names, arguments, estimated, outcome, curves, trait, warnings, **tables)


def identified(
    test: LatentSample, own: np.ndarray, power: float, n_draws: int
) -> tuple[LatentFit, np.ndarray, Identified]:
    """Both algorithms: the fit with these differences, those that are soundly estimated, and the draws."""
    own_slopes = bool(own[1:, :, 0].any())
    # Step 1 holds every mean at zero. Unlike one item's gamma at zero, that is well conditioned for any item.
    estimated = test.fit(
        setup.build(test.responses, test.model, own=own, means=False, sds=not own_slopes)
    )
    usable = test.observed_steps() & ~estimated.wild
    sound = own & usable & usable[0]
    return estimated, sound, _draws(estimated, sound, own_slopes, power, n_draws)


def _draws(
    estimated: LatentFit, sound: np.ndarray, own_slopes: bool, power: float, count: int
) -> Identified:
    """The identified model of the estimates (first) and of draws from their normal distribution."""
    fitted, model = estimated.fitted, estimated.fitted.model
    # Sorting the parameters by value gives each the same random numbers whatever the order of the items.
    free = np.flatnonzero(model.free)
    free = free[np.argsort(fitted.parameters[free])]
    values, vectors = np.linalg.eigh(estimated.covariance[np.ix_(free, free)])
    root = np.zeros((len(free), len(model.free)))
    root[:, free] = (vectors * np.sqrt(np.clip(values, 0, 1e8))) @ vectors.T
    noise = np.random.default_rng(estimated.test.options.seed).standard_normal(
        (count + 1, len(free)), np.float32
    )
    noise[0] = 0
    index, scale = model.structure[:2]
    flat = noise @ (root[:, index] * scale).sum(axis=1)
    items, trait = estimated.coefficients
    items, trait = (
        items + flat[:, : items.size].reshape(-1, *items.shape),
        trait + flat[:, items.size :].reshape(-1, *trait.shape),
    )
    return core.identify(model.family, items, trait, sound, own_slopes, power)


@dataclasses.dataclass(frozen=True)
class _Effects:
    """Every DIF effect's estimate and draws, with the group (0 for a covariate) and coefficient of each column."""

    values: np.ndarray
    own: np.ndarray
    sound: np.ndarray
    group: np.ndarray
    coefficient: np.ndarray
    log_ratios: np.ndarray


def _effects(test: LatentSample, draws: Identified, own: np.ndarray, sound: np.ndarray) -> _Effects:
    group, k = np.nonzero(own.any(axis=1))
    items = draws.items.transpose(2, 1, 3, 0)
    values = items[:, group, k] - items[:, 0, k] * (group > 0)[:, None]
    values[..., 0] *= np.abs(values[..., 0]) > 1e-12  # the median item's effect is exactly zero
    slopes = np.log(np.maximum(np.abs(items[:, np.r_[0, group[k == 0]], 0]), 1e-300))
    return _Effects(
        values, own[group, :, k].T, sound[group, :, k].T, group, k, slopes[:, 1:] - slopes[:, :1]
    )


def _tests(estimated: LatentFit, draws: Identified, effects: _Effects) -> Outcome:
    """Each item's effects in the metric of their draws. For one effect this is the paper's |e| against |gamma|.

    A slope enters as a difference, which unlike the log ratio stays well behaved near zero.
    """
    test, sound = estimated.test, effects.sound
    errors = effects.values - effects.values[..., :1]
    errors[..., 0] = effects.values[..., 0]
    second = np.einsum("jkm,jlm->jkl", errors[..., 1:], errors[..., 1:]) / (errors.shape[-1] - 1)
    metric = covariance.inverse(second + 1e-12 * np.eye(sound.shape[1]), sound)[0]
    statistics = np.einsum("jkm,jkm->jm", np.einsum("jkl,jlm->jkm", metric, errors), errors)
    tested = sound.any(axis=1) & estimated.fitted.converged
    p_value = np.where(tested, monte_carlo.p_values(statistics), np.nan)
    seen = test.responses.seen
    outcome = {
        "statistic": np.where(tested, statistics[:, 0], np.nan),
        "df": sound.sum(axis=1),
        "p_value": p_value,
        "p_error": monte_carlo.p_error(p_value, errors.shape[-1] - 1),
        "effect": np.where(
            tested,
            latent.largest(effects.values[..., 0] * sound * (effects.coefficient > 0)),
            np.nan,
        ),
        "_favors": latent.favored(
            test.family, draws.items[0], test.responses.valid, seen, draws.trait[0]
        ),
    }
    state = test.statuses(
        (status.SEPARATED, (effects.own & ~sound).any(axis=1)), *estimated.troubles
    )
    return {name: test.widened(values) for name, values in outcome.items()} | {"status": state}


def _basic_quantiles(values: np.ndarray) -> np.ndarray:
    """The estimate (first on the last axis) less the quantiles of the draws' errors, in rising order."""
    ordered = np.sort(values[..., 1:], axis=-1)
    return (
        2 * values[..., :1]
        - ordered[..., np.rint(QUANTILES[::-1] * (ordered.shape[-1] - 1)).astype(int)]
    )


def _labels(test: LatentSample, effects: _Effects) -> tuple[list[Any], np.ndarray]:
    """Each column's group or covariate, and the size of its unit in the engine."""
    covariate = np.where(effects.group > 0, -1, effects.coefficient - test.family.effects.start)
    names = [
        test.sample.groups.names[g] if g else test.covariates[c]
        for g, c in zip(effects.group, covariate)
    ]
    return names, np.append(test.spread, 1.0)[covariate]


def _intervals(test: LatentSample, effects: _Effects) -> dict[str, Any]:
    names, unit = _labels(test, effects)
    values = effects.values / unit[:, None]
    values[:, effects.coefficient == 0] = effects.log_ratios
    row, column = np.nonzero(effects.own)
    values, item, k = (
        values[row, column],
        np.flatnonzero(test.kept)[row],
        effects.coefficient[column],
    )
    stepped = (test.family.categories > 2) & (k > 0) & (k < test.family.categories)
    return {
        "item": [test.sample.names[j] for j in item],
        "parameter": ["gamma" if coefficient else "zeta" for coefficient in k],
        "group": [names[c] for c in column],
        "category": [
            test.sample.items[j].categories[c] if step else None
            for j, c, step in zip(item, k, stepped)
        ],
        "estimate": values[:, 0],
        "std_error": values[:, 1:].std(axis=1),
        "quantiles": _basic_quantiles(values),
    }


def _trait_errors(estimated: LatentFit, draws: Identified, dif: str) -> np.ndarray:
    errors = draws.trait[1:].std(axis=0)
    if dif == "uniform":  # the SD is the same in the whole equivalence class, so it needs no draws
        errors[:, 1] = estimated.trait_errors[:, 1]
    return errors


def _item_covariance(estimated: LatentFit, draws: Identified) -> np.ndarray:
    """From the draws, but exact for the reference group's coefficients, which the condition leaves alone."""
    count, size = draws.items.shape[2:]
    some = (
        draws.items[1:2001]
        .transpose(2, 1, 3, 0)
        .reshape(count, -1, min(len(draws.items) - 1, 2000))
    )
    some = some - some.mean(axis=-1, keepdims=True)
    matrix = some @ some.swapaxes(1, 2) / some.shape[-1]
    ratio = np.ones(matrix.shape[:2])
    ratio[:, :size] = estimated.errors[0] / np.sqrt(
        np.maximum(np.einsum("jkk->jk", matrix)[:, :size], 1e-300)
    )
    return matrix * ratio[:, :, None] * ratio[:, None]


class _Firmness(NamedTuple):
    group: Any
    c_low: float
    c_high: float
    flatness: float
    imbalance: float
    doubtful: bool


def _identification(
    test: LatentSample, draws: Identified, effects: _Effects, power: float
) -> tuple[dict[str, Any], list[str]]:
    """The h(c) profiles, their diagnostics, and a warning for each that leaves the scale in doubt."""
    names, unit = _labels(test, effects)
    profile: dict[str, list[Any]] = {"group": [], "c": [], "h": []}
    rows, warnings = [], []
    for name in dict.fromkeys(names):
        columns = np.array([label == name for label in names]) & (effects.coefficient > 0)
        sound, scale = effects.sound[:, columns], unit[columns][0]
        if not sound.any():
            continue
        values = effects.values[:, columns][sound] / scale
        slope = np.broadcast_to(draws.items[0, effects.group[columns][0], :, :1], sound.shape)[
            sound
        ]
        # A flat minimum makes c itself jump between draws. The yardstick is each effect's error apart from
        # that.
        gamma, some = values[:, 0], values[:, 1:1001]
        error = (some - np.outer(slope, slope @ some) / (slope @ slope)).std(axis=1) + 1e-12
        low, high, first, last = map(
            float, core.weighted_quantiles(gamma, slope, 0.4, 0.6, 0.02, 0.98)
        )
        reach = 1.2 * max(-first, last, 1e-6)
        c = np.unique(np.r_[np.linspace(-reach, reach, 101), np.clip(gamma / slope, -reach, reach)])
        for key, entries in zip(
            profile, ([name] * len(c), c.tolist(), core.profile(gamma, slope, c, power).tolist())
        ):
            profile[key] += entries
        flatness = (high - low) / float(np.median(error / np.abs(slope)))
        imbalance = float(
            np.sum(slope * np.sign(gamma) * (np.abs(gamma) > 2.576 * error)) / np.abs(slope).sum()
        )
        causes = ["the h(c) profile is nearly flat at its minimum"] * (flatness > _MOST_FLATNESS)
        causes += [f"a net {abs(imbalance):.0%} of the items show DIF in one direction"] * (
            abs(imbalance) > _MOST_IMBALANCE
        )
        rows.append(_Firmness(name, low, high, flatness, imbalance, bool(causes)))
        if causes:
            warnings.append(
                f"The ML1 condition is doubtful for {name!r}: {' and '.join(causes)}. Another set of items "
                "could be the one free of DIF. Look at profile(), and use irt_lr if you can name anchor "
                "items."
            )
    table = {field: [row[i] for row in rows] for i, field in enumerate(_Firmness._fields)}
    return {"profile": profile, "identification": table}, warnings
