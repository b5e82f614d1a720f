"""Code many items from their distinct values, once for all that have the same values and rules."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping

import pandas as pd

from jaxdif.aliases import Label
from jaxdif.data.coding import keys, rules
from jaxdif.data.frames import ItemKind, Selection
from jaxdif.data.value_labels import ValueLabels


def read_distinct_values(
    signatures: dict[Label, Hashable],
    values_of: Callable[[Label], pd.Series],
    all_items: pd.Index,
    labels: ValueLabels,
    kind: ItemKind,
    selection: Selection,
) -> rules.Answered:
    """Return items that have a code for each of their distinct values, not for each person.

    Parameters
    ----------
    signatures
        A value for each item. Two are equal only if the items have the same values, in order.
    values_of
        A function that gives an item's distinct values. It is called for few items.
    labels
        The value labels that all items have.
    """
    values_of = functools.cache(values_of)
    key_of: keys.Keys = {}
    if selection.key is not None:
        alike = {name: values_of(like) for name, like in _first_alike(signatures).items()}
        key_of = keys.keys_by_item(selection.key, alike, all_items)
    named = _named_in_rules(selection)
    model = _first_alike(
        {
            name: (signature, repr(key_of.get(name)), name if name in named else None)
            for name, signature in signatures.items()
        }
    )

    columns = {name: values_of(name) for name in dict.fromkeys(model.values())}
    if key_of:  # it may have come as a list in the order of all items
        model_keys = {name: key_of[name] for name in columns if name in key_of}
        selection = dataclasses.replace(selection, key=model_keys)
    tables = dict.fromkeys(columns, labels) if labels.by_code else {}
    return rules.as_answered(columns, all_items, tables, kind, selection).shared(model)


def _first_alike(signatures: Mapping[Label, Hashable]) -> dict[Label, Label]:
    """Return for each item the first item that has its signature."""
    first: dict[Hashable, Label] = {}
    return {name: first.setdefault(signature, name) for name, signature in signatures.items()}


def _named_in_rules(selection: Selection) -> set[Label]:
    """Return the items that ``recode`` or ``levels`` names."""
    named: set[Label] = set()
    if isinstance(selection.recode, Mapping | pd.Series):
        named.update(name for name, rule in selection.recode.items() if isinstance(rule, Mapping))
    if isinstance(selection.levels, Mapping):
        named.update(selection.levels)
    return named
