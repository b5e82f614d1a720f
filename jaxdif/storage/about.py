"""The record of an analysis in format 2. The names in quotes are in users' files."""

from jaxdif.aliases import Label
from jaxdif.results.about import About
from jaxdif.storage.format2 import Record

_FIELDS = {
    # the name in a file: the field of About
    "method": "method",
    "title": "title",
    "explanation": "explanation",
    "options": "options",
    "effect": "effect",
    "matching": "matching",
    "alpha": "alpha",
    "adjust": "adjust",
    "decision": "decision",
    "items": "items",
    "categories": "categories",
    "groups": "groups",
    "sizes": "sizes",
    "group_column": "group_column",
    "dropped": "dropped",
    "purification": "purification",
    "notes": "notes",
}


def write_about(about: About) -> dict[str, Label]:
    return {name: getattr(about, field) for name, field in _FIELDS.items()}


def read_about(record: Record) -> About:
    return About(**{field: record.about[name] for name, field in _FIELDS.items()})
