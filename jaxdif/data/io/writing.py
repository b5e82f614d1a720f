"""Write a file so that an interruption loses nothing."""

import contextlib
import os
import secrets
import shutil

from jaxdif.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a temporary file beside the target, and then move it into the target's place."""
    target = os.path.realpath(os.path.expanduser(path))
    temporary = os.path.join(os.path.dirname(target), f".jaxdif-{secrets.token_hex(6)}.tmp")
    try:
        if os.path.exists(target) and not os.path.isfile(target):
            raise InputError(f"Cannot write {os.fspath(path)!r}: it is not an ordinary file.")
        mode, encoding = ("x", "utf-8") if isinstance(content, str) else ("xb", None)
        with open(temporary, mode, encoding=encoding) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)
