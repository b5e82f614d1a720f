"""The warning that misfit, or much one-sided DIF, makes ML1 flag too many fair items.

The bias from misfit is one Fisher scoring step I⁻¹ U towards a wider model, with U the gradient
and I the outer product of people's gradients (OPG), so nothing is refitted or compiled.

In the wider model each item's curves may bend, alike in all groups, and the trait may have another
shape. That takes in guessing, the other rating model and skew. Its coefficients are each item's
slope, steps and bends, the trait's SD, and the shapes of the reference's and focal groups' trait.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from jaxdif.core import padding
from jaxdif.core.least_deviations import least_deviation
from jaxdif.irt.e_step.likelihood import posterior
from jaxdif.irt.model import traits
from jaxdif.irt.model.coefficients import LOG_SD, MOMENTS, SLOPE
from jaxdif.methods._shared import type1_warning
from jaxdif.methods._shared.type1_warning import Cause, Type1Error
from jaxdif.methods.latent.effects import NODES
from jaxdif.methods.latent.ml1.draws import ML1Draws, error_precision
from jaxdif.methods.latent.ml1.identification import gammas_by_label
from jaxdif.stats.tables import ratio

_Coefficients = Float[np.ndarray, " coefficients"]
_Bias = Float[np.ndarray, "items columns"]
"""The bias of the DIF parameters, laid out as in `EffectDraws`."""

_BENDS = 3
"""Each step's logit gains a cubic in the trait."""
_REACH = 2.5
"""The cubic levels off at about this many SDs, so that a few extreme people do not decide it."""
_FINITE_STEP = 1e-6
_MOST_PEOPLE = 100_000
_MOST_CELLS = 1 << 24
"""The most people times items. Beyond this or `_MOST_PEOPLE`, an even subsample is taken."""

_PRIOR_PRECISION = 1.0
"""The precision of a prior on each coefficient's step. It matters only where data say nothing."""
_MOST_COLUMNS = 700
"""The most coefficients, as the cost is their square. Only the most answered items are widened."""
_PEOPLE_PER_COLUMN = 15
_PEOPLE_PER_GROUP_COLUMN = 30
"""These sample sizes give the information well enough. The gradient needs everyone."""
_CLEAR_MISFIT = 0.001
_NOISES = 16
_DRAWS_USED = 1000
_MISFIT = (
    "The model misses the shape of the items' curves or of the trait, as with guessing or skew, "
    "and that looks like DIF since the groups differ in ability."
)
_ONE_SIDED = "So much of the DIF runs one way that it shifts the scale for all items."


def type1_warnings(draws: ML1Draws) -> list[str]:
    """Return a warning if misfit or one-sided DIF makes the Type I error rate too high."""
    usable = draws.effects.usable
    counted = usable.max(axis=1)
    if not draws.fit.optimum.converged or not counted.any():
        return []
    errors = draws.effects.values[..., 1 : 1 + _DRAWS_USED] - draws.effects.estimate[..., None]
    metric = error_precision(errors, usable)

    def noncentrality(bias: np.ndarray) -> Float[np.ndarray, "counted ..."]:
        return np.einsum("ja...,jab,jb...->j...", bias, metric, bias)[counted]

    from_misfit = np.zeros(usable.shape)
    step = _scoring_step(draws, _NOISES) if _groups_differ(draws) else None
    if step is not None:
        counted &= np.isin(np.arange(len(usable)), step.items)
        biases = _misfit_bias(step, draws)
        # The step has an error of its own, which is no bias.
        observed, *by_chance = noncentrality(biases).sum(axis=0)
        real = np.maximum(observed - np.mean(by_chance), 0)
        from_misfit = biases[..., 0] * np.sqrt(ratio(real, observed))
    common = _common_shifts(draws, from_misfit, counted)

    df = usable.sum(axis=1)[counted]
    total = noncentrality(from_misfit + common)

    def rate(alpha: float) -> float:
        critical = type1_warning.critical_value(df, alpha)
        return float(type1_warning.rejection_rate(critical, df, total).mean())

    level = type1_warning.USUAL_LEVEL
    if not len(df) or not type1_warning.is_too_high(rate(level), level, df.sum()):
        return []
    causes = [
        Cause(_MISFIT, noncentrality(from_misfit).mean()),
        Cause(_ONE_SIDED, noncentrality(common).mean()),
    ]
    options = draws.fit.latent.options
    expected = Type1Error(rate(options.alpha), options.alpha, causes)
    return [expected.warning(adjusted=options.adjust != "none")]


# The gradients of the wider model, at ML1's estimate


def _item_width(categories: int) -> int:
    """Return the number of an item's coefficients in the wider model."""
    return categories + _BENDS * (categories - 1)


class _WiderModelGradients:
    """The gradients of one group's people in the wider model, in which only ``items`` may bend.

    By Fisher's identity, a person's gradient is the posterior mean of that at a known trait.
    Single precision is ample, and twice as fast.
    """

    def __init__(self, draws: ML1Draws, group: int, items: Int[np.ndarray, " widened"]) -> None:
        latent = draws.fit.latent
        responses = latent.responses
        answers = responses.answers
        most_people = min(_MOST_PEOPLE, _MOST_CELLS // answers.items)
        stride = padding.divide_up(answers.people, most_people)
        people = np.flatnonzero(responses.group == group)[::stride]
        codes = answers.dense(people).T

        # Unequal weights leave as much to chance as fewer people would (Kish).
        efficiency = responses.weights.sum() / (responses.weights**2).sum()
        self._weights = (efficiency * responses.weights[people]).astype(np.float32)
        self._codes = codes[items]
        self.size = float(self._weights.sum())

        distributions = latent.family.distributions(draws.trait)
        theta, shares = (values[group] for values in distributions.points(NODES))
        logs = latent.item_set.log_probabilities(draws.items[group], theta)
        loglik = _summed_over_answers(logs, codes)
        _, weights = posterior(loglik.T, np.log(shares, dtype=np.float32))
        self._posterior = weights.T
        self._by_item = _item_gradients(draws, group, items, theta).astype(np.float32)
        self._by_trait = _trait_gradients(draws, group, shares).astype(np.float32)

    def total(self, factor: Float[np.ndarray, " people"] | float = 1.0) -> _Coefficients:
        """Return the sum of everyone's gradients, each times a factor."""
        weighted = (self._posterior * (self._weights * factor)).T
        categories = range(self._by_item.shape[2])
        expected = [(self._codes == k).astype(np.float32) @ weighted for k in categories]
        by_item = np.einsum("kjq,jqkc->jc", np.array(expected, float), self._by_item)
        return np.r_[by_item.ravel(), weighted.sum(axis=0, dtype=float) @ self._by_trait]

    def information_times(self, vector: _Coefficients) -> _Coefficients:
        """Return the OPG information times a vector, which costs no more than `total` does."""
        items, _, _, width = self._by_item.shape
        for_items, for_trait = np.split(vector.astype(np.float32), [items * width])
        by_answer = np.einsum("jqkc,jc->jqk", self._by_item, for_items.reshape(items, width))
        at_nodes = _summed_over_answers(by_answer, self._codes)
        at_nodes += (self._by_trait @ for_trait)[:, None]
        return self.total(np.einsum("qp,qp->p", at_nodes, self._posterior))

    def information(
        self, answers_per_item: float
    ) -> Float[np.ndarray, "coefficients coefficients"]:
        """Return the OPG information, from a subsample with this many answers per item."""
        items, nodes, categories, width = self._by_item.shape
        stride = max(int(np.count_nonzero(self._codes >= 0) / items / answers_per_item), 1)
        codes = self._codes[:, None, ::stride]
        weights = self._weights[::stride]
        posterior = self._posterior[:, ::stride] * np.sqrt(weights)

        by_item = np.zeros((items, width, len(weights)), np.float32)
        for category in range(categories):
            table = self._by_item[:, :, category].swapaxes(1, 2).reshape(-1, nodes)
            by_item += (table @ posterior).reshape(by_item.shape) * (codes == category)
        in_trait = self._by_trait.T @ posterior
        gradients = np.concatenate([by_item.reshape(-1, len(weights)), in_trait])
        return (gradients @ gradients.T).astype(float) * (self.size / weights.sum())


def _summed_over_answers(
    table: Float[np.ndarray, "items nodes categories"], codes: Int[np.ndarray, "items people"]
) -> Float[np.ndarray, "nodes people"]:
    total = np.zeros((table.shape[1], codes.shape[1]), np.float32)
    for category, values in enumerate(np.ascontiguousarray(table.T, np.float32)):
        total += values @ (codes == category).astype(np.float32)
    return total


def _item_gradients(
    draws: ML1Draws,
    group: int,
    items: Int[np.ndarray, " widened"],
    theta: Float[np.ndarray, " nodes"],
) -> Float[np.ndarray, "widened nodes categories width"]:
    """Return the gradient of each answer's log-probability in its item's coefficients."""
    latent = draws.fit.latent
    steps = np.eye(latent.family.size)[latent.family.steps]
    moves = np.vstack([np.zeros(latent.family.size), _FINITE_STEP * steps])
    moved = draws.items[group, items] + moves[:, None]
    logs = latent.item_set.take(items).log_probabilities(moved, theta)
    in_steps = np.moveaxis(logs[1:] - logs[0], 0, -1) / _FINITE_STEP
    in_slope = in_steps.sum(axis=-1, keepdims=True) * theta[:, None, None]

    mean, log_sd = draws.trait[:, MOMENTS].mean(axis=0)
    standardised = (theta - mean) / np.exp(log_sd)
    level = _REACH * np.tanh(standardised / _REACH)
    bends = [in_steps * bend[:, None, None] for bend in (standardised, level**2, level**3)]
    return np.concatenate([in_slope, in_steps, *bends], axis=-1)


def _trait_gradients(
    draws: ML1Draws, group: int, shares: Float[np.ndarray, " nodes"]
) -> Float[np.ndarray, "nodes trait"]:
    """Return the gradient of each node's log density, with 0 in coefficients the group lacks."""
    bumps = traits.bumps(NODES, traits.BUMPS)
    is_focal = group > 0
    has_sd = is_focal and not draws.condition.slopes_differ
    slopes = np.c_[has_sd * NODES**2, (not is_focal) * bumps, is_focal * bumps]
    return slopes - shares @ slopes


# The Fisher scoring step


class _ScoringStep(NamedTuple):
    """The change in the ``items``' slopes and intercepts, and then some changes of pure noise."""

    items: Int[np.ndarray, " widened"]
    change: Float[np.ndarray, "groups widened categories 1+noises"]


class _Equations(NamedTuple):
    """The gradient and information in the shared coefficients, with the others profiled out.

    ``following`` is the change of the specific coefficients for a unit change of each shared one.
    """

    gradient: Float[np.ndarray, " shared"]
    information: Float[np.ndarray, "shared shared"]
    following: Float[np.ndarray, "specific shared"]


class _Columns(NamedTuple):
    """Masks of a group's coefficients: those specific to it, and those the wider model adds."""

    specific: Bool[np.ndarray, " columns"]
    added: Bool[np.ndarray, " columns"]

    @classmethod
    def of(cls, draws: ML1Draws, items: Int[np.ndarray, " widened"]) -> "_Columns":
        latent = draws.fit.latent
        categories = latent.family.categories
        is_added = np.arange(_item_width(categories)) >= categories
        specific = np.tile(~is_added, (len(items), 1))
        specific[:, SLOPE] = draws.condition.slopes_differ
        added = np.tile(is_added, (len(items), 1))
        added[:, SLOPE] = ~latent.has_own_slope[items]
        shapes = np.ones(2 * traits.BUMPS, bool)  # of the reference, and of the focal groups
        return cls(np.r_[specific.ravel(), True, ~shapes], np.r_[added.ravel(), False, shapes])


def _scoring_step(draws: ML1Draws, noises: int) -> _ScoringStep | None:
    """Return the step towards the wider model, or None if any misfit is within chance."""
    responses = draws.fit.latent.responses
    categories = draws.fit.latent.family.categories
    most_answered = np.argsort(-responses.counts.sum(axis=(0, 2)), kind="stable")
    items = np.sort(most_answered[: max(_MOST_COLUMNS // _item_width(categories), 1)])
    columns = _Columns.of(draws, items)
    groups = [_GroupStep(draws, group, items, columns) for group in range(responses.groups)]

    gradient = np.sum([group.equations.gradient for group in groups], axis=0)
    information = np.sum([group.equations.information for group in groups], axis=0)
    added = columns.added[~columns.specific]
    widening = _profile_out(~added, gradient, information)
    rng = np.random.default_rng(0)
    step = _steps(widening, rng.standard_normal((added.sum(), noises)))
    if step is None:
        return None

    shared = np.empty((len(added), 1 + noises))
    shared[added] = step
    shared[~added] = widening.following @ step
    change = np.array([group.change(shared) for group in groups])

    # The OPG is random too: it adds the variance of a person's gradient along the step.
    spread = np.sqrt(max(step[:, 0] @ widening.gradient, 0) / sum(group.size for group in groups))
    for group, group_change in zip(groups, change):
        group_change[columns.specific, 1:] += spread * group.specific_errors(rng, noises)
    by_item = change[:, : len(items) * _item_width(categories)]
    by_item = by_item.reshape(len(change), len(items), -1, 1 + noises)
    return _ScoringStep(items, by_item[:, :, :categories])


def _with_prior(information: np.ndarray) -> np.ndarray:
    return information + _PRIOR_PRECISION * np.eye(len(information))


def _profile_out(specific: np.ndarray, gradient: np.ndarray, information: np.ndarray) -> _Equations:
    """Profile out the ``specific`` coefficients, by the Schur complement."""
    cross = information[specific][:, ~specific]
    following = -np.linalg.solve(_with_prior(information[specific][:, specific]), cross)
    return _Equations(
        gradient=gradient[~specific] + gradient[specific] @ following,
        information=information[~specific][:, ~specific] + cross.T @ following,
        following=following,
    )


def _steps(
    widening: _Equations, noise: Float[np.ndarray, "added noises"]
) -> Float[np.ndarray, "added 1+noises"] | None:
    """Return the step and draws of its error, or None unless the score test finds clear misfit."""
    precision, directions = np.linalg.eigh(widening.information)
    precision = np.maximum(precision, 0)
    gradient = widening.gradient @ directions
    total = precision + _PRIOR_PRECISION
    statistic = (gradient**2 / total).sum()
    if not special.chdtrc((precision / total).sum(), statistic) < _CLEAR_MISFIT:
        return None
    return directions @ (np.c_[gradient, np.sqrt(precision)[:, None] * noise] / total[:, None])


class _GroupStep:
    """One group's part in the step."""

    def __init__(
        self, draws: ML1Draws, group: int, items: Int[np.ndarray, " widened"], columns: _Columns
    ) -> None:
        responses = draws.fit.latent.responses
        self._specific = columns.specific
        self._gradients = _WiderModelGradients(draws, group, items)

        # Groups share the people that the information needs, but each needs some for its own part.
        shared_need = _PEOPLE_PER_COLUMN * len(columns.specific) / responses.groups
        specific_need = _PEOPLE_PER_GROUP_COLUMN * columns.specific.sum()
        information = self._gradients.information(max(shared_need, specific_need))
        self._specific_information = _with_prior(information[columns.specific][:, columns.specific])
        self.equations = _profile_out(columns.specific, self._gradients.total(), information)
        self.size = self._gradients.size

    def specific_errors(
        self, rng: np.random.Generator, count: int
    ) -> Float[np.ndarray, "specific count"]:
        """Draw the sampling error of the group's specific coefficients."""
        root = np.linalg.cholesky(self._specific_information)
        return np.linalg.solve(root.T, rng.standard_normal((len(root), count)))

    def change(self, shared: Float[np.ndarray, "shared steps"]) -> Float[np.ndarray, "all steps"]:
        """Return the change of all the group's coefficients, given that of the shared ones."""
        specific = self._specific
        change = np.empty((len(specific), shared.shape[1]))
        change[~specific] = shared
        change[specific] = self.equations.following @ shared

        # The error of a sample's information would pass for a bias, so everyone corrects it once.
        left_over = self._gradients.information_times(change[:, 0])[specific]
        change[specific, 0] -= np.linalg.solve(self._specific_information, left_over)
        return change


# The bias of the DIF parameters


def _groups_differ(draws: ML1Draws) -> bool:
    """Return whether the traits' means or SDs differ, without which misfit touches all alike."""
    responses = draws.fit.latent.responses
    if draws.fit.latent.covariates:  # a model with covariates is not checked
        return False
    moments = draws.trait[:, MOMENTS] * [np.exp(-draws.trait[0, LOG_SD]), np.sqrt(2)]
    return type1_warning.groups_differ(np.bincount(responses.group), moments)


def _misfit_bias(
    step: _ScoringStep, draws: ML1Draws
) -> Float[np.ndarray, "items columns 1+noises"]:
    """Return the bias that a step removes, once the L1 condition has set the scale anew."""
    effects = draws.effects
    differences = step.change[0] - step.change
    biases = np.zeros((*effects.usable.shape, step.change.shape[-1]))
    biases[step.items] = differences[effects.group, :, effects.coefficient].swapaxes(0, 1)

    is_moved = effects.usable & np.isin(np.arange(len(biases)), step.items)[:, None]
    for group, is_slope in set(zip(effects.group, effects.is_slope)):
        chosen = is_moved & (effects.group == group) & (effects.is_slope == is_slope)
        if chosen.any():
            slope = draws.items[group, np.nonzero(chosen)[0], SLOPE]
            values = biases[chosen].T
            shift = least_deviation(values, np.broadcast_to(slope, values.shape))
            biases[chosen] -= np.outer(slope, shift)
    return biases * is_moved[..., None]


def _common_shifts(draws: ML1Draws, known: _Bias, counted: Bool[np.ndarray, " items"]) -> _Bias:
    """Return the bias from one-sided DIF, which pulls the median effect off the fair items."""
    shifts = np.zeros_like(known)
    for _, gammas in gammas_by_label(draws):
        item, column = np.nonzero(gammas.places)
        unit = draws.effects.unit[column]
        z = (gammas.estimate - known[item, column] / unit) / gammas.error
        slope = counted[item] * gammas.slope / gammas.error
        shift = type1_warning.common_shift(z[None], slope[None])
        shifts[item, column] = shift.size[0] * gammas.slope * unit
    return shifts
