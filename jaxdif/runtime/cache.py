"""Compiled programs on disk, for later processes.

A file is named ``<content>.<recipe>.program``.

- The *content* key is a hash of what XLA is really given: the lowered program, with the compiler
  and the hardware. It holds wherever the traced code lives.
- The *recipe* key is a hash of all that tracing starts from: the files of the whole package, the
  libraries, JAX's settings, the kernel and its shapes. A match on it spares the tracing. After any
  edit or upgrade it no longer matches, and the program is looked up by its content.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.stages import Compiled, Lowered

from jaxdif import _version
from jaxdif.runtime.cache_folder import read_entry, write_entry

_PACKAGE = str(Path(__file__).resolve().parents[1])
_GENERATION = 3
"""Part of every key. Raise it to retire all files, as when their layout changes."""
_JAX_CACHE_HIT = "/jax/compilation_cache/cache_hits"
NO_RECIPE = "traced"
"""In the name of a file that can be found only by its content."""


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
def _sources() -> str | None:
    """All the code that jaxdif's own kernels can reach while they are traced.

    It is None if the files may not be the code that is running, as after an upgrade under an open
    notebook, or if there are none.
    """
    try:
        files = [(file.path, file.stat()) for file in _source_files(_PACKAGE)]
    except OSError:
        return None
    if not files or any(status.st_ctime > _version.IMPORTED_AT for _, status in files):
        return None
    # The system stamps every change of a file, so the files need not be read.
    stamps = [(path, own.st_size, own.st_mtime_ns, own.st_ctime_ns) for path, own in files]
    return _digest(sorted(stamps), _version.__version__, np.__version__)


def _source_files(folder: str) -> Iterator[os.DirEntry[str]]:
    for entry in list(os.scandir(folder)):
        if entry.name.endswith(".py"):
            yield entry
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _source_files(entry.path)


def recipe_key(*call: object) -> str | None:
    """The key of a call of one of the package's own kernels, known before it is traced."""
    if _sources() is None:
        return None
    return _digest(_target(), _sources(), sorted(jax.config.values.items()), call)


def content_key(lowered: Lowered, options: Mapping[str, object]) -> str:
    """The key of a lowered program, to be compiled with these options."""
    # The text leaves out arguments that are not used, but a program still insists on their shapes.
    shapes = [(array.shape, array.dtype) for array in jax.tree.leaves(lowered.args_info)]
    return _digest(_target(), lowered.as_text(), shapes, lowered.in_tree, lowered.out_tree, options)


def load(folder: Path, devices: int, *, content: str = "*", recipe: str = "*") -> Compiled | None:
    """The program that has the given key, if it is there and sound."""
    from jax.experimental import serialize_executable

    body = read_entry(folder, content, recipe)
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
    """Keep a program. One that cannot be serialised costs only time."""
    from jax.experimental import serialize_executable

    with contextlib.suppress(Exception):
        code, *structures = serialize_executable.serialize(program)
        # The structure of an Equinox module does not survive pickling, but a module does.
        skeletons = [tree.unflatten(range(tree.num_leaves)) for tree in structures]
        write_entry(folder, content, recipe, pickle.dumps([code, *skeletons]))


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
