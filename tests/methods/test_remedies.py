"""Every keyword and flag that a message names as a remedy is one that the user can give."""

import ast
import inspect
import re

import numpy as np
import pytest

import jaxdif
from jaxdif.cli import main
from jaxdif.methods import catalogue
from jaxdif.methods.linking.pipeline import LinkOptions
from tests.support import ROOT, exam, told

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
ASSIGNED = re.compile(r"\b([a-z_]+)=(?!=)")
SPELLED_OUT = re.compile(r"""\b([a-z_]+)=['"]([\w.]+)['"]""")
AFTER_A_VERB = re.compile(
    r"\b(?:[Ww]ith|[Uu]se|[Ll]ower|[Rr]aise|or|[Cc]hange|[Ll]eave) ([a-z_]+)\b"
)

OWN_ARGUMENTS = {
    "fit": {"formula": "score + g", "model": "2PL"},
    "nominal": {"group": "g", "key": [1] * 10},
    "irt_lr": {"group": "g", "anchor": ["i7", "i8", "i9"]},
    "nonparametric": {"group": "g", "n_boot": 19},
    "ml1": {"group": "g", "n_draws": 200},
}


def keywords_of(function):
    return set(inspect.signature(function).parameters)


def flags_of(command):
    shown = [flag for flag in command.params if not getattr(flag, "hidden", False)]
    return {name for flag in shown for name in [*flag.opts, *flag.secondary_opts]}


def messages(path):
    """The texts in a source file that are no docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    texts = [
        node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings
    ]
    return [text for text in texts if isinstance(text, str) and " " in text and "<" not in text]


def test_every_flag_and_keyword_in_any_message_exists():
    keywords = {"df"}  # of a spline in a formula
    keywords |= set(LinkOptions.__annotations__)
    for value in (getattr(jaxdif, name) for name in jaxdif.__all__):
        for member in [value, *(vars(value).values() if inspect.isclass(value) else ())]:
            if inspect.isfunction(member):
                keywords |= keywords_of(member)
    flags = set().union(*map(flags_of, main.commands.values()))
    paths = [path for path in (ROOT / "jaxdif").rglob("*.py") if "core" not in path.parts[-3:]]
    texts = [text for path in paths for text in messages(path)]
    named_flags = {flag for text in texts for flag in FLAG.findall(text)}
    named_keywords = {word for text in texts for word in ASSIGNED.findall(text)}
    assert "--key" in named_flags and named_flags <= flags
    assert "prior" in named_keywords and named_keywords <= keywords


def refused_data():
    """Data that no method takes, or only some."""
    data = exam()
    yield data.assign(i1=np.where(data["i1"], "good", "so-so"))
    yield data.assign(i1=np.resize(["Never", "Often", "Always", "?"], len(data)))
    yield data.assign(i1=data.index)
    yield data.assign(**dict.fromkeys(data.columns[1:-1], 0))
    yield data.assign(g="A")
    yield data.assign(g=data.index.astype(str))
    yield data.assign(g=data["g"].mask(data.index > 2, "A"))
    yield data.iloc[:, [0, -1]]


def doubtful_data():
    """Data that are analysed, with as many warnings and statuses as one table can have."""
    data = exam(gap=1.5)
    data["i1"] = 1 - data["i1"]
    data["i2"] = data["i2"].mask(data["g"] == "B", 0)
    data["i3"] = 1
    data["i4"] = np.random.default_rng(0).permutation(data["i4"])
    data.loc[:2, "g"] = "Aa"
    return data.rename(columns={"i5": "sex"})


def all_that_is_said(method, data, arguments):
    try:
        result, words = told(lambda: method(data, **arguments))
    except jaxdif.InputError as error:
        return str(error)
    return "\n".join([words, *result._page().remarks])


@pytest.mark.parametrize("name", catalogue.NAMES)
def test_a_method_accepts_every_remedy_that_it_names(name):
    method = getattr(jaxdif, name)
    arguments = OWN_ARGUMENTS.get(name, {"group": "g"})
    of_any_method = set().union(*(keywords_of(getattr(jaxdif, other)) for other in catalogue.NAMES))
    accepted = keywords_of(method) | keywords_of(jaxdif.read)

    doubts = all_that_is_said(method, doubtful_data(), arguments)
    said = "\n".join([doubts, *(all_that_is_said(method, d, arguments) for d in refused_data())])
    named = {*ASSIGNED.findall(said), *(set(AFTER_A_VERB.findall(said)) & of_any_method)}
    assert "exclude" in named and named <= accepted, said
    assert set(FLAG.findall(said)) <= flags_of(main.commands[name.replace("_", "-")]), said
    for keyword, value in set(SPELLED_OUT.findall(doubts)):
        assert told(lambda: method(doubtful_data(), **arguments, **{keyword: value}))[0]  # noqa: B023


@pytest.mark.parametrize("keywords", [{"method": "nls"}, {"prior": "weak"}, {"test": "f"}])
def test_a_prior_is_advised_only_where_it_could_be_added(keywords):
    saved = jaxdif.load(ROOT / "tests" / "storage" / "saved" / "format2" / "logistic.json")
    saved._table["status"][0] = "separated"
    assert 'prior="weak"' in " ".join(saved._page().remarks)
    saved._about.options.update(keywords)
    assert "prior" not in " ".join(saved._page().remarks)
