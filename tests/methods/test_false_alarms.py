"""The older methods warn where they flag too many fair items, and only there."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxdif
from jaxdif.data.io import reading
from tests.support import exam, survey

WARNING = "Too many fair items"


def warning_of(result):
    return next((note for note in result.notes if note.startswith(WARNING)), "")


def stated_rate(result):
    found = re.search(r"about ([\d.]+)% of them", warning_of(result))
    return float(found[1]) / 100 if found else 0.05


def fair_exam(people=8000, **keywords):
    return exam(people, **{"shift": 0, "c": 0.2, "gap": 1} | keywords)


@pytest.mark.parametrize(
    ("method", "keywords", "data"),
    [
        ("mantel_haenszel", {}, {}),
        ("mantel_haenszel", {"match": "rest"}, {"people": 1000}),
        ("mantel_haenszel", {"match": "logit"}, {"groups": 4}),
        ("mantel_haenszel", {"weights": np.resize([1, 1, 5, 5], 8000)}, {}),
        ("standardization", {"threshold": 0.025}, {}),
        ("logistic", {}, {"people": 1200}),
    ],
)
def test_the_stated_rate_is_about_the_share_flagged(method, keywords, data):
    function = getattr(jaxdif, method)
    results = [function(fair_exam(**data, seed=seed), "g", **keywords) for seed in range(16)]
    flagged = np.mean([len(result.flagged) / 10 for result in results])
    assert flagged > 0.15
    assert np.mean([bool(warning_of(result)) for result in results]) >= 0.9
    assert np.mean([stated_rate(result) for result in results]) == pytest.approx(flagged, rel=0.35)


def rasch_exam(seed):
    rng = np.random.default_rng(seed)
    group = np.arange(20_000) % 2
    theta = rng.normal(size=len(group)) - group
    chance = expit(theta[:, None] - np.linspace(-1.5, 1, 15))
    return pd.DataFrame(1 * (rng.random(chance.shape) < chance)).assign(g=group)


@pytest.mark.parametrize(
    ("method", "make"),
    [
        ("mantel_haenszel", lambda seed: fair_exam(20_000, gap=0, seed=seed)),
        ("mantel_haenszel", lambda seed: fair_exam(400, items=20, gap=0.5, seed=seed)),
        ("mantel_haenszel", rasch_exam),
        ("sibtest", lambda seed: fair_exam(4000, items=20, c=0, gap=0.5, seed=seed)),
    ],
    ids=["no gap", "few people", "Rasch items", "corrected"],
)
def test_no_warning_where_the_size_is_held(method, make):
    results = [getattr(jaxdif, method)(make(seed), "g") for seed in range(10)]
    assert np.mean([result.tidy()["dif"].mean() for result in results]) < 0.09
    assert sum(bool(warning_of(result)) for result in results) <= 1


def test_the_warning_gives_the_cause_and_the_remedies(tmp_path):
    pattern = r"instead of 1%, before an adj.*differ by 0\.\d SD.*reliability 0\.\d.*irt_score"
    with pytest.warns(jaxdif.JaxdifWarning, match=pattern) as caught:
        result = jaxdif.mantel_haenszel(fair_exam(), "g", alpha=0.01, adjust="bh")
    (warning,) = caught
    assert result.notes == [str(warning.message)] and WARNING in result.summary()
    assert "null='irt'" in result.notes[0]
    result.save(tmp_path / "result.json")
    assert jaxdif.load(tmp_path / "result.json").notes == result.notes

    of_ratings = warning_of(jaxdif.mantel_haenszel(survey(8000, 4, gap=1, shift=0), "g"))
    assert "irt_score" in of_ratings and "null=" not in of_ratings


def test_dif_in_the_score_is_told_until_it_is_taken_out():
    data = exam(4000, shift=1.2)
    assert re.search("lean.*purify=True", warning_of(jaxdif.mantel_haenszel(data, "g")))
    assert not warning_of(jaxdif.mantel_haenszel(data, "g", anchor=data.columns[1:-1]))


def test_a_variable_of_the_user_s_is_judged_by_what_it_measures():
    data, _ = jaxdif.simulate(4000, 12, gap=1, observed_trait=0)
    trait = data.pop("theta")
    rough = trait + np.random.default_rng(0).normal(size=len(trait))
    assert not warning_of(jaxdif.mantel_haenszel(data, "group", match=trait))
    assert "only roughly" in warning_of(jaxdif.mantel_haenszel(data, "group", match=rough))

    data = fair_exam()
    total = data.drop(columns="g").sum(axis=1)
    as_own = jaxdif.mantel_haenszel(data, "g", match=total / 7)
    assert stated_rate(as_own) == stated_rate(jaxdif.mantel_haenszel(data, "g")) > 0.15


def test_a_streamed_file_gets_the_same_warning(tmp_path, monkeypatch):
    data = fair_exam()
    data.to_csv(tmp_path / "exam.csv", index=False)
    monkeypatch.setattr(reading, "LARGE", 0)
    streamed = jaxdif.mantel_haenszel(tmp_path / "exam.csv", "g")
    assert streamed._matching is None
    assert warning_of(streamed) == warning_of(jaxdif.mantel_haenszel(data, "g")) != ""


def test_many_analyses_warn_once_and_a_study_only_counts():
    parts = [fair_exam(seed=seed).assign(year=seed) for seed in range(3)]
    data = pd.concat([*parts, fair_exam(gap=0).assign(year=3)], ignore_index=True)
    with pytest.warns(jaxdif.JaxdifWarning, match=f"For 0, 1, 2: {WARNING}") as caught:
        result = jaxdif.mantel_haenszel(data, "g", by="year")
    assert len(caught) == 1 and stated_rate(result[0]) > 0.1

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = jaxdif.study({"n": 8000, "items": 8, "gap": 1}, "mantel_haenszel", 4)
    assert study.tidy()["warned"].item() > 0.5


@pytest.mark.filterwarnings("ignore:The ML1 condition is doubtful")
def test_ml1_warns_of_a_model_that_misfits_and_of_one_sided_dif():
    def ml1(data):
        return jaxdif.ml1(data, "g", n_draws=500)

    def answers(*, skewed=False, biased=0, gap=1):
        rng = np.random.default_rng(0)
        group = np.arange(12_000) % 2
        z = (rng.gamma(2, size=len(group)) - 2) / 2**0.5 if skewed else rng.normal(size=len(group))
        harder = 0.5 * np.outer(group, np.arange(16) < biased)
        chance = expit(
            1.5 * ((z - gap * group)[:, None] - np.resize([-1.5, 0.5, -0.5], 16) - harder)
        )
        return pd.DataFrame(1 * (rng.random(chance.shape) < chance)).assign(g=group)

    misfitting = ml1(answers(skewed=True))
    assert "guessing or skew" in warning_of(misfitting) and len(misfitting.flagged) >= 3
    assert not warning_of(ml1(answers()))
    assert not warning_of(ml1(answers(skewed=True, gap=0)))
    assert "runs one way" in warning_of(ml1(answers(biased=7)))
