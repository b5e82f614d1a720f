"""Warnings and notes on what may make the score tests mislead, and the check of item fit."""

from itertools import compress

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxdif.aliases import Label
from jaxdif.errors import listing
from jaxdif.irt.model.coefficients import LOG_SD, MOMENTS, SLOPE
from jaxdif.irt.score_test.anchor_selection import AnchorSearch
from jaxdif.methods._shared.model_spec import AUTO
from jaxdif.methods.latent.effects import in_either
from jaxdif.methods.latent.score_test.design_effects import effective_sizes, independent_units
from jaxdif.methods.latent.score_test.effect_sizes import EffectSizes
from jaxdif.methods.latent.score_test.pipeline import ScoreTestAnalysis
from jaxdif.stats.effects import class_a_limit
from jaxdif.stats.significance import chi_square_p_value
from jaxdif.stats.tables import ratio

_SIZEABLE = 0.5
"""The least sizeable DIF, as a share of class A's limit. Huge samples detect far smaller DIF."""
_SEVERAL = 2
"""The fewest items that are worth a warning. One odd item says nothing of the test as a whole."""
_MANY = 0.3
"""The share of items with sizeable DIF at which a search that hit its cap is worth a warning."""
_STEEPEST = 9.0
"""The steepest plausible slope. The steepest items of symptom scales have about half of it."""
_FEW_UNITS = 10
_LEAST_EFFECTIVE_SHARE = 0.1
"""The fewest independent units in a group, and the least share of its size that weights leave."""
_FAR_APART = 3.5
_NOTABLE_GAP = 0.3
"""The difference between groups' means, in SDs, from which misfit can pass for DIF."""
_MOST_SD_RATIO = 5.0
_RANGES = 8
"""The number of ranges of the trait, with equally many people, in which item fit is checked."""
_MISFIT_DF = 3
"""The misfit's degrees of freedom. The fitted curve uses some, and a posterior spans ranges."""
_LEAST_DISPERSION = 0.25
_MISFIT = 0.02
"""The least misfit, as a share of an item's range. Expected counts understate the true one."""
_FAMILYWISE_ALPHA = 0.05
ByItem = Float[np.ndarray, " items"]


def fit_warnings(analysis: ScoreTestAnalysis) -> list[str]:
    """Return the warnings on the fit: its convergence, the design, and the model's suitability."""
    fit = analysis.fit
    rounds = analysis.latent.options.max_rounds
    warnings = []
    if not fit.converged:
        warnings.append(
            "The fit did not converge, so there are no tests. Look for a column that is no item, "
            "such as a total score, and leave it out with exclude (--exclude)."
        )
    if not fit.is_settled:
        warnings.append(
            f"The search for anchors had not settled after max_rounds={rounds}. The results are "
            "those of its last round."
        )
    warnings += _about_steep_items(analysis) + _about_units(analysis)
    if fit.converged:
        warnings += _about_overlap(analysis) + _about_named_model(analysis)
    return warnings + analysis.latent.unconnected_item_warnings()


def _about_steep_items(analysis: ScoreTestAnalysis) -> list[str]:
    point = analysis.fit.final.likelihood.parameters
    is_steep = np.abs(point.common[:, SLOPE]) * np.exp(point.trait[:, LOG_SD]).min() > _STEEPEST
    if not is_steep.any():
        return []
    return [
        f"The other answers all but determine {listing(analysis.latent.names[is_steep])}, as they "
        "would a total score or a copy of an item. Leave it out with exclude (--exclude)."
    ]


def _about_units(analysis: ScoreTestAnalysis) -> list[str]:
    sample = analysis.latent.sample
    if not sample.design.is_complex:
        return []
    units = independent_units(analysis.blocks, sample.design)
    responses, people = analysis.blocks.responses, np.array(sample.sizes)
    is_few = (units < _FEW_UNITS) & (units < people / 2)
    is_few |= effective_sizes(responses.group, responses.weights) < _LEAST_EFFECTIVE_SHARE * people
    if not is_few.any():
        return []
    names = compress(sample.groups.names, is_few)
    return [
        f"In group {listing(names)} the clusters are so few, or the weights so unequal, that they "
        f"count as only {units[is_few].min():.0f} independent units. The tests are rough, and miss "
        "much DIF. Check the design's columns, and trim any huge weights."
    ]


def _about_overlap(analysis: ScoreTestAnalysis) -> list[str]:
    mean, log_sd = analysis.tests.trait[:, MOMENTS].T
    is_far = np.abs(mean) > _FAR_APART * np.exp(np.maximum(log_sd, log_sd[0]))
    is_apart = is_far | (np.abs(log_sd - log_sd[0]) > np.log(_MOST_SD_RATIO))
    if not is_apart.any():
        return []
    names = analysis.latent.sample.groups.names
    return [
        f"Hardly anyone in group {listing(compress(names, is_apart))} is as able as people in "
        f"{names[0]!r}, or one of them has next to no spread. The items are compared on those few. "
        "Check that both groups' answers are coded alike."
    ]


def _about_named_model(analysis: ScoreTestAnalysis) -> list[str]:
    """Warn if the user's model misfits, which is harmless only between equally able groups."""
    mean, log_sd = analysis.tests.trait[:, MOMENTS].T
    has_gap = np.abs(mean).max() > _NOTABLE_GAP * np.exp(log_sd[0])
    if analysis.latent.spec.model == AUTO or analysis.latent.covariates or not has_gap:
        return []
    misfits = misfitting_items(analysis)
    if len(misfits) < _SEVERAL:
        return []
    return [
        f"The {analysis.latent.model} model misses the answers to {listing(misfits)}. As the "
        'groups differ in ability, that passes for DIF. Use model="auto" (--model auto).'
    ]


def sizeable_shares(effects: EffectSizes) -> dict[Label, float]:
    """Return the share of items whose DIF is clear and not slight, by focal group or covariate."""
    analysis = effects.analysis
    size = np.maximum(np.abs(effects.signed), effects.crossing)
    is_sizeable = size > _SIZEABLE * class_a_limit(analysis.is_binary)[:, None]
    count = (is_sizeable & in_either(analysis.fit.final.freed)).sum(axis=0)
    share = count / np.maximum(analysis.tests.is_compared.sum(axis=0), 1)
    names = [*analysis.latent.sample.groups.names[1:], *analysis.latent.covariates]
    return dict(zip(names, np.where(count >= _SEVERAL, share, 0).tolist()))


def anchor_warnings(effects: EffectSizes) -> list[str]:
    """Return a warning if the search would free half of the items for a group or a covariate."""
    analysis = effects.analysis
    final = analysis.fit.final
    is_full = AnchorSearch(final.likelihood, analysis.fit.design_effects.of_dif).overflows(final)
    shares = sizeable_shares(effects)
    crowded = [name for name in compress(shares, is_full[1:]) if shares[name] >= _MANY]
    if analysis.named_anchors.any() or not crowded:
        return []
    return [
        f"About half of the items or more show DIF for {listing(crowded)}. No data can tell so "
        "much DIF from a gap in ability: the items that agree best were taken to be the fair ones. "
        "If you know which are, name them with anchor (--anchor)."
    ]


def reference_notes(analysis: ScoreTestAnalysis) -> list[str]:
    """Return a note on the items on which most groups agree, and the reference differs."""
    model = analysis.model
    freed, compared = analysis.fit.final.freed[: model.groups], model.testable[: model.groups]
    is_apart = freed[0] & (2 * freed.sum(axis=0) < compared.sum(axis=0))
    if not is_apart.any():
        return []
    reference = analysis.latent.sample.groups.names[0]
    return [
        f"On {listing(analysis.latent.names[is_apart])} it is the reference group, {reference!r}, "
        "that stands apart. Most other groups agree with each other, and so all differ from it."
    ]


def misfitting_items(analysis: ScoreTestAnalysis) -> np.ndarray:
    """Return the misfitting items' names, the worst first. The model must have no covariates."""
    gap, p_value = _misfit(analysis)
    misfits = (gap >= _MISFIT) & (p_value < _FAMILYWISE_ALPHA / len(gap))
    return analysis.latent.names[misfits][np.argsort(-gap[misfits])]


def _misfit(analysis: ScoreTestAnalysis) -> tuple[ByItem, ByItem]:
    """Return the root mean square gap between each item's curve and answers, and its p-value.

    The gap is a share of the item's range. It comes from the expected counts at the quadrature
    nodes, so that no error in the people's estimated traits bends a curve.
    """
    likelihood = analysis.fit.final.likelihood
    coefficients, nodes = likelihood.coefficients, likelihood.quadrature.nodes
    probabilities = np.exp(coefficients.log_probabilities(nodes))
    valid = coefficients.item_set.valid
    points = np.arange(valid.shape[1]) / (valid.sum(axis=1, keepdims=True) - 1)
    expected = np.einsum("gjqk,jk->gjq", probabilities, points)
    variance = np.einsum("gjqk,jk->gjq", probabilities, points**2) - expected**2
    people = likelihood.opg.counts.sum(axis=2)
    excess = np.einsum("gjkq,jk->gjq", likelihood.opg.counts, points) - people * expected

    theta, _ = coefficients.distributions.points(nodes)
    in_range = _ranges(theta, people.sum(axis=1))[..., None] == np.arange(_RANGES)
    excess, variance, people = (
        np.einsum("gjq,gqr->jr", values, in_range.astype(float))
        for values in (excess, people * variance, people)
    )
    gap = np.sqrt(ratio(ratio(excess**2, people).sum(axis=1), people.sum(axis=1)))
    statistic = ratio(excess**2, variance).sum(axis=1) / analysis.tests.item_design_effects
    return gap, chi_square_p_value(statistic / _dispersion(statistic), _MISFIT_DF)


def _dispersion(statistic: ByItem) -> float:
    """Return how much less expected counts vary than observed ones, judged by the median item."""
    typical = np.median(statistic) / special.chdtri(_MISFIT_DF, 0.5)
    return float(np.clip(typical, _LEAST_DISPERSION, 1))


def _ranges(
    theta: Float[np.ndarray, "groups nodes"], mass: Float[np.ndarray, "groups nodes"]
) -> Int[np.ndarray, "groups nodes"]:
    order = np.argsort(theta, axis=None)
    in_order = mass.ravel()[order]
    below = np.empty(theta.size)
    below[order] = (np.cumsum(in_order) - in_order / 2) / in_order.sum()
    return np.minimum(below * _RANGES, _RANGES - 1).astype(int).reshape(theta.shape)
