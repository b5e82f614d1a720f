"""The few sizes that arrays are padded to, so that many problems share one compiled program."""

import numpy as np


def bucket(size: int, least: int = 32) -> int:
    """The padded size that ``size`` is compiled at: a power of two, or past 1,024 at most 25% more."""
    power = 1 << (max(size, least) - 1).bit_length()
    grain = power if power <= 1024 else power // 8
    return -(-max(size, 1) // grain) * grain


def pad(array: np.ndarray, axis: int, size: int, value: float = 0) -> np.ndarray:
    """Lengthen one axis to ``size``."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([array, np.full(shape, value, array.dtype)], axis=axis)
