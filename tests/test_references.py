"""Every method cites a source, and the manual's list has exactly the sources that are cited."""

import inspect
import re

import pytest

import jaxdif
from jaxdif.methods import catalogue
from tests.support import ROOT

LIST = ROOT / "docs" / "references.md"
NAMES = [*catalogue.NAMES, "audit", "link", "link_chain", "link_trend"]
METHODS = {name: getattr(jaxdif, name) for name in NAMES}
METHODS["impact"] = jaxdif.LatentResult.impact


def cited_in(text):
    """The last author and the year of each citation, as in "Lord (1980)" or "(Lord, 1980)"."""
    return set(re.findall(r"([A-Z]\w+)(?:'s)?(?:,\s|\s\()((?:19|20)\d\d)[\]),;]", text))


def listed():
    entries = re.findall(r"^- (.*?) \((\d{4})\)\.", LIST.read_text("utf-8"), re.MULTILINE)
    return {(re.findall(r"\w{2,}", authors)[-1], year) for authors, year in entries}


@pytest.mark.parametrize("name", METHODS)
def test_a_method_cites_a_listed_source(name):
    _, _, references = inspect.getdoc(METHODS[name]).partition("References\n----------\n")
    assert cited_in(references)
    assert cited_in(references) <= listed()


def test_the_pages_cite_just_what_is_listed():
    pages = [page for page in (ROOT / "docs").glob("*.md") if page != LIST]
    assert cited_in("\n".join(page.read_text("utf-8") for page in pages)) == listed()
