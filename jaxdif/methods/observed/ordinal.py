"""Ordinal items, by adjacent-category or cumulative logits."""

from typing import Literal, Unpack

import numpy as np
from jaxtyping import Bool, Int

from jaxdif import limits
from jaxdif.aliases import Column, Frame, Keywords
from jaxdif.data.frames import asks_for_theta
from jaxdif.data.items import Item
from jaxdif.data.labels import MISSING
from jaxdif.data.sample.loading import load_in_memory, load_sample
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_choice, check_int
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods.observed.base import SAME_SCORE
from jaxdif.methods.observed.batches import observed_score_method
from jaxdif.methods.observed.irt_null.draws import check_null_draws
from jaxdif.methods.observed.pipeline import ObservedAnalysis
from jaxdif.methods.observed.regression import nested
from jaxdif.methods.observed.regression.model import TEST_NAMES, Procedure
from jaxdif.methods.observed.regression.polytomous import OrdinalModel, Sharing
from jaxdif.methods.observed.regression.testing import RegressionTest
from jaxdif.methods.observed.theta.replicas import SimulatedThresholds
from jaxdif.results import text

ORDINAL = Description(
    name="ordinal",
    title="Ordinal DIF",
    effect="Nagelkerke's ΔR²",
    explanation=(
        f"{SAME_SCORE}, and flags an item if one group tends to choose higher categories, or to "
        "rise through them faster."
    ),
)
_MOST_IN_A_RARE_CATEGORY = 1_000_000


@observed_score_method(ORDINAL)
def ordinal(
    data: Frame,
    group: Column,
    *,
    model: Literal["adjacent", "cumulative"] = "adjacent",
    dif: Literal["both", "uniform", "nonuniform"] = "both",
    test: Literal["lr", "wald"] = "lr",
    criterion: nested.CriterionName = "test",
    threshold: nested.Threshold = None,
    n_boot: int = 999,
    min_category: int | None = None,
    **keywords: Unpack[SharedKeywords],
) -> ObservedAnalysis:
    """Test ordinal items for DIF by regression on the score.

    Each step between categories has its own intercept. The slope and the groups' differences are
    common to the steps. ``tidy()`` also compares the three nested models: on the score alone, with
    the group, and with their interaction.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
        Items are numbers, which are also their points, or ordered Categoricals.
    group
        A column name or a vector, with two or more groups.
    model
        ``"adjacent"`` for log P(k) / P(k - 1), or ``"cumulative"`` for logit P(k or more).
    dif
        Which differences to test.
    test
        The likelihood ratio or the Wald test.
    criterion
        What flags an item: the ``"test"`` of ``dif``, ``"any_test"`` of the three nested ones, the
        ``"r2_change"`` of ``dif`` in McFadden's R², or the proportional ``"slope_change"``.
    threshold
        The change that flags an item: by default 0.02 in R², and 0.1 in the slope. With
        ``"simulated"``, any criterion is held against draws without DIF from the model of the
        trait, at the level ``alpha``.
    n_boot
        The number of draws for a simulated threshold.
    min_category
        Merge a category with its neighbour if fewer people of some group chose it.

    Returns
    -------
    DIFResult
        One result, or a `ResultsBy` with ``by``. ``flagged`` lists the items with DIF. ``tidy()``
        has a row an item, with ``statistic``, ``p_value``, ``p_adjusted``, ``dif``, ``effect``
        (Nagelkerke's ΔR²) and ``favors``, and the nested comparisons, such as ``p_value_uniform``,
        ``r2_change_both`` and ``slope_change``. ``coef()`` and ``predict()`` give the curves.

    Examples
    --------
    >>> import jaxdif
    >>> survey = jaxdif.read("examples/survey.csv")
    >>> jaxdif.ordinal(survey, "language", exclude="age", purify=True, adjust="bh").flagged
    ['Q2']

    References
    ----------
    - Hladká (2021), doctoral thesis, Charles University, chapter 2.
    - Choi, Gibbons and Crane (2011), Journal of Statistical Software 39(8): the nested models,
      their criteria, and matching on the trait.
    """
    options = check_options(ORDINAL, keywords)
    check_choice("model", model, ("adjacent", "cumulative"))
    procedure = Procedure(test=check_choice("test", test, ("lr", "wald")))
    on_trait = asks_for_theta(options.match)
    curves = OrdinalModel(Sharing.of(dif), adjacent=model == "adjacent", is_steep=on_trait)
    rule = nested.Criterion.of(criterion, threshold, dif, test, options)
    n_boot = check_int("n_boot", n_boot, 1, limits.REPLICATES)
    if min_category is not None:
        min_category = check_int("min_category", min_category, 1, _MOST_IN_A_RARE_CATEGORY)
        data = load_in_memory(data)  # what is rare shows only in all chunks together

    sample = load_sample(data, group, options, "ordinal")
    if sample.plausible is not None and criterion != "test":
        raise InputError("Plausible values pool only the test of dif. Leave criterion out.")
    notes: list[str] = []
    if min_category is not None:
        sample, notes = without_rare_categories(sample, min_category)
    thresholds = None
    if rule.is_simulated:
        check_null_draws(sample, n_boot, refitted=True)
        thresholds = SimulatedThresholds(rule.deciding, n_boot, options)

    further = {
        "criterion": None if criterion == "test" else criterion,
        "threshold": threshold,
        "n_boot": n_boot if rule.is_simulated else None,
        "min_category": min_category,
    }
    arguments: Keywords = {"model": model, "dif": dif, "test": test}
    arguments |= {name: value for name, value in further.items() if value is not None}
    call = Call(ORDINAL, arguments, options).described(
        title=f"Ordinal DIF: {model} logits, {TEST_NAMES[test]}",
        decision=rule.in_words(options, n_boot),
    )
    tests = RegressionTest(curves, procedure)
    if sample.plausible is None:
        tests = nested.NestedTests(curves, procedure, rule)
    return ObservedAnalysis(call, tests, sample, thresholds=thresholds, notes=notes)


def without_rare_categories(sample: Sample, least: int) -> tuple[Sample, list[str]]:
    """Merge categories that under ``least`` people of some group chose, with a note on how.

    A rare category joins the nearest one below it that is not rare, or else the lowest such.
    """
    items = []
    changed: dict[str, list[str]] = {}
    for name, item in zip(text.labels(sample.names), sample.items):
        target = _targets(_fewest_in_a_group(item, sample), least)
        items.append(_merged(item, target))
        if len(set(target)) < len(target):
            changed.setdefault(_in_words(item, target), []).append(name)
    if not changed:
        return sample, []
    merges = "; ".join(f"{how} in {', '.join(names)}" for how, names in changed.items())
    note = f"Merged the categories that under {least} people of some group chose: {merges}."
    return sample.with_items(items), [note]


def _fewest_in_a_group(item: Item, sample: Sample) -> Int[np.ndarray, " categories"]:
    """Return each category's smallest count among the groups that answered the item."""
    shape = len(sample.groups.names), len(item.categories)
    given = item.codes != MISSING
    if not given.any():
        return np.zeros(shape[1], int)
    cell = sample.groups.codes[given].astype(int) * shape[1] + item.codes[given]
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    return counts[counts.any(axis=1)].min(axis=0)


def _targets(fewest: Int[np.ndarray, " categories"], least: int) -> Int[np.ndarray, " categories"]:
    """Return the category that each category is merged into."""
    stays: Bool[np.ndarray, " categories"] = fewest >= least
    if stays.sum() < 2:  # an item needs two to be tested, so its commonest stay
        stays[np.argsort(-fewest, kind="stable")[:2]] = True
    return np.flatnonzero(stays)[np.maximum(stays.cumsum() - 1, 0)]


def _merged(item: Item, target: Int[np.ndarray, " categories"]) -> Item:
    kept, new_code = np.unique(target, return_inverse=True)
    if len(kept) == len(target):
        return item
    return item._replace(
        codes=np.append(new_code, MISSING).astype(np.int8)[item.codes],
        categories=[item.categories[place] for place in kept],
        points=item.points[kept],
    )


def _in_words(item: Item, target: Int[np.ndarray, " categories"]) -> str:
    """Describe the merges, as in "4 and 5 into 3"."""
    labels = np.array(text.labels(item.categories), object)
    moves = target != np.arange(len(target))
    phrases = []
    for kept in np.unique(target[moves]):
        phrases.append(f"{' and '.join(labels[moves & (target == kept)])} into {labels[kept]}")
    return ", ".join(phrases)
