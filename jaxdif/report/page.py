"""The HTML report: one page that needs no network, no script and no statistician."""

import base64
import importlib.metadata
import importlib.resources
import io
import os
from typing import Any

from jaxdif._version import __version__
from jaxdif.errors import require
from jaxdif.report import dif_plots, figures, style
from jaxdif.results import text
from jaxdif.storage import files

_MOST_ITEMS_DRAWN = 60
_CAPTIONS = {
    "overview": "Each point or line is an item.",
    "intervals": (
        "An interval that leaves out zero points to DIF. Above zero, the item is easier for the group named."
    ),
    "profile": (
        "A sharp minimum means that the data settle which items are fair. A wide shaded range means that "
        "they do not."
    ),
    "delta": "Items beyond the dashed lines are flagged.",
    "link": "Items on the line behave alike on both scales.",
}
_CLASSES = {"A": "negligible", "B": "moderate", "C": "large"}


def _picture(result: Any, items: Any, kind: str) -> str:
    """A plot as the address of an image, in which nothing can run or load."""
    with style.styled():
        from matplotlib.figure import Figure

        buffer = io.BytesIO()
        figures.draw(Figure(layout="constrained"), result, items, kind).savefig(
            buffer, format="svg", metadata={"Date": None, "Creator": None}
        )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _flagged(result: Any, drawn: bool) -> list[dict[str, Any]]:
    table = dif_plots.by_effect(result.tidy())
    entries = []
    for place, (item, row) in enumerate(table[table["dif"]].iterrows()):
        words = [
            f"Favors group {text.printable(result._table['favors'][result._about.items.index(item)])}."
        ] * bool(row.notna()["favors"])
        size = (
            f" ({_CLASSES[row['effect_class']]}, class {row['effect_class']})"
            if row["effect_class"] in _CLASSES
            else ""
        )
        words += [f"Effect {text.number(row['effect'], 4)}{size}."] * bool(row.notna()["effect"])
        words += [
            f"{'Adjusted p' if result._about.adjust != 'none' else 'P'}-value "
            f"{text.p_value(row['p_adjusted'])}."
        ] * bool(row.notna()["p_adjusted"])
        words += (
            [f"Option {text.printable(row['distractor'])} differs most."]
            if "distractor" in row
            else []
        )
        words += [f"Status: {row['status']}."] * (row["status"] != "ok")
        picture = (
            _picture(result, [item], "curves") if drawn and place < _MOST_ITEMS_DRAWN else None
        )
        entries.append({"name": text.printable(item), "words": " ".join(words), "picture": picture})
    return entries


def _call(about: Any) -> str:
    """The call that repeats the run. Vectors and functions that were passed stand as placeholders."""
    options = {name: value for name, value in about.options.items() if value is not None}
    if about.method == "study":
        leading = repr(options.pop("conditions"))
    elif about.method.startswith("link"):
        leading = {"link": "reference, focal", "link_chain": "waves"}.get(
            about.method, "international1, international2, national1, national2"
        )
    else:
        grouped = about.group_column is not None or len(about.groups) > 1
        leading = (
            "data"
            + f", {'group' if about.group_column is None else repr(about.group_column)}" * grouped
        )
    arguments = ",\n    ".join([leading, *(f"{name}={value!r}" for name, value in options.items())])
    return f"jaxdif.{about.method}(\n    {arguments},\n)"


def _section(result: Any) -> dict[str, Any]:
    page, kinds, tests = result._page(), figures.kinds(result), hasattr(result, "flagged")
    shown = [kind for kind in kinds if kind != "curves"]
    return {
        "page": page,
        "rows": list(
            zip(
                zip(*page.columns.values()),
                page.flags if tests else [False] * len(next(iter(page.columns.values()))),
            )
        ),
        "verdict": page.remarks[0] if tests else None,
        "remarks": page.remarks[tests:],
        "flagged": _flagged(result, "curves" in kinds) if tests else None,
        "pictures": [(_picture(result, None, kind), _CAPTIONS[kind]) for kind in shown],
    }


def write(result: Any, path: str | os.PathLike[str]) -> None:
    jinja2, about = require("jinja2", "report", "The report"), result._about
    parts = result._parts() if hasattr(result, "_parts") else {"": result}
    source = (
        importlib.resources.files("jaxdif.report").joinpath("page.html").read_text(encoding="utf-8")
    )
    template = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    ).from_string(source)
    html = template.render(
        tests=hasattr(next(iter(parts.values())), "flagged"),
        title=about.title,
        method=about.explanation,
        sections={name: _section(part) for name, part in parts.items()},
        notes=about.notes if hasattr(result, "_parts") else [],
        call=_call(about),
        items=len(about.items),
        people=sum(sum(part._about.sizes) for part in parts.values()),
        versions={"jaxdif": __version__}
        | {name: importlib.metadata.version(name) for name in ("jax", "numpy", "pandas")},
    )
    files.write_atomically(path, html)
