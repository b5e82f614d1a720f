"""The entry point of ``python -m jaxdif``."""

from jaxdif.cli import _program

if __name__ == "__main__":
    _program()
