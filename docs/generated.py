"""A MkDocs hook for the pages that are not files in this folder.

The README, the changelog and CONTRIBUTING.md come from the top of the repository. The API reference
follows the public names, so that a new one needs no edit here.
"""

import inspect
from pathlib import Path

import griffe
from mkdocs.structure.files import File

import jaxdif
from jaxdif import core

ROOT = Path(__file__).resolve().parents[1]
TOP_LEVEL_PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
}
"""Each file at the top of the repository, and its name in the manual."""


class WithSharedKeywords(griffe.Extension):
    """Show a method's docstring as help() does. Its decorator adds to what the source has."""

    def on_function_instance(self, *, func, **_):
        public = getattr(jaxdif, func.name, None) if func.name in jaxdif.__all__ else None
        if hasattr(public, "_description") and func.parent.path == public.__module__:
            func.docstring.value = inspect.getdoc(public)


def top_level_page(name):
    text = (ROOT / name).read_text(encoding="utf-8")
    for file, page in TOP_LEVEL_PAGES.items():
        text = text.replace(f"]({file}", f"]({page}")
    return text.replace("](docs/", "](")


def reference_page(title, objects):
    lines = [f"# {title}"]
    for name, value in sorted(objects.items()):
        lines.append(f"::: {value.__module__}.{value.__name__}")
        lines[-1] += f"\n    options:\n      heading: {name}\n      toc_label: {name}"
    return "\n\n".join(lines)


def on_files(files, config):
    public = {name: getattr(jaxdif, name) for name in jaxdif.__all__}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    engine = {name: getattr(core, name) for name in core.__all__}
    pages = {page: top_level_page(file) for file, page in TOP_LEVEL_PAGES.items()}
    pages |= {
        "reference/functions.md": reference_page("Functions", functions),
        "reference/classes.md": reference_page("Results and other classes", classes),
        "reference/core.md": reference_page("jaxdif.core", engine),
    }
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files
