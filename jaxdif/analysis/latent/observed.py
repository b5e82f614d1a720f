"""The observed answers that the plots of a latent result show."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.results.observed import Observed

_OBSERVED_BINS = 128
"""The people's scores are cut this finely, before they are gathered into the plots' ranges."""


def by_score(
    sample: Sample, scores: Float[np.ndarray, " people"], kept: Bool[np.ndarray, " items"]
) -> Observed:
    """The answers by ranges of the people's scores."""
    matched = dataclasses.replace(sample, match=scores, booklets=None)
    return Observed.of(Matching(matched, None, kept, bins=_OBSERVED_BINS).cells)
