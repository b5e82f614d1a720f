"""Check a test for DIF, with a verdict on every item for every group."""

import dataclasses
from collections.abc import Mapping
from typing import Unpack

import pandas as pd

from jaxdif.aliases import Column, Frame, Label
from jaxdif.analysis.audit import course
from jaxdif.data import frames
from jaxdif.data.sample.loading import can_stream_answers, load_in_memory
from jaxdif.errors import InputError, listing
from jaxdif.methods._shared.latent_sample import NO_SCORE, SAME_TRAIT
from jaxdif.methods._shared.model_spec import Models, ModelSpec
from jaxdif.methods._shared.options import AuditKeywords, Call, Description, Options, check_options
from jaxdif.methods._shared.public import documented
from jaxdif.results.audit import AuditResult
from jaxdif.runtime import settings

AUDIT = Description(
    name="audit",
    title="DIF audit",
    explanation=(
        f"{SAME_TRAIT}. An item is to be reviewed if the groups differ on it clearly, and by "
        "enough to matter. It is negligible only if the data show that the difference is small. If "
        "there are too few people to say either, it is undecided."
    ),
    refuses=(*NO_SCORE, "purify", "adjust_each_round", "by", "client"),
)

_MOST_GROUPINGS = 20
"""A longer list holds each person's group, and not the names of columns."""


@documented(AUDIT, adjust="bh")
def audit(
    data: Frame, groups: Column, *, model: Models = "auto", **keywords: Unpack[AuditKeywords]
) -> AuditResult:
    """Check the data, test every item in every group, and say what to do about it.

    Each item and focal group gets a verdict. ``"review"``: the DIF is significant, and past the
    limit of ETS's class A. ``"negligible"``: its 90% interval lies within class A, and the curves
    do not cross by much. ``"undecided"``: there are too few people to say. The tests are those of
    `irt_score`, for uniform and for crossing DIF, and are adjusted over all groupings together.

    With several groupings, ``reference`` and ``focal`` are dicts by grouping.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    groups
        The columns that divide the people, such as ``["gender", "language"]``. For one grouping,
        a name or a vector will do.
    model
        The items' model, as in `irt_score`. There is seldom a reason to set it.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.audit("examples/exam.csv", "gender")
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.tidy().loc[("gender", "male", "Item8"), "verdict"]
    'review'

    References
    ----------
    - Glas (1998), Statistica Sinica 8, 647-667: score tests of DIF.
    - Schuirmann (1987), Journal of Pharmacokinetics and Biopharmaceutics 15, 657-680: the test of
      equivalence.
    - Zwick (2012), ETS Research Report RR-12-08: the classes. The rule for the verdicts is jaxdif's
      own.
    """
    options = check_options(AUDIT, {"adjust": "bh", **keywords})
    wanted = ModelSpec(model, "flexible")
    columns = _groupings(groups)
    # A large file is read in chunks, once for each grouping.
    if not can_stream_answers({**keywords, "data": data, "group": next(iter(columns.values()))}):
        data = load_in_memory(data)

    groupings = {
        name: course._Grouping(column, _options_for(name, columns, options))
        for name, column in columns.items()
    }
    call = Call(AUDIT, {"groups": list(columns), "model": model}, options)
    with settings.configured(options.settings):
        return course._run_audit(call, data, groupings, wanted)


def _groupings(groups: Column) -> dict[Label, Column]:
    """Each grouping's column or vector, by its name."""
    if groups is not None and frames.is_name(groups):
        return {groups: groups}
    if groups is not None and not isinstance(groups, list | tuple | pd.Index):
        return {getattr(groups, "name", None) or "group": groups}
    if groups is None or len(groups) == 0:
        raise InputError("audit needs groups: the columns that divide the people, such as gender.")
    if len(groups) > _MOST_GROUPINGS:
        return {"group": groups}
    if not all(frames.is_name(name) for name in groups):
        raise InputError("Several groupings are given by name. Add them to the data as columns.")
    return {name: name for name in groups}


def _options_for(name: Label, columns: Mapping[Label, Column], options: Options) -> Options:
    """The other groupings' columns are no items, and groups are named for each grouping apart."""
    named = {}
    for keyword in ("reference", "focal"):
        value = getattr(options, keyword)
        if isinstance(value, Mapping):
            frames.names(f"grouping in {keyword}", list(value), list(columns))
            value = value.get(name)
        elif value is not None and len(columns) > 1:
            raise InputError(
                f"With the groupings {listing(columns)}, {keyword} must say which it is for, as in "
                f"{keyword}={{{name!r}: ...}} (--{keyword} {name}=LABEL)."
            )
        named[keyword] = value

    others = [other for other in columns if other != name]
    if others and options.items is None:
        excluded = [] if options.exclude is None else frames.as_list(options.exclude)
        named["exclude"] = [*excluded, *(other for other in others if other not in excluded)]
    return dataclasses.replace(options, **named)
