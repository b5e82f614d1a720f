"""Compile kernels once: for this process, and on request for later ones."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import tempfile
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

Kernel = Callable[..., PyTree]

_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}
"""The older emitters halve the compile time."""
_CACHE_BYTES = 512 << 20
_programs: dict[Hashable, Any] = {}
_compiling = threading.Lock()
_folder: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep jaxdif's compiled programs on disk, so that later processes start faster.

    The default folder is ``$JAXDIF_CACHE``, or ``jaxdif`` in the user's cache folder. It holds machine code, so it
    is used only if it is the user's own and nobody else can write to it. If it cannot be used, or a file in it is
    damaged, programs are compiled as usual.
    """
    global _folder
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path, _folder = Path(folder or os.environ.get("JAXDIF_CACHE") or os.path.join(home, "jaxdif")), None
    with contextlib.suppress(OSError):
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            _folder = path


def count() -> int:
    """How many programs this process holds."""
    return len(_programs)


@functools.cache
def _environment() -> str:
    """All that a program depends on besides its kernel and shapes: our source, JAX, and the hardware."""
    import jaxlib

    source = hashlib.sha256(
        b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    )
    processor = platform.machine(), platform.python_version()
    try:
        with open("/proc/cpuinfo") as file:
            features = next(line for line in file if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        features = platform.node()
    devices = (
        [device.device_kind for device in jax.local_devices()],
        jax.local_devices()[0].client.platform_version,
    )
    versions = jax.__version__, getattr(jaxlib, "__version__", ""), os.environ.get("XLA_FLAGS")
    return repr((source.hexdigest(), processor, features, devices, versions))


def _load(path: Path, devices: int) -> Any:
    from jax.experimental import serialize_executable

    try:
        content = path.read_bytes()
        if content[:32] != hashlib.sha256(content[32:]).digest():
            return None
        if b"lapack_" in content:  # JAX sets LAPACK up only when it lowers a call to it
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        program, *skeletons = pickle.loads(content[32:])
        inputs, outputs = map(jax.tree.structure, skeletons)
        return serialize_executable.deserialize_and_load(
            program, inputs, outputs, execution_devices=jax.local_devices()[:devices]
        )
    except Exception:  # whatever is wrong with the file, compiling again mends it
        return None


def _store(path: Path, program: Any) -> None:
    from jax.experimental import serialize_executable

    with contextlib.suppress(Exception):  # a full disk or an unserialisable program costs only time
        code, *structures = serialize_executable.serialize(program)
        # The structure of an Equinox module does not survive pickling, but a module does.
        content = pickle.dumps([code, *(tree.unflatten(range(tree.num_leaves)) for tree in structures)])
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".program", delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(file.name, path)
        total = 0
        for other in sorted(path.parent.glob("*.program"), key=os.path.getmtime, reverse=True):
            if (total := total + other.stat().st_size) > _CACHE_BYTES:
                other.unlink()


def _sharded(function: Kernel, devices: int) -> Kernel:
    """``function(jobs, count)`` on each device's own part of the jobs, with one count a device."""
    mesh, split = (
        jax.sharding.Mesh(jax.local_devices()[:devices], ("jobs",)),
        jax.sharding.PartitionSpec("jobs"),
    )
    return jax.shard_map(
        lambda jobs, counts: function(jobs, counts[0]),
        mesh=mesh,
        in_specs=split,
        out_specs=split,
        check_vma=False,
    )


def _compile(function: Kernel, arguments: PyTree) -> Any:
    lowered = jax.jit(function).lower(*arguments)
    if jax.default_backend() == "cpu":
        with contextlib.suppress(
            jax.errors.JaxRuntimeError
        ):  # an XLA without these options compiles as it can
            return lowered.compile(dict(_CPU_OPTIONS))
    return lowered.compile()


def _obtain(key: tuple[Any, ...], arguments: PyTree) -> Any:
    kernel, static, devices, *rest = key
    path = None
    if _folder is not None:
        name = repr((_environment(), kernel.__module__, kernel.__qualname__, static, devices, rest))
        path = _folder / f"{hashlib.sha256(name.encode()).hexdigest()[:32]}.program"
        if (program := _load(path, devices)) is not None:
            return program
    function: Kernel = functools.partial(kernel, *static)
    program = _compile(_sharded(function, devices) if devices > 1 else function, arguments)
    if path is not None:
        _store(path, program)
    return program


def call(
    kernel: Kernel,
    static: tuple[Any, ...],
    arguments: tuple[PyTree, ...],
    dtype: str = "float64",
    devices: int = 1,
) -> Any:
    """``kernel(*static, *arguments)``, compiled and run in ``dtype``, with NumPy doubles in and out."""
    single = dtype == "float32"
    if single:
        arguments = jax.tree.map(
            lambda a: np.asarray(a, f"{a.dtype.kind}4") if a.dtype.itemsize == 8 else a, arguments
        )
    leaves, structure = jax.tree.flatten(arguments)
    key = (kernel, static, devices, structure, *((a.shape, a.dtype) for a in leaves))
    # GPUs multiply single-precision matrices at a still lower precision, unless told not to.
    with (
        jax.enable_x64(not single),
        jax.default_matmul_precision("highest") if single else contextlib.nullcontext(),
    ):
        if key not in _programs:
            with _compiling:
                if key not in _programs:
                    _programs[key] = _obtain(key, arguments)
        result = _programs[key](*arguments)
    return jax.tree.map(lambda a: np.asarray(a, float if a.dtype == np.float32 else None), result)
