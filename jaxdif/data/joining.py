"""Put the chunks of a column together as the whole column would have been read."""

import pandas as pd
from pandas.api.types import union_categoricals

from jaxdif.errors import plain


class NeedsWholeTable(Exception):
    """The chunks cannot tell what the whole table holds."""


def join_chunks(parts: list[pd.Series], *, holds_answers: bool = False) -> pd.Series:
    """The chunks of one column.

    Some chunks of a text file may be read as numbers and others as text. That does no harm to
    answers, but among other labels it loses the difference between 007 and 7.
    """
    filled = [part for part in parts if part.notna().any()]
    if any(_is_text(part) for part in filled) and any(_is_numeric(part) for part in filled):
        if not holds_answers:
            raise NeedsWholeTable
        parts = [_as_text(part) if _is_numeric(part) else part for part in parts]
    coded = [part for part in filled if isinstance(part.dtype, pd.CategoricalDtype)]
    if not coded:
        return pd.concat(parts)

    if any(part.dtype != coded[0].dtype and part.cat.ordered for part in coded):
        raise NeedsWholeTable  # the chunks do not say how their levels interleave
    levels = [pd.Categorical([], part.cat.categories.astype(object)) for part in coded]
    others = [part for part in parts if not isinstance(part.dtype, pd.CategoricalDtype)]
    levels += [pd.Categorical([], pd.Index(part.dropna().unique(), object)) for part in others]
    categories = union_categoricals(levels).categories.infer_objects()
    common = pd.CategoricalDtype(categories, coded[0].cat.ordered)
    # `astype` alone would take any order of the same categories for the right one.
    return pd.concat([_on(part, common) for part in parts])


def _on(part: pd.Series, common: pd.CategoricalDtype) -> pd.Series:
    return part.astype("category").cat.set_categories(common.categories, ordered=common.ordered)


def _is_numeric(part: pd.Series) -> bool:
    return part.dtype.kind in "iuf"


def _is_text(part: pd.Series) -> bool:
    return not _is_numeric(part) and isinstance(part.dropna().iloc[0], str)


def _as_text(part: pd.Series) -> pd.Series:
    return part.map({number: str(plain(number)) for number in part.dropna().unique()})
