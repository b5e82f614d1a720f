"""Simulate responses.

A seed's data depend on the order of the draws: the items, the traits, each item's answers, and
last the error of the observed trait.
"""

import dataclasses
import string
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from jaxdif.data import frames
from jaxdif.errors import InputError, check_between, check_choice, check_int
from jaxdif.runtime.progress import progress
from jaxdif.simulation import item_parameters, sizes
from jaxdif.simulation.item_parameters import DIF, ByGroup, ItemParameters, Items, by_group

_MODELS = ("Rasch", "1PL", "2PL", "3PL", "4PL", "GPCM", "nominal")
_OPTIONS = np.array(list(string.ascii_uppercase))
_LARGEST_SEED = 2**63 - 1
_LARGEST_SKEW = 10
"""The largest skewness. Beyond it, nearly everybody would have the same trait."""
_STEP_RANGE = 2
"""The steps of an ordinal item divide the range from b - 2 to b + 2 evenly."""
_SLACK = 1e-12
"""A margin that keeps a divisor from zero, and lets a value lie on the end of an open range."""

ByPerson = Float[np.ndarray, " people"]


@dataclasses.dataclass(frozen=True)
class Simulation:
    """Simulated data with their truth. It unpacks as ``data, truth``.

    Attributes
    ----------
    data
        The items, and the column ``group`` with 0 for the reference group.
    truth
        Each item's parameters in the reference group, its flag ``dif``, and any nominal ``key``.
    parameters
        Every group's parameters, indexed by group and item.
    trait
        Each group's ``mean`` and ``sd``.
    theta
        Each person's trait.
    steps
        The locations of the steps of ordinal items, relative to the difficulty b.
    """

    data: pd.DataFrame
    truth: pd.DataFrame
    parameters: pd.DataFrame
    trait: pd.DataFrame
    theta: ByPerson
    steps: Float[np.ndarray, " steps"]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter((self.data, self.truth))


def simulate(
    n: int | Sequence[int] | np.ndarray = 1000,
    items: Items = 20,
    *,
    model: str = "2PL",
    groups: int = 2,
    gap: ByGroup = 0.0,
    sd: ByGroup = 1.0,
    dif: DIF = 0.0,
    n_dif: int = 1,
    categories: int = 4,
    skew: float = 0.0,
    correlation: float = 1.0,
    observed_trait: float | None = None,
    seed: int | Sequence[int] = 0,
) -> Simulation:
    """Simulate binary, ordinal or nominal responses, with known DIF.

    The chance of a right answer is c + (d - c) * logistic(a * (θ - b - e θ² - f θ³ - g θ⁵)).

    Parameters
    ----------
    n
        The number of people, split evenly, or a size for each group.
    items
        A number of items, with a from U(0.8, 2), b from U(-1.5, 1.5), c from U(0.1, 0.25) and d
        from U(0.85, 0.98) as far as the model has them. Or a frame with any of the columns a to g,
        of which e, f and g make curves that need not be monotone.
    model
        ``"Rasch"``, ``"1PL"`` to ``"4PL"``, ``"GPCM"`` (ordinal) or ``"nominal"``.
    groups, gap, sd
        The reference group's trait is standard normal. A focal group's has this ``sd``, and a mean
        lower by ``gap``. Each is one number, or one for each focal group.
    dif, n_dif
        What the focal groups add to the first ``n_dif`` items: a number for b, or a dict such as
        ``{"a": -0.4}``. Or such values by item. For nominal items, ``"distractor"`` raises the
        logit of the first wrong option.
    categories
        The number of categories of ordinal and nominal items.
    skew
        The skewness of the trait, which is then a standardised gamma variable.
    correlation
        Below 1, every second item measures another trait, with this correlation and the same mean
        and SD.
    observed_trait
        Add a column ``theta``: the trait, plus normal error with this SD.
    seed
        The seed of the draws: a whole number, or several.

    Returns
    -------
    Simulation
        It unpacks as ``data, truth``. ``data`` has a column for each item, and ``group`` if there
        are several. ``truth`` has each item's parameters in the reference group, and ``dif``. The
        attributes ``parameters``, ``trait`` and ``theta`` hold the rest of the truth.

    Examples
    --------
    >>> import jaxdif
    >>> data, truth = jaxdif.simulate(2000, 10, model="3PL", dif=0.8, n_dif=2)
    >>> data.shape, truth.index[truth["dif"]].tolist()
    ((2000, 11), ['Item1', 'Item2'])
    """
    check_choice("model", model, _MODELS)
    seeds = [check_int("seed", part, 0, _LARGEST_SEED) for part in frames.as_list(seed)]
    rng = np.random.default_rng(seeds)
    group_sizes = sizes.group_sizes(n, groups)
    groups = len(group_sizes)
    categories = check_int("categories", categories, 2, len(_OPTIONS))
    if model in ("GPCM", "nominal"):
        sizes.check_options(sum(group_sizes), categories)

    reference = item_parameters.reference_parameters(rng, model, items)
    sizes.check_responses(sum(group_sizes), len(reference))
    shifts = item_parameters.differences(dif, n_dif, reference.index, groups)
    parameters = item_parameters.group_parameters(reference, shifts)
    mean, spread = _trait_moments(gap, sd, groups)
    item_parameters.refuse_absent(model, parameters)

    group = np.repeat(np.arange(groups), group_sizes)
    theta, second_theta = _draw_traits(rng, mean[group], spread[group], skew, correlation)
    steps = _STEP_RANGE * np.linspace(-1, 1, categories + 1)[1:-1]
    keys = np.arange(len(reference)) % categories  # so that the right option is not always A

    columns = {}
    with progress("Simulating", len(reference)) as advance:
        for j, name in enumerate(reference.index.tolist()):
            measured = theta if j % 2 == 0 else second_theta
            item, logit = _item_for_people(parameters[:, j], group_sizes, measured)
            if model == "GPCM":
                columns[name] = _ordinal_answers(rng, item, logit, steps)
            elif model == "nominal":
                columns[name] = _nominal_answers(rng, item, logit, categories, keys[j])
            else:
                columns[name] = _binary_answers(rng, item, logit)
            advance(1)
    if groups > 1:
        columns["group"] = group
    if observed_trait is not None:
        error_sd = check_between("observed_trait", observed_trait, -_SLACK, np.inf)
        columns["theta"] = theta + error_sd * rng.standard_normal(len(theta))

    has_dif = (shifts != shifts[0]).any(axis=(0, 2))
    truth = reference.rename_axis("item").assign(dif=has_dif)
    if model == "nominal":
        truth = truth.assign(key=_OPTIONS[keys])
    return Simulation(
        data=pd.DataFrame(columns),
        truth=truth,
        parameters=_parameter_table(parameters, reference.index),
        trait=pd.DataFrame({"mean": mean, "sd": spread}, pd.RangeIndex(groups, name="group")),
        theta=theta,
        steps=steps if model == "GPCM" else np.zeros(1),
    )


def _trait_moments(
    gap: ByGroup, sd: ByGroup, groups: int
) -> tuple[Float[np.ndarray, " groups"], Float[np.ndarray, " groups"]]:
    """Return each group's trait mean and SD."""
    mean = 0.0 - by_group("gap", gap, groups, reference=0)  # a bare minus would print as -0.0
    spread = by_group("sd", sd, groups, reference=1)
    check_between("sd", spread.min(), 0, np.inf)
    if groups == 1 and (np.any(gap) or np.any(np.not_equal(sd, 1))):
        raise InputError("gap and sd describe focal groups, but there is only one group.")
    return mean, spread


def _draw_standardised(rng: np.random.Generator, people: int, skew: float) -> ByPerson:
    """Draw values with mean 0, SD 1 and this skewness."""
    skew = check_between("skew", skew, -_LARGEST_SKEW, _LARGEST_SKEW)
    if skew == 0:
        return rng.standard_normal(people)
    # A gamma variable of shape k has mean k, variance k and skewness 2 / √k.
    shape = 4 / max(skew**2, _SLACK)
    return np.sign(skew) * (rng.gamma(shape, size=people) - shape) / np.sqrt(shape)


def _draw_traits(
    rng: np.random.Generator, mean: ByPerson, sd: ByPerson, skew: float, correlation: float
) -> tuple[ByPerson, ByPerson]:
    """Draw the main trait, and the one that every second item measures, which may be the same."""
    z = _draw_standardised(rng, len(mean), skew)
    theta = mean + sd * z
    if check_between("correlation", correlation, -1, 1 + _SLACK) >= 1:
        return theta, theta
    second_z = correlation * z + np.sqrt(1 - correlation**2) * rng.standard_normal(len(z))
    return theta, mean + sd * second_z


def _item_for_people(
    parameters: Float[np.ndarray, "groups parameters"], group_sizes: list[int], theta: ByPerson
) -> tuple[ItemParameters, Float[np.ndarray, " people"]]:
    """Return each person's item parameters, and the logit a (θ - b - e θ² - f θ³ - g θ⁵)."""
    per_group = ItemParameters(*parameters.T)
    item = ItemParameters(*parameters.T.repeat(group_sizes, axis=1))
    distance = theta - item.b
    if per_group.e.any() or per_group.f.any() or per_group.g.any():
        distance -= theta * theta * (item.e + theta * (item.f + item.g * theta * theta))
    return item, item.a * distance


def _binary_answers(
    rng: np.random.Generator, item: ItemParameters, logit: Float[np.ndarray, " people"]
) -> Int[np.ndarray, " people"]:
    chance = item.c + (item.d - item.c) * special.expit(logit)
    return (rng.random(len(chance)) < chance).astype(np.int8)


def _choose(
    rng: np.random.Generator, logits: Float[np.ndarray, "people categories"]
) -> Int[np.ndarray, " people"]:
    """Draw a category with chances in proportion to exp(logits), by the Gumbel-max trick."""
    return (logits + rng.gumbel(size=logits.shape)).argmax(axis=-1)


def _ordinal_answers(
    rng: np.random.Generator,
    item: ItemParameters,
    logit: Float[np.ndarray, " people"],
    steps: Float[np.ndarray, " steps"],
) -> Int[np.ndarray, " people"]:
    """Draw from the GPCM: score k has the logit k a (θ - b) - a (step 1 + ... + step k)."""
    summed_steps = np.append(0, steps.cumsum())
    scores = np.arange(len(summed_steps))
    return _choose(rng, np.outer(logit, scores) - np.outer(item.a, summed_steps))


def _nominal_answers(
    rng: np.random.Generator,
    item: ItemParameters,
    logit: Float[np.ndarray, " people"],
    options: int,
    key: int,
) -> np.ndarray:
    """Draw letters, of which the one at ``key`` is right and the next is the first distractor."""
    logits = np.zeros((len(logit), options))
    # This gives the key the chance logistic(logit), however many the distractors are.
    logits[:, 0] = logit + np.log(options - 1)
    logits[:, 1] = item.distractor
    return _OPTIONS[(_choose(rng, logits) + key) % options]


def _parameter_table(
    parameters: Float[np.ndarray, "groups items parameters"], items: pd.Index
) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([range(len(parameters)), items], names=["group", "item"])
    return pd.DataFrame(parameters.reshape(len(index), -1), index, list(item_parameters.NAMES))
