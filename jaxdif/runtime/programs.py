"""Compile each kernel once for its shapes, and run it on NumPy arrays."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Literal, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, CompilerOptions, Lowered
from jaxtyping import PyTree

from jaxdif.runtime import cache

Kernel = Callable[..., PyTree]
"""A function that JAX can trace: its static arguments come first, then its arrays."""


class Build(NamedTuple):
    """The choices with which a kernel is compiled.

    Attributes
    ----------
    single
        The kernel runs and returns in single precision, even if the user's ``dtype`` is double.
    tuned
        The kernel must be fast on large data. XLA's fusion emitters run exponentials and scatters
        about four times as fast as its older ones, but can take twice as long to compile.
    minor
        The kernel does little of an analysis's work. If its arrays are small too, it is not
        optimised: it compiles in as little as a third of the time, and runs 1 or 2 ms longer.
    """

    single: bool = False
    tuned: bool = False
    minor: bool = False


USUAL = Build()
_SMALL_BYTES = 256 << 10

_Effort = Literal["quick", "usual", "tuned"]
_CPU_OPTIONS: dict[_Effort, CompilerOptions] = {
    "quick": {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": "0"},
    "usual": {"xla_cpu_use_fusion_emitters": False},
    "tuned": {},
}
"""XLA's options at each effort. JAX 0.12 has only the fusion emitters, so there usual is tuned.

Only level 0 compiles as quickly there, and it makes a bootstrap two or three times as slow.
"""


def _effort(build: Build, arrays: list[np.ndarray]) -> _Effort:
    """Choose the effort by the job alone: efforts round differently, and results must repeat."""
    if build.minor and sum(array.nbytes for array in arrays) <= _SMALL_BYTES:
        return "quick"
    return "tuned" if build.tuned else "usual"


class _Signature(NamedTuple):
    """The key that tells one compiled program from another within a process."""

    kernel: Kernel
    static: tuple[Hashable, ...]
    devices: int
    effort: _Effort
    structure: Hashable
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]


_programs: dict[_Signature, Compiled] = {}
_compiling: dict[_Signature, threading.Lock] = {}
"""A lock for each program, so that different programs compile side by side."""


def count() -> int:
    """Return the number of compiled programs that this process holds."""
    return len(_programs)


def call(
    kernel: Kernel,
    static: tuple[Hashable, ...],
    arguments: tuple[PyTree, ...],
    dtype: str = "float64",
    devices: int = 1,
    build: Build = USUAL,
) -> PyTree:
    """Return ``kernel(*static, *arguments)``, compiled and run in ``dtype``.

    The arrays that go in and come out are NumPy's, in double precision but for a single build.
    """
    single = build.single or dtype == "float32"
    if single:
        arguments = jax.tree.map(_to_32_bits, arguments)
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    signature = _Signature(kernel, static, devices, _effort(build, leaves), structure, shapes)

    with _precision(single):
        result = _program(signature, arguments)(*arguments)
    return jax.tree.map(np.asarray if build.single else _to_numpy_double, result)


@contextlib.contextmanager
def _precision(single: bool) -> Iterator[None]:
    # GPUs multiply single-precision matrices at a still lower precision, unless told not to.
    products = jax.default_matmul_precision("highest") if single else contextlib.nullcontext()
    with jax.enable_x64(not single), products:
        yield


def _program(signature: _Signature, arguments: PyTree) -> Compiled:
    if signature not in _programs:
        with _compiling.setdefault(signature, threading.Lock()):
            if signature not in _programs:
                _programs[signature] = _obtain(signature, arguments)
    return _programs[signature]


def _to_32_bits(array: np.ndarray) -> np.ndarray:
    """Convert 64-bit floats and integers to 32 bits."""
    if array.dtype.itemsize == 8:
        return np.asarray(array, f"{array.dtype.kind}4")
    return array


def _to_numpy_double(array: jax.Array) -> np.ndarray:
    return np.asarray(array, float if array.dtype == np.float32 else None)


def _obtain(signature: _Signature, arguments: PyTree) -> Compiled:
    """Load the program from the cache on disk, or else compile it and store it there."""
    folder = cache.current_folder()
    if folder is None:
        return _compile(_lower(signature, arguments), signature.effort)

    kernel, *rest = signature
    recipe = None
    # A recipe covers the package's own source only. Other code has to be traced to be known.
    if _is_ours(kernel) and _is_ours(signature.static):
        recipe = cache.recipe_key(kernel.__module__, kernel.__qualname__, *rest)
    if recipe is not None:
        program = cache.load(folder, signature.devices, recipe=recipe)
        if program is not None:
            return program

    lowered = _lower(signature, arguments)
    content = cache.content_key(lowered, _options(signature.effort))
    program = cache.load(folder, signature.devices, content=content)
    if program is not None:
        if recipe is not None:
            cache.rename_entry(folder, content, recipe)
        return program

    with cache.hits_of_jax_cache() as hits:
        program = _compile(lowered, signature.effort)
    # A program that JAX has itself loaded from disk is serialised without its machine code: the
    # copy would load, and then fail to run. The user's cache goes on serving that one.
    if not hits:
        cache.store(folder, program, content, recipe or cache.NO_RECIPE)
    return program


def _is_ours(value: object) -> bool:
    """Tell whether a kernel or a static argument holds only plain values and jaxdif's code."""
    if value is None or isinstance(value, str | int | float):
        return True
    if isinstance(value, tuple):
        return all(_is_ours(part) for part in value)
    if getattr(value, "__module__", "").partition(".")[0] != "jaxdif":
        return False
    return not dataclasses.is_dataclass(value) or _is_ours(tuple(vars(value).values()))


def _lower(signature: _Signature, arguments: PyTree) -> Lowered:
    function: Kernel = functools.partial(signature.kernel, *signature.static)
    if signature.devices > 1:
        function = _sharded(function, signature.devices)
    return jax.jit(function).lower(*arguments)


def _sharded(function: Kernel, devices: int) -> Kernel:
    """Map ``function(jobs, count)`` over the devices, each with its part and its count of jobs."""
    by_job = jax.sharding.PartitionSpec("jobs")
    return jax.shard_map(
        lambda jobs, counts: function(jobs, counts[0]),
        mesh=jax.sharding.Mesh(jax.local_devices()[:devices], ("jobs",)),
        in_specs=by_job,
        out_specs=by_job,
        check_vma=False,
    )


def _compile(lowered: Lowered, effort: _Effort) -> Compiled:
    return lowered.compile(_options(effort))


def _options(effort: _Effort) -> CompilerOptions:
    return known_options(_CPU_OPTIONS[effort]) if jax.default_backend() == "cpu" else {}


def known_options(options: CompilerOptions) -> CompilerOptions:
    """Return the compiler options that the installed XLA has. They change between its releases."""
    return {name: value for name, value in options.items() if _xla_knows(name, value)}


@functools.cache
def _xla_knows(name: str, value: str | bool) -> bool:
    """Try an option on an empty program, which takes about 10 ms. XLA has no list to ask."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError as error:
        if "No such compile option" not in str(error):
            raise
        return False
    return True
