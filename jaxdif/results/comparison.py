"""Several results side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxdif.errors import InputError
from jaxdif.results.dif import DIFResult

_COLUMNS = ["dif", "p_adjusted", "effect", "effect_class", "favors", "status"]


def compare(*results: Any, **named: DIFResult) -> pd.DataFrame:
    """One row an item, with each result's decision, p-value, effect and status, and the number of ``flags``.

    Pass results one by one, as a list, as a dict, or by keyword. Columns start with the given name, or else
    the method's. An item that a result lacks is not flagged there, and has the status "not analysed".

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> table = jaxdif.compare(jaxdif.logistic(data, "gender"), mh=jaxdif.mantel_haenszel(data, "gender"))
    >>> table.loc["Item3", ["flags", "logistic_favors", "mh_favors"]].tolist()
    [np.int64(2), 'male', 'male']
    """
    only = results[0] if len(results) == 1 else None
    if isinstance(only, Mapping):
        results, named = (), {**only, **named}
    elif isinstance(only, list | tuple):
        results = tuple(only)
    if not (results or named) or not all(
        isinstance(result, DIFResult) for result in (*results, *named.values())
    ):
        raise InputError("compare takes one or more results of DIF tests.")
    tables: dict[str, pd.DataFrame] = {}
    for result in results:
        method = result._about.method
        name = next(
            n
            for n in (method, *(f"{method}{i}" for i in range(2, len(results) + len(named) + 2)))
            if n not in (*tables, *named)
        )
        tables[name] = result.tidy()
    tables |= {name: result.tidy() for name, result in named.items()}
    index = pd.Index(
        [*dict.fromkeys(item for table in tables.values() for item in table.index)], name="item"
    )
    parts = []
    for name, table in tables.items():
        filled = {"dif": False, "status": "not analysed"}
        part = (
            table[_COLUMNS]
            .reindex(index)
            .assign(**{c: table[c].reindex(index, fill_value=v) for c, v in filled.items()})
        )
        parts.append(part.add_prefix(f"{name}_"))
    flags = sum(part.iloc[:, 0].astype(int) for part in parts)
    return pd.concat([pd.Series(flags, name="flags"), *parts], axis=1)
