"""How an audit reaches its verdicts, in plain words, for its report and its workbook."""

from jaxdif.inference.verdicts import NEGLIGIBLE, REVIEW, UNDECIDED
from jaxdif.results import summary
from jaxdif.results.audit_findings import Findings
from jaxdif.results.text import Fact
from jaxdif.stats.effects import DELTA_LIMITS, MEAN_DIFFERENCE_LIMITS

INTRODUCTION = (
    "An item shows differential item functioning (DIF) if equally able people from different "
    "groups do differently on it. Each focal group is compared with a reference group."
)
MEANINGS = {
    REVIEW: "The groups differ clearly, and by enough to matter. Experts should read the item.",
    UNDECIDED: "The data cannot tell whether the difference matters. The item is not cleared.",
    NEGLIGIBLE: "The data show that any difference is too small to matter.",
}


def method_paragraphs(findings: Findings) -> list[Fact]:
    """Each with its heading."""
    _, rule = summary.decision(findings.about)
    return [
        (
            "Equal ability",
            "One group may do better on the whole test, and that is not DIF. So a model (item "
            "response theory) estimates ability from all the answers, and groups are compared at "
            "equal ability. Items with clear DIF are set aside, and the others put the groups on "
            "one scale. For a questionnaire, read the trait that it measures for ability.",
        ),
        ("Effect", _effect(findings)),
        (
            "Review",
            f"The difference is too clear to be put down to chance ({rule}), and its size is past "
            "the limit of class A. Even so, a few of the items to review may be false alarms.",
        ),
        (
            "Negligible",
            "The effect's 90% interval lies wholly within class A, and the curves do not cross by "
            "much. An interval is the range of effects that agree with the data.",
        ),
        (
            "Undecided",
            "Neither of those holds, or there is no test. The answers needed are the focal "
            "group's, with the reference grown in proportion. They give a verdict about four "
            "times in five if the estimate is right, and are only a rough guide.",
        ),
        (
            "Uniform or crossing",
            "Uniform DIF puts one group behind overall. Crossing DIF puts it behind at some "
            "levels of ability and ahead at others. Those gaps cancel in the effect, so their "
            "size among the weakest and the strongest quarter is held to the same limit.",
        ),
        (
            "MH",
            "The class by the familiar Mantel-Haenszel procedure, for comparison. It plays no part "
            "in the verdict. It cannot see crossing DIF, and can be misled where groups differ "
            "in ability.",
        ),
        (
            "What it cannot show",
            "DIF is not proof of bias: experts must judge whether its cause belongs to what the "
            "test is meant to measure. A bias that all items share cannot be seen, and nor can one "
            "against a group that was not compared.",
        ),
        (
            "Sources",
            "The tests are score tests (Glas, 1998), and “negligible” is a test of equivalence "
            "(Schuirmann, 1987). The classes are those of ETS (Zwick, 2012). The manual of jaxdif "
            "has the full references.",
        ),
    ]


def _effect(findings: Findings) -> str:
    scales = {
        "For right-or-wrong and other two-point items it is on ETS's delta scale": DELTA_LIMITS,
        "For ratings it is the gap in mean score, in SDs of the item": MEAN_DIFFERENCE_LIMITS,
    }
    in_use = {own.limit for own in findings.comparisons}
    sentences = ["The size of the difference. Below zero, the focal group is at a disadvantage."]
    for scale, (moderate, large) in scales.items():
        if moderate in in_use:
            sentences.append(
                f"{scale}: class A (small) is below {moderate:g}, B (moderate) from there, and C "
                f"(large) from {large:g}, in either direction."
            )
    return " ".join(sentences)
