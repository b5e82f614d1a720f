"""Values that are computed on demand."""

import functools
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


def _itself(value: T) -> T:
    return value


class Lazy(Generic[T]):
    """A value that is computed when first needed. Most callers want only the tests.

    Results travel between the workers of a cluster, so give it a function that can be pickled:
    a method or a `functools.partial`, not a lambda.
    """

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @classmethod
    def of(cls, value: T) -> "Lazy[T]":
        """A value that is already there."""
        return cls(functools.partial(_itself, value))

    @functools.cached_property
    def value(self) -> T:
        return self._compute()
