"""``python -m jaxdif``."""

from jaxdif.cli import main

if __name__ == "__main__":
    main(prog_name="jaxdif")
