"""Refuse a bootstrap or a simulated null that is past the limits, before anything is fitted."""

import numpy as np
import pandas as pd

from jaxdif.data.sample import Sample


def check(sample: Sample, n_boot: int, *, refitted: bool) -> None:
    """``refitted`` says that each draw takes a fit of its own, and not just a formula."""
    from jaxdif.estimation import bootstrap  # it needs JAX, which is slow to import

    items = len(sample.names)
    bootstrap.check_draws(items, _matching_values(sample), n_boot)
    if refitted:
        bootstrap.check_refits(items, n_boot)


def _matching_values(sample: Sample) -> int:
    """About how many there are in all groups. The people have not yet been counted by them."""
    if sample.match is not None:
        return max(len(pd.unique(sample.match)), 1)
    sum_scores = len(sample.names) + 1
    return int(np.minimum(sample.sizes, sum_scores).sum())
