"""Simulate responses."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxdif import limits
from jaxdif.data import frames
from jaxdif.data.cells import check_size
from jaxdif.errors import InputError, between, choice, whole
from jaxdif.simulation.item_parameters import _DEFAULTS, _by_group, _differences, _reference_items

MODELS = ("Rasch", "1PL", "2PL", "3PL", "4PL", "GPCM", "nominal")
_OPTIONS = np.array([chr(ord("A") + k) for k in range(26)])


@dataclasses.dataclass(frozen=True)
class Simulation:
    """Simulated data with their truth. It unpacks as ``data, truth``.

    Attributes
    ----------
    data
        The items, and the column ``group`` with 0 for the reference group.
    truth
        By item: the reference group's parameters, whether there is ``dif``, and for nominal items the ``key``.
    parameters
        Every group's parameters, indexed by group and item.
    trait
        Each group's ``mean`` and ``sd``.
    theta
        Each person's trait.
    steps
        For ordinal items, where the steps lie relative to the difficulty b.
    """

    data: pd.DataFrame
    truth: pd.DataFrame
    parameters: pd.DataFrame
    trait: pd.DataFrame
    theta: np.ndarray
    steps: np.ndarray

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter((self.data, self.truth))


def _choose(rng: np.random.Generator, logits: np.ndarray) -> np.ndarray:
    return (logits + rng.gumbel(size=logits.shape)).argmax(axis=-1)


def simulate(
    n: Any = 1000,
    items: Any = 20,
    *,
    model: str = "2PL",
    groups: int = 2,
    gap: Any = 0.0,
    sd: Any = 1.0,
    dif: Any = 0.0,
    n_dif: int = 1,
    categories: int = 4,
    skew: float = 0.0,
    correlation: float = 1.0,
    observed_trait: float | None = None,
    seed: Any = 0,
) -> Simulation:
    """Simulate responses from c + (d - c) * logistic(a * (θ - b - e θ² - f θ³ - g θ⁵)), or a polytomous model.

    Parameters
    ----------
    n
        The number of people, split evenly, or a size for each group.
    items
        A number of items, with a from U(0.8, 2), b from U(-1.5, 1.5), c from U(0.1, 0.25) and d from
        U(0.85, 0.98) as far as the model has them. Or a frame with any of the columns a to g, of which e, f and g
        make curves that need not be monotone.
    model
        ``"Rasch"``, ``"1PL"`` to ``"4PL"``, ``"GPCM"`` (ordinal) or ``"nominal"``.
    groups, gap, sd
        The reference group's trait is standard normal. A focal group's has this ``sd``, and a mean lower by ``gap``.
        Each is one number, or one for each focal group.
    dif, n_dif
        What the focal groups add to the first ``n_dif`` items: a number for b, or a dict such as ``{"a": -0.4}``.
        Or such values by item. For nominal items, ``"distractor"`` raises the logit of the first wrong option.
    categories
        Of ordinal and nominal items.
    skew
        The skewness of the trait, which is then a standardised gamma variable.
    correlation
        Below 1, every second item measures another trait, with this correlation and the same mean and SD.
    observed_trait
        Add a column ``theta``: the trait, plus normal error with this SD.
    seed
        A whole number, or several.

    Examples
    --------
    >>> import jaxdif
    >>> data, truth = jaxdif.simulate(2000, 10, model="3PL", dif=0.8, n_dif=2)
    >>> data.shape, truth.index[truth["dif"]].tolist()
    ((2000, 11), ['Item1', 'Item2'])
    """
    choice("model", model, MODELS)
    rng = np.random.default_rng(
        [whole("seed", part, 0, 2**63 - 1) for part in ([seed] if frames.is_name(seed) else seed)]
    )
    if frames.is_name(n):
        groups = whole("groups", groups, 1, limits.GROUPS)
        n = (whole("n", n, groups, 10**9) + np.arange(groups)[::-1]) // groups
    sizes = [whole("n", size, 1, 10**9) for size in n]
    groups = whole("The number of groups", len(sizes), 1, limits.GROUPS)
    group = np.repeat(np.arange(len(sizes)), sizes)
    table = _reference_items(rng, model, items)
    check_size(len(group), len(table))
    shifts = _differences(dif, n_dif, table.index, groups)
    values = (
        np.stack(
            [
                np.broadcast_to(table.get(name, default), len(table))
                for name, default in _DEFAULTS.items()
            ],
            axis=-1,
        )
        + shifts
    )
    if (
        np.isnan(values).any()
        or (values[..., 2] < 0).any()
        or (values[..., 3] > 1).any()
        or (values[..., 2] > values[..., 3]).any()
    ):
        raise InputError(
            "Every item needs all its parameters, with 0 <= c <= d <= 1 in every group."
        )
    mean, spread = -_by_group("gap", gap, groups, 0) + 0.0, _by_group("sd", sd, groups, 1)
    between("sd", spread.min(), 0, np.inf)
    if groups == 1 and (np.any(gap) or np.any(np.not_equal(sd, 1))):
        raise InputError("gap and sd describe focal groups, but there is only one group.")
    unused = {"GPCM": ("c", "d", "distractor"), "nominal": ("c", "d")}.get(model, ("distractor",))
    for place, (name, default) in enumerate(_DEFAULTS.items()):
        if name in unused and (values[..., place] != default).any():
            raise InputError(f"The {model} model has no parameter {name!r}.")

    shape = 4 / max(between("skew", skew, -10, 10) ** 2, 1e-12)
    z = (
        np.sign(skew) * (rng.gamma(shape, size=len(group)) - shape) / np.sqrt(shape)
        if skew
        else rng.standard_normal(len(group))
    )
    traits = [mean[group] + spread[group] * z] * 2
    if between("correlation", correlation, -1, 1 + 1e-12) < 1:
        traits[1] = mean[group] + spread[group] * (
            correlation * z + np.sqrt(1 - correlation**2) * rng.standard_normal(len(group))
        )
    steps = np.linspace(-1, 1, whole("categories", categories, 2, len(_OPTIONS)) + 1)[1:-1] * 2
    k, columns = np.arange(categories), {}
    for j, name in enumerate(table.index):
        (a, b, c, d, e, f, g, lure), t = values[:, j].T.repeat(sizes, axis=1), traits[j % 2]
        logit = a * (t - b - (t * t * (e + t * (f + g * t * t)) if values[:, j, 4:7].any() else 0))
        if model == "GPCM":
            columns[name] = _choose(rng, np.outer(logit, k) - np.outer(a, np.r_[0, steps.cumsum()]))
        elif model == "nominal":
            logits = np.outer(logit + np.log(categories - 1), k == 0) + np.outer(lure, k == 1)
            columns[name] = _OPTIONS[(_choose(rng, logits) + j) % categories]
        else:
            columns[name] = (rng.random(len(t)) < c + (d - c) * special.expit(logit)).astype(
                np.int8
            )
    if groups > 1:
        columns["group"] = group
    if observed_trait is not None:
        columns["theta"] = traits[0] + between(
            "observed_trait", observed_trait, -1e-12, np.inf
        ) * rng.standard_normal(len(group))

    index = pd.MultiIndex.from_product([range(groups), table.index], names=["group", "item"])
    parameters = pd.DataFrame(values.reshape(len(index), -1), index, list(_DEFAULTS))
    truth = table.rename_axis("item").assign(dif=(shifts != shifts[:1]).any(axis=(0, 2)))
    truth = (
        truth.assign(key=_OPTIONS[np.arange(len(table)) % categories])
        if model == "nominal"
        else truth
    )
    trait = pd.DataFrame({"mean": mean, "sd": spread}).rename_axis("group")
    return Simulation(
        pd.DataFrame(columns),
        truth,
        parameters,
        trait,
        traits[0],
        steps if model == "GPCM" else np.zeros(1),
    )
