"""Rules on the source that the import contracts cannot state."""

import ast
import collections
import inspect
import re
from pathlib import Path

import jaxdif
from jaxdif import core

PACKAGE = Path(jaxdif.__file__).parent


def imported_modules(path):
    for statement in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.Import):
            yield from (name.name for name in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield statement.module


def test_every_module_enters_jax_by_its_top():
    """Any module may be the first to import JAX, and in any thread.

    ``import jax.numpy`` locks that module and then waits for ``jax``. If another thread imports
    ``jax`` just then, both fail with an ImportError. Write ``from jax import numpy as jnp``.
    """
    from_below = []
    for path in PACKAGE.rglob("*.py"):
        of_jax = [name for name in imported_modules(path) if name.partition(".")[0] == "jax"]
        if of_jax and of_jax[0] != "jax":
            from_below.append(path.name)
    assert from_below == []


def folder_of(path):
    """Each feature is a folder of its own, and so is each layer below the features."""
    parts = path.relative_to(PACKAGE).parts[:-1]
    return parts[:2] if parts[:1] == ("methods",) else parts[:1]


def private_names(tree):
    """The private attributes that a module's classes define."""
    for definition in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in ast.walk(definition):
            if isinstance(node, ast.FunctionDef):
                yield node.name
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                yield getattr(node, "attr", None) or getattr(node, "id", None)


def test_no_folder_reads_the_private_fields_of_another():
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
    defined = {(folder_of(path), name) for path in trees for name in private_names(trees[path])}
    of_python = {"_replace", "_fields", "_asdict", "_make", "_getframe"}
    foreign = [
        f"{path.name}: {ast.unparse(node)}"
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and node.attr not in of_python
        and ast.unparse(node.value) not in ("self", "cls", "super()")
        and (folder_of(path), node.attr) not in defined
    ]
    assert foreign == []


def test_no_class_name_stands_twice():
    names = collections.Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_function_says_what_it_returns():
    public = [getattr(module, name) for module in (jaxdif, core) for name in module.__all__]
    silent = [
        function.__name__
        for function in filter(inspect.isfunction, public)
        if inspect.signature(function).return_annotation is not None
        and "Returns\n-------" not in inspect.getdoc(function)
    ]
    assert silent == []
