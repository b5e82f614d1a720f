"""Output that is not UTF-8, as on Windows when it is redirected."""

import io
import sys

import click
import pytest
from click.testing import CliRunner

from jaxdif.cli import encoding, main
from tests.support import exam


def printed(tmp_path, charset, item, *flags):
    exam().rename(columns={"i0": item}).to_csv(tmp_path / "a.csv", index=False)
    words = ["logistic", str(tmp_path / "a.csv"), "--group", "g", *flags]
    return CliRunner(charset=charset).invoke(main, words, catch_exceptions=False).stdout_bytes


@pytest.mark.parametrize("charset", ["cp1252", "cp437"])
def test_a_summary_spells_out_its_own_symbols(tmp_path, charset):
    summary = printed(tmp_path, charset, "café").decode(charset)
    assert "Delta R²" in summary and "café" in summary and not {"?", "\\"} & set(summary)


@pytest.mark.parametrize("flags", [[], ["--format", "csv"]])
def test_labels_that_the_encoding_lacks_come_whole_in_utf_8(tmp_path, flags):
    assert "Otázka č. 1" in printed(tmp_path, "cp1252", "Otázka č. 1", *flags).decode()


def test_a_message_prints_in_any_encoding(monkeypatch):
    streams = {name: io.TextIOWrapper(io.BytesIO(), "cp1252") for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    encoding.tolerate_any_character()
    click.echo("γ of č", err=True, nl=False)
    assert streams["stderr"].buffer.getvalue() == b"gamma of c"
