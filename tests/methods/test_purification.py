import numpy as np

import jaxdif
from jaxdif.methods._shared.item_tests import ItemTests, Purification
from jaxdif.methods._shared.options import Options
from tests.support import close, exam


def scripted(flags_given_dropped, **options):
    """Purify items a to f with a test whose flags are looked up from the items left out."""
    names = list("abcdef")
    rounds = Purification(Options(purify=True, **options), names, np.ones(6, bool))
    while not rounds.done:
        dropped = "".join(name for name, kept in zip(names, rounds.anchors) if not kept)
        p_value = np.array([0.01 if n in flags_given_dropped[dropped] else 0.5 for n in names])
        blank = np.zeros(6)
        rounds.record(ItemTests(statistic=blank, effect=blank, favors=blank, p_value=p_value))
    verdict = rounds.verdict()
    return verdict.ending, "".join(np.array(names)[verdict.flagged]), len(verdict.history)


def test_the_ways_that_purification_ends():
    assert scripted({"": ""}) == ("converged", "", 1)
    assert scripted({"": "abc", "abc": "a", "a": "a"}) == ("converged", "a", 3)
    assert scripted({"": "af", "af": "ab", "ab": "ac", "ac": "ab"}) == ("cycle", "abc", 4)
    assert scripted({"": "a", "a": ""}) == ("cycle", "a", 2)
    assert scripted({"": "abcde"}) == ("no anchors", "abcde", 1)
    assert scripted({"": "a", "a": "b", "b": "c"}, max_rounds=1) == ("round limit", "b", 2)


def test_adjustment_last_or_in_each_round():
    script = {"": "a", "a": "a"}
    assert scripted(script, adjust="holm") == ("converged", "", 2)
    assert scripted(script, adjust="holm", adjust_each_round=True) == ("converged", "", 1)


def test_the_last_round_equals_a_run_with_its_anchors():
    data = exam(4000, shift=1.5)
    result = jaxdif.logistic(data, "g", purify=True, alpha=0.01)
    assert result.flagged == ["i0"]
    assert result.history.iloc[0].sum() > 1
    anchored = jaxdif.logistic(data, "g", anchor=[f"i{j}" for j in range(1, 10)])
    close(result.tidy()["statistic"], anchored.tidy()["statistic"])
