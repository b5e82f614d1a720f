"""The link command: from files of responses or parameters to the linked means and SDs."""

import os
from typing import Any

import jaxdif
from jaxdif.cli import running
from jaxdif.errors import InputError

_CALIBRATION = (
    "model",
    "items",
    "exclude",
    "missing",
    "weights",
    "cluster",
    "missing_codes",
    "key",
    "cut",
)


def _parts(file: str, data: Any, group: str | None, reference: str | None) -> dict[str, Any]:
    """A file's table under its name, or its groups' tables under their labels."""
    if group is None:
        return {file: data}
    from jaxdif import limits
    from jaxdif.data import frames, labels

    column = frames.column(data, "group", group)
    groups = labels.with_reference(
        labels.distinct(column, "groups", limits.GROUPS), group, reference, 1
    )
    if (groups.codes < 0).any():
        raise InputError(
            f"{frames.cell(column, groups.codes < 0)}, but every row needs a group here."
        )
    return {
        name: data[groups.codes == code].drop(columns=group)
        for code, name in enumerate(groups.names)
    }


def _scale(data: Any, keywords: dict[str, Any]) -> Any:
    """Item parameters as they are, or the calibration of responses."""
    if "item" in data and ("b" in data or "b1" in data):
        return data
    empty = [name for name in data if data[name].isna().all()]
    own: dict[str, Any] = {
        name: [c for c in keywords[name] if c in data]
        for name in ("items", "exclude")
        if name in keywords
    }
    return jaxdif.calibrate(data, **keywords | own | {"exclude": [*own.get("exclude", ()), *empty]})


def run(
    files: tuple[str, ...],
    design: str | None,
    group: str | None,
    reference: str | None,
    **options: Any,
) -> None:
    with running.reporting():
        output, read = running.Output(files, options), running.reader(options)
        keywords = running.with_tables(running.given(options))
        calibration = {name: keywords.pop(name) for name in _CALIBRATION if name in keywords}
        if os.path.isfile(keywords.get("testlets", "")):
            keywords["testlets"] = jaxdif.read(keywords["testlets"])
        jaxdif.enable_cache()
        scales: dict[Any, Any] = {}
        for file in files:
            for name, data in _parts(file, read(file), group, reference).items():
                label = name if len(files) == 1 or group is None else f"{file}: {name}"
                scales[label if label not in scales else f"{label} ({len(scales) + 1})"] = _scale(
                    data, calibration
                )
        if len(scales) < 2 or (design == "trend" and len(scales) != 4):
            raise InputError(
                "Linking needs two or more files, or one with --group; a trend needs exactly four."
            )
        first, *others = scales
        if design == "chain":
            result = jaxdif.link_chain(scales, **keywords)
        elif design == "trend":
            result = jaxdif.link_trend(*scales.values(), **keywords)
        else:
            result = jaxdif.link(scales[first], {name: scales[name] for name in others}, **keywords)
        output.deliver(result)
