"""Arrays that lie in a temporary file, so that they take no memory until they are read."""

import tempfile

import numpy as np
from numpy.typing import DTypeLike


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array of zeros. Its file has no name, and goes when the array does."""
    if 0 in shape:  # a file without bytes cannot be mapped
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def copy(array: np.ndarray) -> np.ndarray:
    spooled = empty(array.shape, array.dtype)
    spooled[...] = array
    return spooled


def holds(array: np.ndarray) -> bool:
    """Whether an array is spooled, or is a view of one that is."""
    return isinstance(array, np.memmap) and array.mode is not None
