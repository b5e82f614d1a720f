"""Compiled programs on disk, for later processes.

A file is named ``<content>.<recipe>.program``.

- The *content* key is a hash of what XLA is really given: the lowered program, with the compiler
  and the hardware. It holds wherever the traced code lives.
- The *recipe* key is a hash of all that tracing starts from: the source of the whole package, the
  libraries, JAX's settings, the kernel and its shapes. A match on it spares the tracing. After any
  edit or upgrade it no longer matches, and the program is looked up by its content.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import equinox
import jax
import jaxlib
import numpy as np
import platformdirs
from jax.stages import Compiled, Lowered

_MOST_BYTES = 512 << 20
_CHECKSUM_BYTES = 32
_PACKAGE = Path(__file__).resolve().parents[1]
_GENERATION = 2
"""Part of every key. Raising it retires all files: those of the first could lack their code."""
_JAX_CACHE_HIT = "/jax/compilation_cache/cache_hits"
_folder: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep jaxdif's compiled programs on disk, so that later processes start faster.

    The default folder is ``$JAXDIF_CACHE``, or ``jaxdif`` in the user's cache folder. It holds
    machine code, so it is used only if it is the user's own and nobody else can write to it. If it
    cannot be used, or a file in it is damaged, programs are compiled as usual.
    """
    global _folder
    usual = platformdirs.user_cache_dir("jaxdif", appauthor=False)
    path = Path(folder or os.environ.get("JAXDIF_CACHE") or usual)
    _folder = None
    with contextlib.suppress(OSError):
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(path):
            _folder = path


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "getuid"):  # Windows has no such owners and modes
        return True
    status = folder.stat()
    others_may_write = status.st_mode & 0o022
    return status.st_uid == os.getuid() and not others_may_write


def is_enabled() -> bool:
    return _folder is not None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _processor_features() -> str:
    """The instruction sets of this CPU or, where they are not listed, the machine's name."""
    try:
        with open("/proc/cpuinfo") as file:
            return next(line for line in file if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return platform.node()


@functools.cache
def _target() -> str:
    """The compiler, and the hardware that it compiles for."""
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
def _sources() -> str:
    """All the code that jaxdif's own kernels can reach while they are traced."""
    source = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        source.update(path.read_bytes())
    return _digest(source.hexdigest(), np.__version__, equinox.__version__)


def recipe_key(*call: object) -> str:
    """The key of a call of one of the package's own kernels, known before it is traced."""
    return _digest(_target(), _sources(), sorted(jax.config.values.items()), call)


def content_key(lowered: Lowered, options: dict[str, bool]) -> str:
    """The key of a lowered program, to be compiled with these options."""
    # The text leaves out arguments that are not used, but a program still insists on their shapes.
    shapes = [(array.shape, array.dtype) for array in jax.tree.leaves(lowered.args_info)]
    return _digest(_target(), lowered.as_text(), shapes, lowered.in_tree, lowered.out_tree, options)


def load(devices: int, *, content: str = "*", recipe: str = "*") -> Compiled | None:
    """The program that has the given key, if it is there and sound."""
    assert _folder is not None
    # Whatever is wrong with a file, compiling again mends it.
    with contextlib.suppress(Exception):
        for path in _folder.glob(f"{content}.{recipe}.program"):
            return _read(path, devices)
    return None


def _read(path: Path, devices: int) -> Compiled | None:
    from jax.experimental import serialize_executable

    stored = path.read_bytes()
    checksum = stored[:_CHECKSUM_BYTES]
    body = stored[_CHECKSUM_BYTES:]
    if checksum != hashlib.sha256(body).digest():
        return None
    if b"lapack_" in body:  # JAX sets LAPACK up only when it lowers a call to it
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
    code, inputs, outputs = pickle.loads(body)
    return serialize_executable.deserialize_and_load(
        code,
        jax.tree.structure(inputs),
        jax.tree.structure(outputs),
        execution_devices=jax.local_devices()[:devices],
    )


def rename(content: str, recipe: str) -> None:
    """File a program under the recipe that has just led to it."""
    assert _folder is not None
    with contextlib.suppress(OSError):
        for path in list(_folder.glob(f"{content}.*.program")):
            path.replace(_folder / f"{content}.{recipe}.program")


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


def store(program: Compiled, content: str, recipe: str) -> None:
    """Keep a program. A full disk, or a program that cannot be serialised, costs only time."""
    from jax.experimental import serialize_executable

    assert _folder is not None
    with contextlib.suppress(Exception):
        code, *structures = serialize_executable.serialize(program)
        # The structure of an Equinox module does not survive pickling, but a module does.
        skeletons = [tree.unflatten(range(tree.num_leaves)) for tree in structures]
        body = pickle.dumps([code, *skeletons])
        with tempfile.NamedTemporaryFile(dir=_folder, suffix=".program", delete=False) as file:
            file.write(hashlib.sha256(body).digest() + body)
        for damaged in list(_folder.glob(f"{content}.*.program")):
            damaged.unlink(missing_ok=True)
        os.replace(file.name, _folder / f"{content}.{recipe}.program")
        _trim(_folder)


def _trim(folder: Path) -> None:
    """Delete the oldest programs, until the rest fit the budget."""
    total = 0
    for path in sorted(folder.glob("*.program"), key=os.path.getmtime, reverse=True):
        total += path.stat().st_size
        if total > _MOST_BYTES:
            path.unlink()
