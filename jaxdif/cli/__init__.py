"""The command line."""

from jaxdif.cli.commands import main

__all__ = ["main"]
