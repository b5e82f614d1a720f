"""Item curves in the latent trait.

An item's coefficients are its slope a, one intercept d for each step between categories, the logits of its
lower and upper asymptote if it has any, and one effect for each covariate. A group's trait is normal, with
the coefficients (mean, log SD, and one effect on the mean for each covariate).
"""

import dataclasses
from typing import Any

from jaxtyping import Bool, Float

from jaxdif.core.binary import Logistic, logistic_pair

_IMPOSSIBLE = -1e4


@dataclasses.dataclass(frozen=True)
class ItemFamily:
    """Generalised partial credit items, which with two categories are 2PL items and may have asymptotes.

    ``complete`` promises that nobody left out an item, which allows a faster form of the information.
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
        item: Float[Any, "*batch coefficients"],
        valid: Bool[Any, "*batch categories"],
        theta: Float[Any, " nodes"],
        x: Float[Any, " covariates"] | None = None,
    ) -> Float[Any, "*batch nodes categories"]:
        """In NumPy or JAX. Only the ``valid`` categories can occur."""
        xp = item.__array_namespace__()
        logit = item[..., :1] * theta.reshape(*[1] * (item.ndim - 1), -1)
        if x is not None and self.covariates:
            logit += (item[..., self.effects] @ x)[..., None]
        if self.asymptotes:
            limits = logistic_pair(item[..., 2:4])[0]
            curve = xp.concat([item[..., 1:2], xp.ones_like(item[..., :1]), limits], axis=-1)
            return xp.log(xp.maximum(Logistic().probabilities(curve, logit), 1e-30))
        if self.categories == 2 and not xp.iscomplexobj(
            logit
        ):  # the delta method passes complex numbers
            logit += item[..., 1:2]
            wrong = -xp.logaddexp(logit, 0)
            return xp.stack([wrong, wrong + logit], axis=-1)
        totals = xp.cumsum(logit[..., None] + item[..., None, self.steps], axis=-1)
        totals = xp.concat([xp.zeros_like(totals[..., :1]), totals], axis=-1)
        totals = xp.where(valid[..., None, :], totals, _IMPOSSIBLE)
        totals -= totals.real.max(axis=-1, keepdims=True)
        return totals - xp.log(xp.exp(totals).sum(axis=-1, keepdims=True))

    def standardised(
        self, items: Float[Any, "groups items coefficients"], trait: Float[Any, "groups trait"]
    ) -> Float[Any, "groups items coefficients"]:
        """The same curves on a trait that is standard normal in every group.

        The quadrature then fits each group, however narrow or far off it is.
        """
        xp = items.__array_namespace__()
        a, trait = items[..., :1], trait[:, None]
        limits = items[..., self.categories : self.effects.start]
        shifted = (
            items[..., self.steps] + a * trait[..., :1],
            limits,
            items[..., self.effects] + a * trait[..., 2:],
        )
        return xp.concat([a * xp.exp(trait[..., 1:2]), *shifted], axis=-1)
