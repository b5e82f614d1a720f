"""The order of answers that are given in words."""

from collections.abc import Mapping

import pandas as pd

from jaxdif.aliases import ItemLabels, Label
from jaxdif.data import frames, words
from jaxdif.data.items import Levels
from jaxdif.data.value_labels import ValueLabels
from jaxdif.errors import InputError, listing


def _checked(levels: ItemLabels) -> Levels:
    in_order = () if frames.is_name(levels) or isinstance(levels, set) else tuple(levels)
    distinct = {frames.spelling(words.normal(level)) for level in in_order}
    if len(distinct) < max(len(in_order), 2):
        raise InputError(
            f"levels must list two or more different answers from low to high, not {levels!r}."
        )
    return Levels.of(in_order)


def _answers(column: pd.Series) -> list[Label]:
    return list(column.dropna().unique())


def given_levels(
    levels: ItemLabels | None,
    columns: dict[Label, pd.Series],
    tables: Mapping[Label, ValueLabels],
    all_columns: pd.Index,
) -> dict[Label, Levels]:
    """The user's levels by item, as its column holds them: as labels, or as their codes.

    One list for all items applies to those that hold most of their answers in it. So it can stand
    beside items that are scored in numbers, or in other words.
    """
    if levels is None:
        return {}
    is_by_item = isinstance(levels, Mapping)
    if is_by_item:
        frames.names("item in levels", list(levels), all_columns)
        wanted = {name: _checked(own) for name, own in levels.items() if name in columns}
    else:
        wanted = dict.fromkeys(columns, _checked(levels))

    found = {}
    for name, scale in wanted.items():
        column = columns[name]
        if name in tables:
            held = [tables[name].as_held(level, column) for level in scale.names]
            scale = Levels(scale.names, Levels.of(held).ranks)
        answers = _answers(column)
        known = sum(scale.rank(answer) is not None for answer in answers)
        if is_by_item or 2 * known > len(answers):
            found[name] = scale
    return found


def unused_levels(levels: ItemLabels) -> InputError:
    return InputError(
        f"No item is answered in the levels {listing(levels)}. Spell them as the data do."
    )


def usual_levels(columns: dict[Label, pd.Series]) -> dict[Label, Levels]:
    """The levels of the items that are answered on a usual English scale.

    Such a scale has the levels that any of its items uses. So four of them earn 0 to 3, and an
    item on which nobody chose one keeps its place among the others.
    """
    scale_of_item = {}
    used: dict[int, dict[int, Label]] = {}
    for name, column in columns.items():
        if column.dtype.kind in "biuf" or frames.has_ordered_levels(column):
            continue
        answers = sorted(_answers(column), key=str)
        scale = words.scale_of(answers)
        if scale is None:
            continue
        scale_of_item[name] = scale
        for answer in answers:
            place = words.RANKS[scale].get(words.normal(answer))
            if place is not None:
                used.setdefault(scale, {}).setdefault(place, answer)

    scales = {scale: _closed_up(words.RANKS[scale], names) for scale, names in used.items()}
    return {name: scales[scale] for name, scale in scale_of_item.items() if scale in scales}


def _closed_up(places: dict[str, int], name_of_place: dict[int, Label]) -> Levels:
    in_use = sorted(name_of_place)
    ranks = {word: in_use.index(place) for word, place in places.items() if place in in_use}
    return Levels(tuple(name_of_place[place] for place in in_use), ranks)
