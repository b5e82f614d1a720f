"""Save and load the finished chunks of a study, in files named by a digest of their definition.

A user's function is identified by its code, its defaults, its closure and the globals that it
names, and those in turn by theirs. An installed library's is identified by its name and version.
"""

import copyreg
import dis
import functools
import hashlib
import importlib
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from jaxdif.aliases import Label
from jaxdif.results.records import files, format1
from jaxdif.results.records.format2 import Record, Table
from jaxdif.simulation.result import Replication

_CHUNK_VERSION = "0.1.0"
"""The release whose saved chunks still hold. Raise it only if resuming them would be wrong."""
_SHARES = ("replication", "method", "parameter", "measure", "numerator", "denominator")
_ERRORS = ("replication", "method", "message")
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
_PICKLE_PROTOCOL = 4
"""The last pickle protocol in which an object hands over its buffers as plain bytes."""


def chunk_path(folder: files.Path, definition: list[object]) -> str:
    """Return the path of the chunk with this definition, which is plain data."""
    identity = format1.fingerprint([_CHUNK_VERSION, *definition])
    return os.path.join(folder, f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json")


def save_chunk(path: files.Path, replications: list[Replication]) -> None:
    shares = []
    errors = []
    for number, replication in enumerate(replications):
        for method, performance in replication.items():
            if "error" in performance:
                errors.append([number, method, performance["error"]])
            for parameter, measures in performance["shares"].items():
                for measure, (numerator, denominator) in measures.items():
                    shares.append([number, method, parameter, measure, numerator, denominator])
    tables = {"shares": _from_rows(_SHARES, shares), "errors": _from_rows(_ERRORS, errors)}
    files.write(path, files.STUDY_CHUNK, Record("study_chunk", tables=tables))


def load_chunk(path: files.Path) -> list[Replication]:
    return files.read(path, files.STUDY_CHUNK, _replications)


def _from_rows(names: tuple[str, ...], rows: list[list[Label]]) -> Table:
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}


def _rows(record: Record, table: str, names: tuple[str, ...]) -> list[tuple[Label, ...]]:
    columns = record.lists(table)
    return list(zip(*(columns[name] for name in names)))


def _replications(record: Record) -> list[Replication]:
    by_number: dict[int, Replication] = {}
    for number, method, parameter, measure, top, bottom in _rows(record, "shares", _SHARES):
        performance = by_number.setdefault(number, {}).setdefault(method, {"shares": {}})
        performance["shares"].setdefault(parameter, {})[measure] = (top, bottom)
    for number, method, message in _rows(record, "errors", _ERRORS):
        by_number[number][method]["error"] = message
    return list(by_number.values())


class Unidentifiable(Exception):
    """A value holds something whose state cannot be read, such as an open file."""


def digest(value: object) -> str:
    """Return a digest of a value that is the same in another process only if the value is."""
    try:
        return _Walk().digest(value)
    except RecursionError:
        raise Unidentifiable("an object that is nested too deeply") from None


@functools.cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], *site.getsitepackages(), site.getusersitepackages()]
    folders.append(str(Path(__file__).parents[1]))
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def _is_library(module: types.ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    if file is None:
        return module.__name__.partition(".")[0] in sys.stdlib_module_names
    return os.path.realpath(file).startswith(_library_folders())


def _version(module: str) -> str:
    package = module.partition(".")[0]
    if package == "jaxdif":
        return _CHUNK_VERSION
    return str(getattr(sys.modules.get(package), "__dict__", {}).get("__version__"))


def _library_name(value: object) -> str | None:
    """Return the name under which an installed library offers this very object, if one does."""
    module = getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", None)
    if not isinstance(module, str) or not isinstance(name, str):
        return None
    member = sys.modules.get(module)
    if not _is_library(member):
        return None
    for part in name.split("."):
        member = getattr(member, part, None)
    is_builtin_type = isinstance(value, type) and module == "builtins"  # most cannot be looked up
    return f"{module}.{name} {_version(module)}" if member is value or is_builtin_type else None


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of a function, and of the lambdas and comprehensions within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _imported(name: str, package: str | None) -> Iterator[types.ModuleType]:
    """Yield the modules that an import within a function may mean."""
    for full_name in [name, f"{package}.{name}".rstrip(".")] if package else [name]:
        try:
            yield importlib.import_module(full_name)
        except (ImportError, ValueError):
            continue


class _Walk:
    """One traversal of everything that a value holds."""

    def __init__(self) -> None:
        # Each value is kept with its digest, lest another take over its id.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, value: object) -> str:
        if type(value) in _ATOMS:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"circle {len(self._seen)}"
            parts = [self.digest(part) for part in self._parts(value)]
            text = repr([type(value).__name__, parts])
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: object) -> list[object]:
        """Return all the parts that define a value."""
        if isinstance(value, types.ModuleType):
            return _module_parts(value)
        if name := _library_name(value):
            return [name]
        if isinstance(value, list | tuple) and type(value) in (list, tuple):
            return list(value)
        if (
            isinstance(value, dict | types.MappingProxyType)
            and type(value).__module__ == "builtins"
        ):
            return list(value.items())
        if isinstance(value, set | frozenset):  # whose order changes with the process
            return [*sorted(_Walk().digest(member) for member in value)]
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | pd.Index):
            return _table_parts(value)
        if isinstance(value, types.FunctionType):
            return _function_parts(value)
        if isinstance(value, types.CodeType):
            return _code_parts(value)
        if isinstance(value, type):
            return _class_parts(value)
        return _object_parts(value)


def _table_parts(value: np.ndarray | pd.DataFrame | pd.Series | pd.Index) -> list[object]:
    if isinstance(value, pd.DataFrame):
        return [value.columns, value.index, *(column for _, column in value.items())]
    if isinstance(value, pd.Series):
        return [value.name, value.index, pd.Index(value.array)]
    if isinstance(value, pd.Index):
        categories = getattr(value.dtype, "categories", None)
        return [list(value.names), repr(value.dtype), categories, value.to_numpy()]
    if value.dtype.hasobject:
        return [value.shape, value.tolist()]
    content = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
    return [value.shape, repr(value.dtype), content, getattr(value, "mask", None)]


def _code_parts(code: types.CodeType) -> list[object]:
    """Return what defines code, less its file and lines, so that it can move or gain comments."""
    signature = code.co_posonlyargcount, code.co_argcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars
    return [code.co_code, code.co_exceptiontable, code.co_consts, signature, names]


def _function_parts(function: types.FunctionType) -> list[object]:
    steps = list(_instructions(function.__code__))
    loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    named = {step.argval for step in steps if step.opcode in dis.hasname}
    scope = function.__globals__
    reached = [(name, scope[name]) for name in sorted(loaded) if name in scope]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        try:
            reached.append((name, cell.cell_contents))
        except ValueError:  # the variable has no value yet
            continue
    for step in steps:
        if step.opname == "IMPORT_NAME":
            modules = _imported(step.argval, scope.get("__package__"))
            reached += [(step.argval, module) for module in modules]

    used = [(name, _used_members(value, named)) for name, value in reached]
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__code__, defaults, used, dict(vars(function))]


def _used_members(value: object, named: set[str], within: tuple[object, ...] = ()) -> object:
    """Reduce a user's own module to the members that a function names, if it names any."""
    if not isinstance(value, types.ModuleType) or _is_library(value):
        return value
    if value in within:
        return value.__name__
    members = sorted(named & vars(value).keys())
    return {
        name: _used_members(vars(value)[name], named, (*within, value)) for name in members
    } or value


def _module_parts(module: types.ModuleType) -> list[object]:
    if _is_library(module):
        return [module.__name__, _version(module.__name__)]
    return [member for member in vars(module).items() if not member[0].startswith("__")]


def _class_parts(kind: type) -> list[object]:
    def is_bookkeeping(name: str, member: object) -> bool:
        is_special = name.startswith("__") or name == "_abc_impl"
        return is_special and not isinstance(member, types.FunctionType | staticmethod)

    members = [member for member in vars(kind).items() if not is_bookkeeping(*member)]
    return [kind.__qualname__, kind.__bases__, members]


def _object_parts(value: object) -> list[object]:
    """Return what pickling would keep of an object: its class, and its state."""
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    # Under functools.cache or jax.jit, a function still does what it did.
    if hasattr(value, "__wrapped__") and _is_library(sys.modules.get(type(value).__module__)):
        return [value.__wrapped__]

    special = copyreg.dispatch_table.get(type(value))
    try:
        reduced = special(value) if special else value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception as error:  # a class refuses in any way that it likes
        raise Unidentifiable(f"an object of type {type(value).__name__}") from error
    if isinstance(reduced, str):  # the name of a constant, such as pandas.NA or a ufunc
        return [type(value), reduced, getattr(value, "__dict__", None)]
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced[2:]]
    return [type(value), *reduced[:2], *parts]
