"""The command line. Its modules import the library late, so that ``jaxdif --help`` is quick."""

import gc

from jaxdif.cli.commands import main

__all__ = ["main"]


def _program() -> None:
    """The ``jaxdif`` command."""
    # A run is mostly imports, whose objects the garbage collector would search in vain.
    gc.set_threshold(200_000)
    try:
        main(prog_name="jaxdif")
    finally:
        gc.freeze()
