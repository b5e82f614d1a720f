"""The settings that the engine runs under, within one call."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator

from jaxdif.runtime.threads import one_blas_thread


@dataclasses.dataclass(frozen=True)
class Settings:
    """How the engine runs. ``chunk_size`` caps the jobs in one call of a compiled program."""

    chunk_size: int | None = None
    dtype: str = "float64"


_settings = contextvars.ContextVar("settings", default=Settings())  # noqa: B039 (it is frozen)


def current() -> Settings:
    """The settings of the innermost `configured` block."""
    return _settings.get()


@contextlib.contextmanager
def configured(settings: Settings) -> Iterator[None]:
    """Run a block under these settings."""
    token = _settings.set(settings)
    try:
        with one_blas_thread:
            yield
    finally:
        _settings.reset(token)
