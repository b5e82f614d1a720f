"""Run tasks in this process, or on a Dask cluster."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from jaxdif.errors import InputError, require

Name = TypeVar("Name")
Result = TypeVar("Result")


def finished(
    function: Callable[..., Result], tasks: Mapping[Name, tuple[object, ...]], client: object
) -> Iterator[tuple[Name, Result]]:
    """Yield each task's name and ``function(*arguments)``, in the order in which they finish.

    They run in this process if ``client`` is None, and otherwise on its cluster. A task carries its
    arguments, so the cluster can run it again if a worker dies.
    """
    if client is None:
        for name, arguments in tasks.items():
            yield name, function(*arguments)
        return

    distributed = require("distributed", "dask", "A cluster")
    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    names = {
        client.submit(functools.partial(function, *arguments), pure=False): name
        for name, arguments in tasks.items()
    }
    try:
        for future, result in distributed.as_completed(names, with_results=True, loop=client.loop):
            yield names[future], result
    finally:
        client.cancel(list(names))
