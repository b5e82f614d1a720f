"""What a method finds: the tests of all items."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Real, Shaped


@dataclasses.dataclass(frozen=True, kw_only=True)
class ItemTests:
    """One test an item. An item that has none is NaN throughout, and has a status that says why.

    Attributes
    ----------
    statistic, df, p_value
        The test. A method may lack the degrees of freedom, or the p-values as well.
    p_by_focal
        Each focal group's own p-value, if the test has it anyway. ``contrasts()`` then uses it.
    flags
        The decisions of a method that has no p-values.
    effect, effect_class
        The size of the DIF, and "A", "B", "C" or None where a published rule exists.
    favors
        The place of the group that does best at equal ability; 0 is the reference. It is -1 or NaN
        if there is none.
    status
        A value of `jaxdif.stats.status`. Default: "ok".
    columns
        Further columns of ``tidy()``, by name and in order.
    replicates
        The observed statistic followed by its replicates, for ``adjust="max"``.
    parameters
        The estimates of the full and of the null model, from which the curves are built later.
    """

    statistic: Float[np.ndarray, " items"]
    effect: Float[np.ndarray, " items"]
    favors: Real[np.ndarray, " items"]
    df: Real[np.ndarray, " items"] | None = None
    p_value: Float[np.ndarray, " items"] | None = None
    p_by_focal: Float[np.ndarray, "items focal"] | None = None
    flags: Bool[np.ndarray, " items"] | None = None
    effect_class: Shaped[np.ndarray, " items"] | None = None
    status: Shaped[np.ndarray, " items"] | None = None
    columns: dict[str, Shaped[np.ndarray, " items"]] = dataclasses.field(default_factory=dict)
    replicates: Float[np.ndarray, "items 1+replicates"] | None = None
    parameters: Float[np.ndarray, "items 2 parameters"] | None = None

    def __len__(self) -> int:
        return len(self.statistic)

    @property
    def p_or_nan(self) -> Float[np.ndarray, " items"]:
        """The p-values, which are all NaN for a method without any."""
        return np.full(len(self), np.nan) if self.p_value is None else self.p_value

    @property
    def count(self) -> int:
        """How many items have a p-value."""
        return int(np.count_nonzero(~np.isnan(self.p_or_nan)))


def favored_by(effect: np.ndarray) -> np.ndarray:
    """`ItemTests.favors` of two groups, from an effect that is above zero for the focal group."""
    has_side = ~np.isnan(effect) & (effect != 0)
    return np.where(has_side, effect > 0, -1)


def favored_among(leads: Float[np.ndarray, "items focal"]) -> np.ndarray:
    """`ItemTests.favors`, from each focal group's lead over the reference, which may be NaN."""
    return np.nanargmax(np.c_[np.zeros(len(leads)), leads], axis=1)
