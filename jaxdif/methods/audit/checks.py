"""The checks of an audit, each with its finding in words."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.aliases import Label
from jaxdif.core import padding
from jaxdif.data.sample.sample import describe
from jaxdif.errors import listing
from jaxdif.irt.e_step.passes import posterior_on_nodes
from jaxdif.irt.model.coefficients import LOG_SD, SLOPE
from jaxdif.methods.audit.findings import NOT_CHECKED, OK, WARNING, Check
from jaxdif.methods.latent.effects import in_either
from jaxdif.methods.latent.score_test import diagnostics
from jaxdif.methods.latent.score_test.effect_sizes import EffectSizes
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.stats.effects import class_a_limit
from jaxdif.stats.significance import chi_square_p_value, normal_p_value
from jaxdif.stats.tables import ratio

_SMALL_GROUP = 200
"""ETS's smallest group for a DIF analysis at the stage of test assembly."""
_LOW_RELIABILITY = 0.7
_MUCH_DIF = 0.35
"""The share of items with sizeable DIF at which the others could as well be the unfair ones."""
_ANCHOR_SD = 0.3
"""The SD of the anchors' true effects that is worth a warning, as a share of class A's limit."""
_ANCHOR_SD_ALPHA = 0.02
_WEAK_SLOPE = 0.25
_DEPENDENT = 0.2
"""The usual bound for Q3 above its mean (Christensen, Makransky and Horton, 2017)."""
_SECOND_DIMENSION = 0.035
"""A notable mean residual correlation. Traits with r = 0.7 give binary items about 0.05."""
_ABOVE_NOISE = 1.3
_FAMILYWISE_ALPHA = 0.05
"""The Type I error rate of the check of local dependence, over all pairs of items."""
_MOST_PAIRS_NAMED = 6
_MOST_PAIRED_ITEMS = 2_000
_ENOUGH_PEOPLE = 25_000
"""The people that Q3 needs. Of twice as many or more, every second or third person is taken."""
_ANSWERS_AT_ONCE = 1 << 20
_LEAST_SD = 1e-3
_LEAST_PAIRS = 100
"""The fewest people who must have answered both items of a pair."""

ByPair = Float[np.ndarray, "items items"]
ByAnswer = Float[np.ndarray, "people items"]


class _ResidualCorrelations(NamedTuple):
    """The correlations of the items' residuals: 0 on the diagonal, and with too few people.

    ``people`` is the effective sample size, whose inverse is a correlation's variance.
    """

    value: ByPair
    people: ByPair


def check_test(analyses: Sequence[ScoreTestAnalysis]) -> list[Check]:
    """Return the checks of the test as a whole, from the fit with the most people."""
    samples = [analysis.latent.sample for analysis in analyses]
    coding = dict.fromkeys(warning for sample in samples for warning in sample.item_warnings)
    largest = max(analyses, key=lambda analysis: len(analysis.latent.sample))
    checks = _rows("coding", list(coding), "No sign of a wrong code, key or reversed item.")
    checks += [_reliability(largest), *_item_fit(largest)]

    correlations = _residual_correlations(largest)
    if correlations is None or np.count_nonzero(correlations.people) < len(correlations.people):
        why = f"Too many items, or too few pairs of them that {_LEAST_PAIRS} people answered."
        skipped = [Check(name, None, NOT_CHECKED, why) for name in ("dependence", "dimensions")]
        return checks + skipped
    names = largest.latent.names
    is_dependent = _are_dependent(correlations)
    remaining = correlations._replace(value=correlations.value * ~is_dependent)
    checks += _dependence(correlations, is_dependent, names)
    return [*checks, _dimensions(remaining, names)]


def check_grouping(grouping: Label, effects: EffectSizes) -> list[Check]:
    """Return the checks of one grouping's people, model, anchors and reference group."""
    analysis = effects.analysis
    sample = analysis.latent.sample
    lost = [f"Dropped {describe(sample.dropped)}."] if sample.dropped else []
    sizes = dict(zip(sample.groups.names, sample.sizes))
    small = [name for name, size in sizes.items() if size < _SMALL_GROUP]
    warning = (
        f"Fewer than {_SMALL_GROUP} people in group {listing(small)}. Only large DIF can be "
        "found there, and few items can be cleared."
    )
    few = [warning] if small else []
    anchors = analysis.is_anchored.sum()
    share = 1 - analysis.fit.final.freed.sum() / max(analysis.model.candidates.sum(), 1)
    enough = f"{anchors:,} of {len(analysis.named_anchors):,} items put the groups on one scale."
    if len(sizes) > 2:
        enough = f"{share:.0%} of the items in each group, on average, put it on the common scale."
    model_warnings = diagnostics.fit_warnings(analysis)
    dif_warnings = diagnostics.anchor_warnings(effects) or _much_dif(effects)
    reference_notes = diagnostics.reference_notes(analysis)
    return [
        *_rows("people", [*sample.warnings, *lost], f"All {len(sample):,} were used.", grouping),
        *_rows("small groups", few, f"The smallest has {min(sizes.values()):,} people.", grouping),
        *_rows("model", model_warnings, f"{analysis.latent.title}.", grouping),
        *_rows("too much DIF", dif_warnings, enough, grouping),
        *(Check("reference", grouping, WARNING, note) for note in reference_notes),
    ]


def _rows(
    name: str, warnings: Sequence[str], otherwise: str, grouping: Label = None
) -> list[Check]:
    """Return a row for each warning, or else one row that is ok and says ``otherwise``."""
    if not warnings:
        return [Check(name, grouping, OK, otherwise)]
    return [Check(name, grouping, WARNING, warning) for warning in warnings]


def _much_dif(effects: EffectSizes) -> list[str]:
    if effects.analysis.named_anchors.any():
        return []
    shares = diagnostics.sizeable_shares(effects)
    names = [name for name, share in shares.items() if share >= _MUCH_DIF]
    if not names:
        return _diffuse_dif(effects)
    return [
        f"Up to {max(shares.values()):.0%} of the items show DIF for {listing(names)}. The "
        "majority were taken to be fair. If instead they share a bias, it passes for a gap in "
        "ability, and the signs of the effects mislead. Check that against the items' content."
    ]


def _diffuse_dif(effects: EffectSizes) -> list[str]:
    """Return a warning if the anchors' effects scatter clearly more than their errors allow."""
    analysis = effects.analysis
    is_anchor = ~in_either(analysis.fit.final.freed) & ~np.isnan(effects.std_error)
    limit = class_a_limit(analysis.is_binary)[:, None]
    # In units of the limit, effects with the true SD τ have E z² = 1 + τ² / error².
    precision = np.where(is_anchor, (limit / effects.std_error) ** 2, 0).sum(axis=0)
    statistic = np.where(is_anchor, (effects.signed / effects.std_error) ** 2, 0).sum(axis=0)
    df = np.maximum(is_anchor.sum(axis=0) - 1, 1)
    is_clear = chi_square_p_value(statistic, df) < _ANCHOR_SD_ALPHA / len(df)
    is_diffuse = is_clear & (statistic - df > _ANCHOR_SD**2 * precision)
    names = list(compress(analysis.latent.sample.groups.names[1:], is_diffuse))
    if not names:
        return []
    return [
        f"For group {listing(names)}, many items seem to have DIF that is too slight to single "
        "out. If it leans one way, part of it passes for a gap in ability, and shifts all effects "
        "the other way."
    ]


def _reliability(analysis: ScoreTestAnalysis) -> Check:
    """Check the EAP reliability: the share of the trait's variance that the answers explain."""
    mean, sd = analysis.posteriors.T
    weights = analysis.latent.responses.weights
    explained = np.cov(mean, aweights=weights, ddof=0)
    reliability = explained / (explained + np.average(sd**2, weights=weights))
    finding = f"The reliability of the estimated trait is {reliability:.2f}."
    if reliability >= _LOW_RELIABILITY:
        return Check("reliability", None, OK, finding)
    caution = "People are matched roughly, so the verdicts lean on the model more than usual."
    return Check("reliability", None, WARNING, f"{finding} {caution}")


def _item_fit(analysis: ScoreTestAnalysis) -> list[Check]:
    names = analysis.latent.names
    worst_first = diagnostics.misfitting_items(analysis)
    tests = analysis.tests
    slopes = tests.item_parameters.value[:, SLOPE] * np.exp(tests.trait[0, LOG_SD])
    is_weak = slopes < _WEAK_SLOPE

    warnings = []
    if len(worst_first):
        warnings.append(
            f"The model's curve misses the answers to {listing(worst_first)}. Look at those curves "
            "before trusting their verdicts."
        )
    if is_weak.any():
        warnings.append(
            f"Abler people hardly do better, or do worse, on {listing(names[is_weak])}. Check the "
            "key and the direction of the scores."
        )
    return _rows("item fit", warnings, "Every item follows its curve.")


def _are_dependent(correlations: _ResidualCorrelations) -> np.ndarray:
    value, people = correlations
    pairs = np.count_nonzero(people) / 2
    p_value = normal_p_value(value * np.sqrt(people))
    return (value > _DEPENDENT) & (p_value < _FAMILYWISE_ALPHA / pairs)


def _dependence(
    correlations: _ResidualCorrelations, is_dependent: np.ndarray, names: np.ndarray
) -> list[Check]:
    first, second = np.nonzero(np.triu(is_dependent))
    value = correlations.value[first, second]
    order = np.argsort(-value)
    pairs = [
        f"{listing([names[first[i]]])} and {listing([names[second[i]]])} ({value[i]:.2f})"
        for i in order[:_MOST_PAIRS_NAMED]
    ]
    if len(order) > len(pairs):
        pairs.append(f"and {len(order) - len(pairs):,} more pairs")
    warning = (
        f"These items go together beyond the trait, by their residuals' correlation: "
        f"{'; '.join(pairs)}. They may share a passage or a clue, and then their DIF as well."
    )
    warnings = [warning] if pairs else []
    return _rows("dependence", warnings, "No two items go together beyond the trait.")


def _dimensions(correlations: _ResidualCorrelations, names: np.ndarray) -> Check:
    """Check for a second dimension, by the first principal component of the residuals."""
    value, people = correlations
    eigenvalues, eigenvectors = np.linalg.eigh(value)
    largest, loadings = eigenvalues[-1], eigenvectors[:, -1]
    # Wigner: noise alone gives an eigenvalue of twice the root of a row's summed variances.
    variances = np.where(people > 0, 1 / np.maximum(people, 1), 0).sum(axis=1)
    noise = 2 * np.sqrt(variances.mean()) + variances.mean()
    typical = largest / np.count_nonzero(people, axis=1).mean()
    if largest < _ABOVE_NOISE * noise or typical < _SECOND_DIMENSION:
        return Check("dimensions", None, OK, "No sign of a second dimension.")

    # Which side is positive is arbitrary, so the one with the largest loading comes first.
    loadings = loadings * np.sign(loadings[np.abs(loadings).argmax()])
    order = np.argsort(-loadings)
    is_marked = np.abs(loadings[order]) > np.sqrt(0.5 / len(loadings))
    one_side = names[order][is_marked & (loadings[order] > 0)]
    other_side = names[order][is_marked & (loadings[order] < 0)][::-1]
    against = f", as against {listing(other_side)}" if len(other_side) else ""
    finding = (
        f"There are signs of a second dimension, in {listing(one_side)}{against}. If the groups "
        "differ in it, it shows as DIF. Consider an audit of each part, with items (--items)."
    )
    return Check("dimensions", None, WARNING, finding)


class _Residuals(NamedTuple):
    """A chunk of answers less their posterior means, and the curves' signed posterior SDs."""

    given: ByAnswer
    value: ByAnswer
    spread: ByAnswer


def _residual_correlations(analysis: ScoreTestAnalysis) -> _ResidualCorrelations | None:
    """Return Yen's Q3 without its bias, or None if there are too many items to pair.

    Residuals from one estimated trait tend to cancel each other. Their expected product is minus
    the posterior covariance of the two curves, which is added back.
    """
    items = analysis.latent.responses.answers.items
    if items > _MOST_PAIRED_ITEMS:
        return None
    products, squares, fourths, people = np.zeros((4, items, items))
    for given, value, spread in _weighted_residuals(analysis):
        products += value.T @ value + spread.T @ spread
        squares += (value**2 + spread**2).T @ given
        fourths += (value**2).T @ value**2
        people += given.T @ given

    np.fill_diagonal(people, 0)
    is_paired = people >= _LEAST_PAIRS
    scale = np.sqrt(squares * squares.T)
    # With unequal weights, or most people at a floor, a few make up the correlation.
    effective = np.minimum(people, ratio(scale**2, fourths))
    return _ResidualCorrelations(ratio(products, scale) * is_paired, effective * is_paired)


def _weighted_residuals(analysis: ScoreTestAnalysis) -> Iterator[_Residuals]:
    responses = analysis.blocks.responses
    answers = responses.answers
    stride = max(answers.people // _ENOUGH_PEOPLE, 1)
    likelihood = analysis.fit.final.likelihood
    nodes = likelihood.quadrature.nodes
    logs = likelihood.coefficients.log_probabilities(nodes)
    log_priors = likelihood.coefficients.log_weights(nodes)

    for group in range(responses.groups):
        members = np.flatnonzero(responses.group == group)[::stride]
        chunks = padding.divide_up(len(members) * answers.items, _ANSWERS_AT_ONCE)
        for chunk in np.array_split(members, chunks):
            listed = answers.listed(chunk)
            posterior = posterior_on_nodes(listed, logs[group], log_priors[group])
            residuals = _residuals(listed.toarray() - 1, logs[group], posterior, nodes)
            root = np.sqrt(responses.weights[chunk])[:, None]
            yield _Residuals(residuals.given, root * residuals.value, root * residuals.spread)


def _residuals(
    codes: Int[np.ndarray, "people items"],
    logs: Float[np.ndarray, "items nodes categories"],
    posterior: Float[np.ndarray, "people nodes"],
    nodes: Float[np.ndarray, " nodes"],
) -> _Residuals:
    """Return a chunk's residuals. The spread covers a curve's linear part, which is nearly all."""
    categories = np.arange(logs.shape[-1])
    centred = nodes - (posterior @ nodes)[:, None]
    sd = np.sqrt((posterior * centred**2).sum(axis=1, keepdims=True))

    curves = (np.exp(logs) @ categories).T
    given = (codes >= 0).astype(float)
    spread = (posterior * centred / np.maximum(sd, _LEAST_SD)) @ curves
    return _Residuals(given, given * (codes - posterior @ curves), given * spread)
