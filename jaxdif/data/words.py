"""The words that answers are given in, and their order."""

import re
from collections.abc import Collection, Sequence

from jaxdif.aliases import Label

_WRONG_AND_RIGHT = (
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("wrong", "right"),
    ("incorrect", "correct"),
    ("fail", "pass"),
    ("nein", "ja"),
    ("non", "oui"),
    ("no", "sí"),
)
_BINARY = {word: score for pair in _WRONG_AND_RIGHT for score, word in enumerate(pair)}
"""The score of each word that needs no other to be understood."""

_SCALES = (
    """strongly disagree/disagree strongly/completely disagree/totally disagree, disagree,
    moderately disagree/mostly disagree, somewhat disagree/tend to disagree/disagree a little,
    slightly disagree, neither agree nor disagree/neither disagree nor agree/neutral/undecided,
    slightly agree, somewhat agree/tend to agree/agree a little, moderately agree/mostly agree,
    agree, strongly agree/agree strongly/completely agree/totally agree""",
    """never, almost never/very rarely/hardly ever, rarely/seldom, occasionally, sometimes,
    often/frequently, very often/very frequently, almost always, always""",
    "not at all, a little bit/a little/slightly, somewhat/moderately, quite a bit, very much/very, "
    "extremely",
    """very dissatisfied, dissatisfied, somewhat dissatisfied,
    neither satisfied nor dissatisfied/neutral, somewhat satisfied, satisfied, very satisfied""",
    "very poor, poor, fair, good, very good, excellent",
)
"""The usual English rating scales, from low to high. A slash separates synonyms for one level."""

_NUMBER_AND_WORDS = re.compile(r"\(?(-?\d+)(?:\)|\s*[-.–]\s|\s*[=:]|\s(?=[A-Z]))\s*([^\W\d_].*)")
"""An answer such as "1 - Never", "2 = Rarely", "(3) Often" or "4 Always", but not "2 days"."""
_NO_ANSWER = re.compile(
    r"omit|missing|refus|skipped|not (reached|administered|applicable|answered|asked|presented)|"
    r"no (answer|response|opinion)|(don.?t|do not|does not) (know|apply)|prefer not|invalid",
    re.IGNORECASE,
)


def normal(word: Label) -> str:
    """Return a word without regard to case and spacing."""
    return " ".join(str(word).casefold().split())


def _ranks(scale: str) -> dict[str, int]:
    levels = enumerate(scale.split(","))
    return {normal(word): rank for rank, level in levels for word in level.split("/")}


RANKS = tuple(_ranks(scale) for scale in _SCALES)
"""The rank of each word on its scale, for each known scale."""


def _without_number(answer: Label) -> str:
    match = _NUMBER_AND_WORDS.fullmatch(str(answer).strip())
    return normal(answer if match is None else match[2])


def binary_score(answer: Label) -> int | None:
    """Return 1 for yes, "Correct response" and the like, 0 for their opposites, or else None."""
    return _BINARY.get(_without_number(answer).removesuffix(" response").removesuffix(" answer"))


def scale_of(answers: Collection[Label]) -> int | None:
    """Return the index of the first known scale that holds most answers and tells them apart."""
    distinct = {_without_number(answer) for answer in answers}
    for scale, ranks in enumerate(RANKS):
        places = [ranks[word] for word in distinct if word in ranks]
        if 2 * len(places) > len(distinct) and len(set(places)) == len(places):
            return scale
    return None


def known_places(answers: Sequence[Label]) -> list[int]:
    """Return the ranks of those answers that a known scale holds, in the order given."""
    scale = scale_of(answers)
    ranks = {} if scale is None else RANKS[scale]
    return [ranks[word] for word in map(_without_number, answers) if word in ranks]


def run_downward(answers: Sequence[Label]) -> bool:
    """Return whether these answers, in this order, go from high to low on a known scale."""
    places = known_places(answers)
    return len(places) > 1 and places == sorted(places, reverse=True)


def leading_number(answer: Label) -> int | None:
    """Return the number that an answer such as "1 - Never" begins with."""
    match = _NUMBER_AND_WORDS.fullmatch(str(answer).strip())
    return None if match is None else int(match[1])


def means_no_answer(label: Label) -> bool:
    """Return whether a label says something like "Omitted" or "Don't know"."""
    return isinstance(label, str) and _NO_ANSWER.search(label) is not None
