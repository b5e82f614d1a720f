"""The folder that keeps compiled programs: where it is, who may write to it, and how large it gets.

Nothing here may fail an analysis. A file that cannot be read or written is compiled again.
"""

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path
from typing import Literal

import platformdirs

MOST_BYTES = 512 << 20
"""Room for about a thousand programs."""
_OFF = ("off", "0", "false", "no", "none")
"""The values of ``JAXDIF_CACHE`` that name no folder."""
_CHECKSUM_BYTES = 32
_OTHERS_MAY_WRITE = 0o022

_chosen: Path | Literal["default", "off"] = "default"


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep jaxdif's compiled programs in this folder, or go back to the default one.

    The cache is on without this call, so that later processes start faster. The default folder is
    ``$JAXDIF_CACHE``, or ``jaxdif`` in the user's cache folder. It holds machine code, so it is
    used only if it is the user's own and nobody else can write to it. If it cannot be used, or a
    file in it is damaged, programs are compiled as usual.
    """
    global _chosen
    _chosen = Path(folder).absolute() if folder else "default"
    current_folder()  # which creates it


def disable_cache() -> None:
    """Neither read nor write compiled programs on disk, for the rest of this process.

    ``JAXDIF_CACHE=off`` in the environment does the same, also for the command line.
    """
    global _chosen
    _chosen = "off"


def current_folder() -> Path | None:
    """The folder, or None if the cache is off or its folder cannot be trusted."""
    # RuntimeError and KeyError come from a user without a home, and ValueError from a bad name.
    with contextlib.suppress(OSError, RuntimeError, KeyError, ValueError):
        folder = _wanted()
        if folder is not None:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(folder.stat()):
                return folder
    return None


def _wanted() -> Path | None:
    if isinstance(_chosen, Path):
        return _chosen
    named = os.environ.get("JAXDIF_CACHE", "")
    if _chosen == "off" or named.lower() in _OFF:
        return None
    return Path(named or platformdirs.user_cache_dir("jaxdif", appauthor=False)).expanduser()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows has no such owners and modes
        return True
    return status.st_uid == os.getuid() and not status.st_mode & _OTHERS_MAY_WRITE


def _checksum(content: str, body: bytes) -> bytes:
    """It covers the content key too, so that a sound file under another's name is not taken."""
    return hashlib.sha256(content.encode() + body).digest()


def read_entry(folder: Path, content: str, recipe: str) -> bytes | None:
    """The body of the file with these keys, if it is there and sound. A key may be ``*``."""
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{content}.{recipe}.program"):
            with open(path, "rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    continue
                checksum = file.read(_CHECKSUM_BYTES)
                body = file.read()
            if checksum == _checksum(path.name.partition(".")[0], body):
                with contextlib.suppress(OSError):
                    os.utime(path)  # so that it is the last to be trimmed
                return body
    return None


def write_entry(folder: Path, content: str, recipe: str, body: bytes) -> None:
    """Add a file, whole or not at all, in place of any other with this content key."""
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(".program", "draft.", dir=folder)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(content, body) + body)
            for damaged in list(folder.glob(f"{content}.*.program")):
                damaged.unlink(missing_ok=True)
            os.replace(draft, folder / f"{content}.{recipe}.program")
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(folder)


def rename_entry(folder: Path, content: str, recipe: str) -> None:
    """File a program under the recipe that has just led to it."""
    with contextlib.suppress(OSError):
        for path in list(folder.glob(f"{content}.*.program")):
            path.replace(folder / f"{content}.{recipe}.program")


def _trim(folder: Path) -> None:
    """Delete the programs that were used longest ago, until the rest fit the budget."""
    total = 0
    for path in sorted(folder.glob("*.*.program"), key=os.path.getmtime, reverse=True):
        total += path.stat().st_size
        if total > MOST_BYTES:
            path.unlink()
