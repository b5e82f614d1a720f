"""The few sizes that arrays are padded to, so that many problems share one compiled program."""

from typing import TypeVar

import numpy as np

Count = TypeVar("Count", int, np.ndarray)

_LARGEST_POWER = 1024
_SIZES_A_POWER = 8
"""Past the largest power, doubling wastes too much work, so sizes are eighths of the next power."""


def divide_up(count: Count, size: int) -> Count:
    """Return how many parts of ``size`` it takes to hold ``count``."""
    return -(-count // size)


def bucket(size: int, least: int = 32) -> int:
    """Return the size to pad to: a power of two, or past 1,024 at most 25% more than ``size``."""
    power = 1 << (max(size, least) - 1).bit_length()
    grain = power if power <= _LARGEST_POWER else power // _SIZES_A_POWER
    return divide_up(max(size, 1), grain) * grain


def pad(array: np.ndarray, axis: int, size: int, value: float = 0) -> np.ndarray:
    """Lengthen one axis to ``size``."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([array, np.full(shape, value, array.dtype)], axis=axis)


def fine_bucket(size: int, least: int = 16) -> int:
    """Return a closer size, for costs that grow with its square: 16, 24, 32, 48, 64 and so on."""
    padded = bucket(size, least)
    between = padded * 3 // 4
    return between if size <= between and least < padded <= _LARGEST_POWER else padded
