import ast
from pathlib import Path

import jaxdif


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
    for path in Path(jaxdif.__file__).parent.rglob("*.py"):
        of_jax = [name for name in imported_modules(path) if name.partition(".")[0] == "jax"]
        if of_jax and of_jax[0] != "jax":
            from_below.append(path.name)
    assert from_below == []
