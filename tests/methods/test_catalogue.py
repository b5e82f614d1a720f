"""What every method gets from its description: a signature, help() and a command."""

import inspect
import pydoc

import pytest

import jaxdif
from jaxdif.cli import flags, main
from jaxdif.methods import catalogue
from jaxdif.methods._shared.options import DEFAULTS, MEANINGS, SharedKeywords
from jaxdif.methods._shared.public import description_of
from tests.support import exam

PYTHON_ONLY = {"data", "client", "start"}
NOT_DEFAULT = {"match": "score", "adjust": "bh", "alpha": 0.1, "include_tested": False}
REQUIRED = {"fit": {"formula": "score"}, "nominal": {"group": "g", "key": [1] * 10}}


def test_a_shared_keyword_has_a_type_a_meaning_a_default_and_a_flag():
    keywords = set(SharedKeywords.__annotations__)
    with_flags = {*flags.SHARED, "client", "long"}  # --scheduler, and a flag of reading
    assert keywords == set(MEANINGS) == {*DEFAULTS, "by", "client"} == with_flags


def test_every_public_function_on_data_is_listed():
    functions = {name: getattr(jaxdif, name) for name in jaxdif.__all__}
    decorated = {name for name, value in functions.items() if hasattr(value, "_description")}
    assert decorated == {*catalogue.NAMES, "audit"}


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_help_lists_the_keywords_that_a_method_honours_and_it_refuses_the_rest(name):
    method = getattr(jaxdif, name)
    description = description_of(method)
    page = pydoc.render_doc(method, renderer=pydoc.plaintext)
    assert description.name == name and set(description.refuses) <= set(MEANINGS)
    for keyword in MEANINGS:
        listed = keyword in inspect.signature(method).parameters
        assert listed == (f"\n    {keyword}\n" in page) == description.honours(keyword)
        if not listed:
            given = {**REQUIRED.get(name, {"group": "g"}), keyword: NOT_DEFAULT.get(keyword, True)}
            with pytest.raises(jaxdif.InputError, match=f"{name} does not support {keyword}"):
                method(exam(100), **given)


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_every_keyword_has_a_flag_with_help(name):
    parameters = {flag.name: flag for flag in main.commands[name.replace("_", "-")].params}
    keywords = set(inspect.signature(getattr(jaxdif, name)).parameters) - PYTHON_ONLY
    for keyword in keywords - {"formula"}:
        help = parameters[keyword].help
        assert help and not help.lstrip().startswith("Default")
