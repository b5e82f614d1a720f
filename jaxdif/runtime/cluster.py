"""Run tasks here, or on a Dask cluster."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from jaxdif.errors import InputError, require

R = TypeVar("R")


def finished(
    function: Callable[..., R], tasks: dict[Any, tuple[Any, ...]], client: Any
) -> Iterator[tuple[Any, R]]:
    """Each task's name and ``function(*arguments)``, as they finish: here, or on a Dask cluster.

    A task carries its own arguments, so the cluster can run it again if a worker dies.
    """
    if client is None:
        yield from ((name, function(*arguments)) for name, arguments in tasks.items())
        return
    distributed = require("distributed", "dask", "A cluster")
    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    futures = {
        client.submit(functools.partial(function, *arguments), pure=False): name
        for name, arguments in tasks.items()
    }
    try:
        for future, result in distributed.as_completed(
            futures, with_results=True, loop=client.loop
        ):
            yield futures[future], result
    finally:
        client.cancel(list(futures))
