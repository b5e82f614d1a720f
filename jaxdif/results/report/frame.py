"""What all HTML reports share: their frame, their pictures, and the call that repeats the run."""

from __future__ import annotations

import base64
import importlib.metadata
import io
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxdif._version import __version__
from jaxdif.data.io.writing import write_atomically
from jaxdif.results.about import About
from jaxdif.results.report import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINKED_SCALES = {
    "link": "reference, focal",
    "link_chain": "waves",
    "link_trend": "international1, international2, national1, national2",
}
"""The positional arguments of the functions that take calibrations, and not data."""


def picture(draw: Callable[[Figure], None]) -> str:
    """Draw a plot, and return it as an image's data URL, in which nothing can run or load."""
    svg = io.BytesIO()
    with style.styled():
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        draw(figure)
        # Without a date, a result always gives the same page.
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _data_arguments(about: About) -> str:
    if about.method in _LINKED_SCALES:
        return _LINKED_SCALES[about.method]
    if about.group_column is not None:
        return f"data, {about.group_column!r}"
    return "data, group" if len(about.groups) > 1 else "data"


def call(about: About) -> str:
    """Return the call that repeats the run, with placeholders for vectors and functions."""
    options = {name: value for name, value in about.options.items() if value is not None}
    if about.method == "study":
        positional = repr(options.pop("conditions"))
    elif about.method == "audit":
        positional = f"data, {options.pop('groups')!r}"
        options["adjust"] = about.adjust  # the options leave out "none", the default elsewhere
    else:
        positional = _data_arguments(about)
    keywords = [f"{name}={value!r}" for name, value in options.items()]
    arguments = ",\n    ".join([positional, *keywords])
    return f"jaxdif.{about.method}(\n    {arguments},\n)"


def versions() -> dict[str, str]:
    """Return the versions of the packages that the numbers depend on."""
    others = {name: importlib.metadata.version(name) for name in ("jax", "numpy", "pandas")}
    return {"jaxdif": __version__, **others}


def write(template: str, about: About, path: str | os.PathLike[str], **content: object) -> None:
    """Fill in a template, which is named by its path within the package, and write the page."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxdif", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    common = {"title": about.title, "call": call(about), "versions": versions()}
    write_atomically(path, environment.get_template(template).render(common | content))
