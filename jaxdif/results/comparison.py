"""Several results side by side."""

from collections.abc import Mapping, Sequence

import pandas as pd

from jaxdif.errors import InputError
from jaxdif.results.base import NOT_ANALYSED
from jaxdif.results.dif import DIFResult

_COLUMNS = ["dif", "p_adjusted", "effect", "effect_class", "favors", "status"]


def compare(
    *results: DIFResult | Sequence[DIFResult] | Mapping[str, DIFResult], **named: DIFResult
) -> pd.DataFrame:
    """One row an item, with each result's decision, p-value, effect and status.

    The column ``flags`` counts the results that flag the item. The others start with the given
    name, or else the method's. An item that a result lacks is not flagged there, and has the
    status "not analysed".

    Parameters
    ----------
    *results
        Results of DIF tests: one by one, as a list, or as a dict by name.
    **named
        Further results, by name.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> mh = jaxdif.mantel_haenszel(data, "gender")
    >>> table = jaxdif.compare(jaxdif.logistic(data, "gender"), mh=mh)
    >>> table.loc["Item3", ["flags", "logistic_favors", "mh_favors"]].tolist()
    [np.int64(2), 'male', 'male']
    """
    unnamed: Sequence[object] = results
    if len(results) == 1 and isinstance(results[0], Mapping):
        unnamed = ()
        named = {**results[0], **named}
    elif len(results) == 1 and isinstance(results[0], list | tuple):
        unnamed = results[0]

    tables = {name: result.tidy() for name, result in _by_name(unnamed, named).items()}
    items = dict.fromkeys(item for table in tables.values() for item in table.index)
    index = pd.Index(list(items), name="item")
    parts = {name: _on_items(table, index) for name, table in tables.items()}
    flags = sum(part["dif"].astype(int) for part in parts.values())
    prefixed = [part.add_prefix(f"{name}_") for name, part in parts.items()]
    return pd.concat([pd.Series(flags, name="flags"), *prefixed], axis=1)


def _by_name(unnamed: Sequence[object], named: dict[str, DIFResult]) -> dict[str, DIFResult]:
    """All results. One without a name gets its method's, numbered if that is taken."""
    tests = [result for result in unnamed if isinstance(result, DIFResult)]
    only_tests = all(isinstance(result, DIFResult) for result in [*unnamed, *named.values()])
    if not only_tests or not (tests or named):
        raise InputError("compare takes one or more results of DIF tests.")
    found: dict[str, DIFResult] = {}
    for result in tests:
        name = result._about.method
        number = 1
        while name in found or name in named:
            number += 1
            name = f"{result._about.method}{number}"
        found[name] = result
    return found | named


def _on_items(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """The compared columns of a table, with a row for each of these items."""
    part = table[_COLUMNS].reindex(index)
    part["dif"] = table["dif"].reindex(index, fill_value=False)
    part["status"] = table["status"].reindex(index, fill_value=NOT_ANALYSED)
    return part
