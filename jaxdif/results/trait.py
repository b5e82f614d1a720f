"""The groups' latent traits, as a result shows them."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdif.aliases import Label
from jaxdif.inference.intervals import normal_interval, percentile_interval
from jaxdif.results import text


@dataclasses.dataclass(frozen=True)
class Trait:
    """One row a group, and then one a covariate.

    A covariate's ``mean`` is the trait's change for one unit of it, and its ``sd`` is NaN. If there
    are Monte Carlo ``quantiles`` of the means, intervals come from those.
    """

    names: list[Label]
    mean: Float[np.ndarray, " rows"]
    sd: Float[np.ndarray, " rows"]
    mean_error: Float[np.ndarray, " rows"]
    sd_error: Float[np.ndarray, " rows"]
    quantiles: Float[np.ndarray, "rows quantiles"] | None = None

    def frame(self, level: float) -> pd.DataFrame:
        if self.quantiles is None:
            interval = normal_interval(self.mean, self.mean_error, level)
        else:
            interval = percentile_interval(self.quantiles, level)
        columns = {
            "group": self.names,
            "mean": self.mean,
            "sd": self.sd,
            "mean_error": self.mean_error,
            "sd_error": self.sd_error,
            "ci_low": interval.low,
            "ci_high": interval.high,
        }
        return pd.DataFrame(columns).set_index("group")

    def facts(self, loglik: float) -> list[text.Fact]:
        """The trait and the fit, as lines of a summary."""
        rows = []
        for name, mean, error, sd in zip(self.names, self.mean, self.mean_error, self.sd):
            row = f"{text.printable(name)}: {mean:.3f}"
            if error > 0:
                row += f" ± {error:.3f}"
            row += " per unit" if np.isnan(sd) else f", SD {sd:.3f}"
            rows.append(row)
        return [("Trait mean", "; ".join(rows)), ("Log-lik.", f"{loglik:.3f}")]
