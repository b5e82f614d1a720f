"""The groups' latent traits, as a result shows them."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Label
from jaxdif.irt.model.traits import Distributions
from jaxdif.results import text
from jaxdif.stats.estimates import Interval, normal_interval, percentile_interval


@dataclasses.dataclass(frozen=True)
class Trait:
    """The estimates of the trait, with a row for each group and then for each covariate.

    A covariate's ``mean`` is the trait's change for one unit of it, and its ``sd`` is NaN. If there
    are Monte Carlo ``quantiles`` of the means, intervals come from those. A flexible trait has the
    weights of each group's ``shape``.
    """

    names: list[Label]
    mean: Float[np.ndarray, " rows"]
    sd: Float[np.ndarray, " rows"]
    mean_error: Float[np.ndarray, " rows"]
    sd_error: Float[np.ndarray, " rows"]
    quantiles: Float[np.ndarray, "rows quantiles"] | None = None
    shape: Float[np.ndarray, "groups bumps"] | None = None

    @property
    def distributions(self) -> Distributions:
        """The groups' distributions of the trait."""
        is_group = ~np.isnan(self.sd)
        normal = Distributions.normal(self.mean[is_group], np.log(self.sd[is_group]))
        return normal if self.shape is None else normal._replace(shape=self.shape)

    def interval(self, level: float) -> Interval:
        """Return the confidence interval of each mean."""
        if self.quantiles is None:
            return normal_interval(self.mean, self.mean_error, level)
        return percentile_interval(self.quantiles, level)

    def frame(self, level: float) -> pd.DataFrame:
        interval = self.interval(level)
        columns = {
            "group": self.names,
            "mean": self.mean,
            "sd": self.sd,
            "mean_error": self.mean_error,
            "sd_error": self.sd_error,
            "ci_low": interval.low,
            "ci_high": interval.high,
        }
        if self.shape is not None:
            no_shape = np.full(len(self.names) - len(self.shape), np.nan)
            moment = self.distributions.standard_moment
            columns["skewness"] = np.r_[moment(3), no_shape]
            columns["kurtosis"] = np.r_[moment(4) - 3, no_shape]
        return pd.DataFrame(columns).set_index("group")

    def facts(self, loglik: float) -> list[text.Fact]:
        """Return the trait and the log-likelihood, as lines of a summary."""
        rows = []
        for name, mean, error, sd in zip(self.names, self.mean, self.mean_error, self.sd):
            row = f"{text.printable(name)}: {mean:.3f}"
            if error > 0:
                row += f" ± {error:.3f}"
            row += " per unit" if np.isnan(sd) else f", SD {sd:.3f}"
            rows.append(row)
        facts = [("Trait mean", "; ".join(rows))]
        if self.shape is not None:
            skewness = zip(self.names, self.distributions.standard_moment(3))
            rows = [f"{text.printable(name)}: {value:.2f}" for name, value in skewness]
            facts.append(("Skewness", "; ".join(rows)))
        return [*facts, ("Log-lik.", f"{loglik:.3f}")]


class HasTrait:
    """A result of a latent model, which holds the groups' traits."""

    _trait: Trait


def trait_of(result: HasTrait) -> Trait:
    """Return the groups' traits, for the code that plots or evaluates a result."""
    return result._trait
