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
    """Set the results of several DIF tests side by side.

    Parameters
    ----------
    *results
        The results of DIF tests: one by one, as a list, or as a dict by name.
    **named
        Further results, by name.

    Returns
    -------
    pandas.DataFrame
        A row for each item. ``flags`` counts the results that flag it. Each result adds ``dif``,
        ``p_adjusted``, ``effect``, ``effect_class``, ``favors`` and ``status``, prefixed with its
        name, or else its method's. An item that a result lacks is "not analysed" and unflagged.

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
    """Return all results by name. An unnamed one gets its method's, numbered if that is taken."""
    tests = [result for result in unnamed if isinstance(result, DIFResult)]
    only_tests = all(isinstance(result, DIFResult) for result in [*unnamed, *named.values()])
    if not only_tests or not (tests or named):
        raise InputError("compare takes one or more results of DIF tests.")
    by_method: dict[str, DIFResult] = {}
    for result in tests:
        name = result._about.method
        number = 1
        while name in by_method or name in named:
            number += 1
            name = f"{result._about.method}{number}"
        by_method[name] = result
    return by_method | named


def _on_items(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Return the compared columns of a table, with a row for each of these items."""
    part = table[_COLUMNS].reindex(index)
    part["dif"] = table["dif"].reindex(index, fill_value=False)
    part["status"] = table["status"].reindex(index, fill_value=NOT_ANALYSED)
    return part
