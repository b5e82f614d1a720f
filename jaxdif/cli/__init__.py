"""The command line. Its modules import the library late, so that ``jaxdif --help`` is quick."""

import gc

from jaxdif.cli.commands import main
from jaxdif.cli.encoding import tolerate_any_character

__all__ = ["main"]


def _program() -> None:
    """Run the ``jaxdif`` command as a process of its own."""
    # A run is mostly imports, whose objects the garbage collector would search in vain.
    gc.set_threshold(200_000)
    tolerate_any_character()
    try:
        main(prog_name="jaxdif")
    finally:
        gc.freeze()
