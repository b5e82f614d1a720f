"""The words that answers are given in, and their order."""

import re
from collections.abc import Collection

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
BINARY = {word: score for pair in _WRONG_AND_RIGHT for score, word in enumerate(pair)}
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
"""The usual English rating scales, from low to high. A slash parts the words for one level."""

_NUMBER_AND_WORDS = re.compile(r"\(?(-?\d+)(\)|\s*[-=:.–]\s|\s*[=:]|\s)\s*[^\W\d_].*")
"""An answer such as "1 - Never", "2 = Rarely" or "(3) Often"."""
_NO_ANSWER = re.compile(
    r"omit|missing|refus|skipped|not (reached|administered|applicable|answered|asked|presented)|"
    r"no (answer|response|opinion)|(don.?t|do not|does not) (know|apply)|prefer not|invalid",
    re.IGNORECASE,
)


def normal(word: Label) -> str:
    """A word without regard to case and spacing."""
    return " ".join(str(word).casefold().split())


def _ranks(scale: str) -> dict[str, int]:
    levels = enumerate(scale.split(","))
    return {normal(word): rank for rank, level in levels for word in level.split("/")}


RANKS = tuple(_ranks(scale) for scale in _SCALES)
"""For each known scale, the place of each of its words."""


def scale_of(answers: Collection[Label]) -> int | None:
    """The known scale that holds most of these distinct answers, if there is one."""
    known = [sum(normal(answer) in ranks for answer in answers) for ranks in RANKS]
    best = max(known)
    return known.index(best) if 2 * best > len(answers) else None


def leading_number(answer: Label) -> int | None:
    """The number that an answer such as "1 - Never" begins with."""
    found = _NUMBER_AND_WORDS.fullmatch(str(answer).strip())
    return None if found is None else int(found[1])


def means_no_answer(label: Label) -> bool:
    """Whether a label says something like "Omitted" or "Don't know"."""
    return isinstance(label, str) and _NO_ANSWER.search(label) is not None
