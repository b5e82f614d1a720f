"""The engine is held to the strict dtypes of the core."""

from tests.core.conftest import strict_dtypes

__all__ = ["strict_dtypes"]
