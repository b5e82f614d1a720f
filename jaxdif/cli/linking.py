"""The link command: from files of responses or parameters to the linked means and SDs."""

import os
from typing import TYPE_CHECKING

import click

import jaxdif
from jaxdif import limits
from jaxdif.aliases import Keywords, Label
from jaxdif.cli import columns, flags, reading, running
from jaxdif.cli.columns import ColumnNames
from jaxdif.cli.flags import flag, one_of, switch
from jaxdif.cli.output import Output
from jaxdif.errors import InputError, listing, warn

if TYPE_CHECKING:
    import pandas as pd

    from jaxdif.methods.linking.api import Parameters

_METHODS = [
    *("log_mean_mean", "mean_mean", "mean_sigma", "robust"),
    *("haebara", "robust_haebara", "stocking_lord", "fixed", "concurrent"),
]
_FLAGS = [
    one_of(
        "--design",
        ["groups", "chain", "trend"],
        "Link all to the first; each to the one before; or the four files of a trend.",
    ),
    one_of("--method", _METHODS, "The linking method."),
    one_of("--error", ["bosw", "osw", "esw", "jackknife"], "The estimate of the linking error."),
    flag(
        "--testlets",
        "The column of testlets in the parameter files, or a file with item and testlet.",
        metavar="NAME",
    ),
    flag("--power", "The power of the robust loss. Default: 1.", float),
    switch("--joint", "Link all groups at once through every shared item."),
    switch(
        "--correct/--no-correct", "Take the sampling error out of the linking error. Default: yes."
    ),
    flag("--group", "Split each file by this column, in sorted order.", metavar="COLUMN"),
    flag("--reference", "The group to put first.", metavar="LABEL"),
    one_of(
        "--model",
        ["2PL", "1PL", "Rasch", "3PL", "GRM", "GPCM", "PCM"],
        "The model that response files are calibrated with.",
    ),
]


@click.command(params=[*_FLAGS, *flags.SELECTION.values(), *reading.FLAGS.values(), *flags.WRITING])
@click.argument("files", nargs=-1, required=True)
def link(
    files: tuple[str, ...],
    design: str | None,
    group: str | None,
    reference: str | None,
    **given: Label,
) -> None:
    """Put groups on one scale. A file holds responses, or parameters in the columns item, a and b.

    The first file is the reference. For a trend, give the international files of both times, then
    the national.
    """
    with running.reporting():
        output = Output(files, given)
        read = reading.reader(given)
        tables = [read(file) for file in files]
        # The files have different items, and a range may begin in one and end in another.
        header = ColumnNames(
            list(dict.fromkeys(name for table in tables for name in reading.names_in(table))),
            list(dict.fromkeys(name for table in tables for name in table.columns)),
        )
        keywords = running.with_tables(running.keywords(given, header.names))
        keywords = columns.resolved(keywords | {"group": group}, header)
        group = keywords.pop("group")
        _warn_of_absent(keywords, header)
        for_calibration = [name for name in ("model", *flags.SELECTION) if name in keywords]
        calibration = {name: keywords.pop(name) for name in for_calibration}
        if os.path.isfile(keywords.get("testlets", "")):
            keywords["testlets"] = jaxdif.read(keywords["testlets"])

        scales: dict[Label, Parameters] = {}
        for file, table in zip(files, tables):
            for name, data in _parts(file, table, group, reference).items():
                label = f"{file}: {name}" if group is not None and len(files) > 1 else name
                if label in scales:  # the same file may be given twice
                    label = f"{label} ({len(scales) + 1})"
                scales[label] = _parameters(data, calibration)
        output.deliver(_link(design, scales, keywords))


def _warn_of_absent(keywords: Keywords, header: ColumnNames) -> None:
    """Warn of a name that all files lack, which is probably a slip. One file may well lack it."""
    for keyword in ("items", "exclude"):
        absent = [name for name in keywords.get(keyword, ()) if name not in header.names]
        if absent:
            warn(f"--{keyword} names {listing(absent)}, which no file has.")


def _parts(
    file: str, data: "pd.DataFrame", group: str | None, reference: str | None
) -> dict[Label, "pd.DataFrame"]:
    """Return a file's table under its name, or its groups' tables under their labels."""
    from jaxdif.data import frames, labels

    if group is None:
        return {file: data}
    group = frames.in_any_case(group, reading.names_in(data))
    column = frames.column(frames.as_frame(data), "group", group)
    distinct = labels.distinct(column, "groups", limits.GROUPS)
    groups = labels.with_reference(distinct, group, reference, 1)
    ungrouped = groups.codes < 0
    if ungrouped.any():
        raise InputError(f"{frames.cell(column, ungrouped)}, but every row needs a group here.")
    others = data.drop(columns=group, errors="ignore")  # it may be the index
    return {name: others[groups.codes == code] for code, name in enumerate(groups.names)}


def _parameters(data: "pd.DataFrame", calibration: Keywords) -> "Parameters":
    """Return a table of item parameters as it is, or calibrate a table of responses."""
    if "item" in reading.names_in(data) and ("b" in data or "b1" in data):
        return data
    # The files have different items, so a name that this one lacks is no error.
    keywords = dict(calibration)
    for name in ("items", "exclude", "reverse"):
        if name in keywords:
            keywords[name] = [column for column in keywords[name] if column in data]
    not_given = [column for column, values in data.items() if values.isna().all()]
    keywords["exclude"] = [*keywords.get("exclude", ()), *not_given]
    return jaxdif.calibrate(data, **keywords)


def _link(
    design: str | None, scales: dict[Label, "Parameters"], keywords: Keywords
) -> "jaxdif.LinkResult":
    if len(scales) < 2 or (design == "trend" and len(scales) != 4):
        raise InputError(
            "Linking needs two or more files, or one with --group; a trend needs exactly four."
        )
    if design == "chain":
        return jaxdif.link_chain(scales, **keywords)
    if design == "trend":
        return jaxdif.link_trend(*scales.values(), **keywords)
    first, *others = scales
    return jaxdif.link(scales[first], {name: scales[name] for name in others}, **keywords)
