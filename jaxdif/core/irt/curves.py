"""Item curves in the latent trait.

An item's coefficients are its slope a, one intercept d for each step between categories, the logits
of its lower and upper asymptote if it has any, and one effect for each covariate. A group's trait
is normal, with the coefficients (mean, log SD, and one effect on the mean for each covariate).
"""

import dataclasses

from jaxtyping import Bool, Float

from jaxdif.core.arrays import ArrayT
from jaxdif.core.binary import Logistic, logistic_pair

_IMPOSSIBLE = -1e4


@dataclasses.dataclass(frozen=True)
class ItemFamily:
    """Generalised partial credit items. With two categories they are 2PL, and may have asymptotes.

    ``complete`` promises that nobody left out an item, which allows a faster information.
    """

    categories: int = 2
    asymptotes: bool = False
    covariates: int = 0
    complete: bool = False

    @property
    def exponential(self) -> bool:
        """Whether a person's answers enter the posterior only through their weighted sum."""
        return self.complete and not self.asymptotes and not self.covariates

    @property
    def size(self) -> int:
        return self.categories + 2 * self.asymptotes + self.covariates

    @property
    def steps(self) -> slice:
        return slice(1, self.categories)

    @property
    def effects(self) -> slice:
        return slice(self.size - self.covariates, self.size)

    def log_probabilities(
        self,
        item: Float[ArrayT, "*batch coefficients"],
        valid: Bool[ArrayT, "*batch categories"],
        theta: Float[ArrayT, " nodes"],
        x: Float[ArrayT, " covariates"] | None = None,
    ) -> Float[ArrayT, "*batch nodes categories"]:
        """In NumPy or JAX. Only the ``valid`` categories can occur."""
        xp = item.__array_namespace__()
        logit = item[..., :1] * theta.reshape(*[1] * (item.ndim - 1), -1)
        if x is not None and self.covariates:
            logit += (item[..., self.effects] @ x)[..., None]
        if self.asymptotes:
            limits = logistic_pair(item[..., 2:4])[0]
            curve = xp.concat([item[..., 1:2], xp.ones_like(item[..., :1]), limits], axis=-1)
            return xp.log(xp.maximum(Logistic().probabilities(curve, logit), 1e-30))
        # The delta method passes complex numbers, which logaddexp does not take.
        if self.categories == 2 and not xp.iscomplexobj(logit):
            logit += item[..., 1:2]
            wrong = -xp.logaddexp(logit, 0)
            return xp.stack([wrong, wrong + logit], axis=-1)
        totals = xp.cumsum(logit[..., None] + item[..., None, self.steps], axis=-1)
        totals = xp.concat([xp.zeros_like(totals[..., :1]), totals], axis=-1)
        totals = xp.where(valid[..., None, :], totals, _IMPOSSIBLE)
        totals -= totals.real.max(axis=-1, keepdims=True)
        return totals - xp.log(xp.exp(totals).sum(axis=-1, keepdims=True))

    def standardised(
        self,
        items: Float[ArrayT, "groups items coefficients"],
        trait: Float[ArrayT, "groups trait"],
    ) -> Float[ArrayT, "groups items coefficients"]:
        """The same curves on a trait that is standard normal in every group.

        The quadrature then fits each group, however narrow or far off it is.
        """
        xp = items.__array_namespace__()
        a = items[..., :1]
        trait = trait[:, None]
        limits = items[..., self.categories : self.effects.start]
        slope = a * xp.exp(trait[..., 1:2])
        steps = items[..., self.steps] + a * trait[..., :1]
        effects = items[..., self.effects] + a * trait[..., 2:]
        return xp.concat([slope, steps, limits, effects], axis=-1)
