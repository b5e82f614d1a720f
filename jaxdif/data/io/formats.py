"""Recognise a file's format from its first bytes, and unpack compressed files and zips."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath

from jaxdif.data import frames
from jaxdif.errors import InputError, listing

ZIP_SIGNATURE = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY&SY": bz2.decompress,  # with its first block's mark, since BZh could be text
    rb"\xfd7zXZ\x00": lzma.decompress,
}
"""The function that decompresses a file, by the pattern of its first bytes."""
_PARTS_OF_A_DOCUMENT = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
"""Office and OpenDocument files are zip archives too, with one of these in them."""
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".feather"),
    *(".sav", ".zsav", ".por", ".dta", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"),
    *(".txt", ".dat", ".gz", ".bz2", ".xz", ""),
}
_DOCUMENTATION = re.compile(
    # Most of these words also occur in the names of exams, so they must be the whole name.
    r"\bread[ _-]?me|code[ _-]?book|"
    r"^(licen[cs]e|(data[ _-]?)?dictionary|citation|changelog|manifest|notes?)$",
    re.IGNORECASE,
)

_LABELLED_SIGNATURES = {
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "sas7bdat",
}
"""The first bytes of SPSS, Stata and SAS files, and pyreadstat's name for each format."""
_OLD_STATA_VERSIONS = range(104, 116)

R_WORKSPACE = re.compile(rb"RD[XAB][23]\r?\n")
_R_OBJECT = re.compile(rb"X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
"""R's files begin with a letter for the format, and its version. As text, R's version follows."""


def decompressed(raw: bytes) -> bytes:
    """Return the content of a gzip, bzip2 or xz file. Any other is returned as it is."""
    for signature, decompress in _COMPRESSIONS.items():
        if re.match(signature, raw):
            return decompress(raw)
    return raw


def is_archive(raw: bytes) -> bool:
    """Return whether this is a zip of files, and not a document such as a workbook."""
    if not raw.startswith(ZIP_SIGNATURE):
        return False
    return _PARTS_OF_A_DOCUMENT.isdisjoint(zipfile.ZipFile(io.BytesIO(raw)).namelist())


def _is_hidden(path: PurePosixPath) -> bool:
    """Return whether the operating system or Excel added this file unasked."""
    return "__MACOSX" in path.parts or path.name.startswith((".", "~$"))


def _may_hold_data(path: PurePosixPath) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES and not _DOCUMENTATION.search(path.stem)


def archive_member(raw: bytes, wanted: str | None) -> tuple[str, bytes, str | None]:
    """Return the name and content of a zip's data file, and ``wanted`` unless it chose that."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    paths = {
        entry.filename: PurePosixPath(entry.filename)
        for entry in archive.infolist()
        if not entry.is_dir()
    }
    visible = [name for name, path in paths.items() if not _is_hidden(path)]
    candidates = [name for name in visible if _may_hold_data(paths[name])] or visible
    named = [name for name in visible if wanted in (name, paths[name].name)]
    if named:
        candidates = named
        wanted = None
    if not candidates:
        raise InputError("the zip holds no file.")
    if len(candidates) > 1:
        if wanted is not None:
            frames.names("file", wanted, candidates)  # this raises, with a suggestion
        raise InputError(
            f"the zip holds {len(candidates)} files ({listing(candidates)}). Choose one with "
            "jaxdif.read(path, sheet=...) or --sheet."
        )
    (name,) = candidates
    return name, decompressed(archive.read(name)), wanted


def _is_old_stata(raw: bytes) -> bool:
    """Recognise old Stata files, which begin: version, byte order (1 or 2), type (1), spare."""
    if len(raw) < 4:
        return False
    version, byte_order, file_type = raw[:3]
    return version in _OLD_STATA_VERSIONS and byte_order in (1, 2) and file_type == 1


def labelled_format(raw: bytes, name: str) -> str | None:
    """Return the format of an SPSS, Stata or SAS file, or None for any other."""
    for signature, form in _LABELLED_SIGNATURES.items():
        if raw.startswith(signature):
            return form
    if _is_old_stata(raw):
        return "dta"
    if name.lower().endswith(".por"):  # SPSS's portable files have no fixed beginning
        return "por"
    return None


def is_r_file(raw: bytes) -> bool:
    """Return whether this decompressed content is an .rds, .rda or .RData file."""
    return bool(R_WORKSPACE.match(raw) or _R_OBJECT.match(raw))
