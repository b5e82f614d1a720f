"""Arrays that lie in a temporary file, so that they take no memory until they are read."""

import tempfile

import numpy as np
from numpy.typing import DTypeLike

_ALIGNMENT = 64


def spooled_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return an array of zeros on disk. Its file has no name, and goes when the array does."""
    if 0 in shape:  # a file without bytes cannot be mapped
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def spooled_copies(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Copy arrays into one file, each aligned so that JAX can read it without another copy."""
    ends = np.cumsum([0, *(array.nbytes + -array.nbytes % _ALIGNMENT for array in arrays)])
    file = spooled_zeros((int(ends[-1]),), np.uint8)
    spooled = []
    for first, array in zip(ends, arrays):
        view = file[first : first + array.nbytes].view(array.dtype).reshape(array.shape)
        view[...] = array
        spooled.append(view)
    return spooled


def is_spooled(array: np.ndarray) -> bool:
    """Tell whether an array lies in a file, or is a view of one that does."""
    return isinstance(array, np.memmap) and array.mode is not None
