"""Compiled programs on disk, for later processes.

A file is named ``<content>.<recipe>.program``.

- The *content* key is a hash of what XLA is really given: the lowered program, with the compiler
  and the hardware. It holds wherever the traced code lives.
- The *recipe* key is a hash of all that tracing starts from: the files of the whole package, the
  libraries, JAX's settings, the kernel and its shapes. A match on it spares the tracing. After any
  edit or upgrade it no longer matches, and the program is looked up by its content.

Nothing here may fail an analysis. A file that cannot be read or written is compiled again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.stages import Compiled, Lowered

from jaxdif import _version

MOST_BYTES = 512 << 20
"""The most that the folder may hold, which is about a thousand programs."""
_OFF = ("off", "0", "false", "no", "none")
"""The values of ``JAXDIF_CACHE`` that name no folder."""
_CHECKSUM_BYTES = 32
_OTHERS_MAY_WRITE = 0o022
_PACKAGE = str(Path(__file__).resolve().parents[1])
_GENERATION = 3
"""A number in every key. Raise it to retire all files, as when their layout changes."""
_JAX_CACHE_HIT = "/jax/compilation_cache/cache_hits"
NO_RECIPE = "traced"
"""The recipe key of a file that can be found only by its content."""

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
    """Create and return the cache's folder, or return None if it is off or cannot be trusted."""
    # RuntimeError and KeyError come from a user without a home, and ValueError from a bad name.
    with contextlib.suppress(OSError, RuntimeError, KeyError, ValueError):
        folder = _requested_folder()
        if folder is not None:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(folder.stat()):
                return folder
    return None


def _requested_folder() -> Path | None:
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
    """Hash a file's body with its content key, so that a file under another's name is refused."""
    return hashlib.sha256(content.encode() + body).digest()


def _read_entry(folder: Path, content: str, recipe: str) -> bytes | None:
    """Return the body of the file with these keys, if it is there and sound. A key may be ``*``."""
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


def _write_entry(folder: Path, content: str, recipe: str, body: bytes) -> None:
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


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _processor_features() -> str:
    """Return the instruction sets of this CPU or, where they are not listed, the machine's name."""
    try:
        with open("/proc/cpuinfo") as file:
            return next(line for line in file if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return platform.node()


@functools.cache
def _target() -> str:
    """Return a hash of the compiler, and of the hardware that it compiles for."""
    devices = jax.local_devices()
    return _digest(
        _GENERATION,
        platform.machine(),
        platform.python_version(),
        _processor_features(),
        [device.device_kind for device in devices],
        devices[0].client.platform_version,
        jax.__version__,
        getattr(jaxlib, "__version__", ""),
        os.environ.get("XLA_FLAGS"),
    )


@functools.cache
def _sources() -> str | None:
    """Return a hash of all the code that jaxdif's kernels can reach while they are traced.

    It is None if the files may not be the code that is running, as after an upgrade under an open
    notebook, or if there are none.
    """
    try:
        files = [(file.path, file.stat()) for file in _source_files(_PACKAGE)]
    except OSError:
        return None
    if not files or any(stat.st_ctime > _version.IMPORTED_AT for _, stat in files):
        return None
    # The system stamps every change of a file, so the files need not be read.
    stamps = [(path, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for path, stat in files]
    return _digest(sorted(stamps), _version.__version__, np.__version__)


def _source_files(folder: str) -> Iterator[os.DirEntry[str]]:
    for entry in list(os.scandir(folder)):
        if entry.name.endswith(".py"):
            yield entry
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _source_files(entry.path)


def recipe_key(*call: object) -> str | None:
    """Return the key of a call of one of the package's kernels, which needs no tracing."""
    if _sources() is None:
        return None
    return _digest(_target(), _sources(), sorted(jax.config.values.items()), call)


def content_key(lowered: Lowered, options: Mapping[str, object]) -> str:
    """Return the key of a lowered program, to be compiled with these options."""
    # The text leaves out arguments that are not used, but a program still insists on their shapes.
    shapes = [(array.shape, array.dtype) for array in jax.tree.leaves(lowered.args_info)]
    return _digest(_target(), lowered.as_text(), shapes, lowered.in_tree, lowered.out_tree, options)


def load(folder: Path, devices: int, *, content: str = "*", recipe: str = "*") -> Compiled | None:
    """Return the program with the given key, or None if it is absent or damaged."""
    from jax.experimental import serialize_executable

    body = _read_entry(folder, content, recipe)
    if body is None:
        return None
    # Whatever is wrong with a file, compiling again mends it.
    with contextlib.suppress(Exception):
        if b"lapack_" in body:  # JAX sets LAPACK up only when it lowers a call to it
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        code, inputs, outputs = pickle.loads(body)
        return serialize_executable.deserialize_and_load(
            code,
            jax.tree.structure(inputs),
            jax.tree.structure(outputs),
            execution_devices=jax.local_devices()[:devices],
        )
    return None


def store(folder: Path, program: Compiled, content: str, recipe: str) -> None:
    """Write a program to the folder. One that cannot be serialised costs only time."""
    from jax.experimental import serialize_executable

    with contextlib.suppress(Exception):
        code, *structures = serialize_executable.serialize(program)
        # The structure of an Equinox module does not survive pickling, but a module does.
        skeletons = [tree.unflatten(range(tree.num_leaves)) for tree in structures]
        _write_entry(folder, content, recipe, pickle.dumps([code, *skeletons]))


@contextlib.contextmanager
def hits_of_jax_cache() -> Iterator[list[str]]:
    """Yield a list that gains an entry whenever this thread gets a program from JAX's own cache."""
    hits = []
    thread = threading.get_ident()

    def listen(event: str, **_: str | int) -> None:
        if event == _JAX_CACHE_HIT and threading.get_ident() == thread:
            hits.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        yield hits
    finally:
        jax.monitoring.unregister_event_listener(listen)
