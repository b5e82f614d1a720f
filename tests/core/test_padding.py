"""The sizes that arrays are padded to."""

import numpy as np

from jaxdif.core import padding


def test_buckets():
    sizes = np.arange(1, 20_000)
    padded = np.array([padding.bucket(size) for size in sizes.tolist()])
    assert (padded >= sizes).all()
    assert len(set(padded)) < 25
