"""The list of commands."""

from jaxdif.methods import catalogue
from tests.cli.test_commands import jaxdif_command


def test_no_commands_line_is_cut_short():
    page = " ".join(jaxdif_command("--help").stdout.split())
    for name in catalogue.NAMES:
        first_sentence = catalogue.headline(name).partition(". ")[0]
        assert first_sentence in page
