"""Missing answers create no DIF."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import jaxdif
from benchmarks.studies import missing
from tests.support import close, exam, survey, told

ITEMS = [f"i{j}" for j in range(10)]


def with_omissions(data, share=0.15):
    omitted = np.random.default_rng(1).random(data.shape) < share
    return data.mask(omitted & data.columns.isin(ITEMS))


@pytest.mark.parametrize(
    "design", [missing.mixed_formats, missing.not_reached, missing.too_hard, missing.unnamed_forms]
)
def test_fair_items_are_flagged_as_rarely_as_without_omissions(design):
    runs = [told(lambda seed=seed: missing.sizes(design, 2400, 0, seed))[0] for seed in range(8)]
    rates = pd.DataFrame(runs).mean()
    assert rates["completed"] < 0.09 < rates["mean answer"]


@pytest.mark.parametrize(
    "keywords", [{}, {"match": "rest"}, {"anchor": [j for j in range(20) if j % 4]}]
)
def test_the_score_is_that_of_true_score_equating_with_the_true_rasch_curves(keywords):
    rng = np.random.default_rng(0)
    difficulty = np.linspace(-1.5, 1.5, 20)
    chance = special.expit(rng.normal(size=(6000, 1)) - difficulty)
    answers = np.where(rng.random(chance.shape) < chance, 1.0, 0.0)
    answers[np.arange(20) >= rng.integers(12, 25, (6000, 1))] = np.nan
    matching = jaxdif.mantel_haenszel(answers, np.arange(6000) % 2, **keywords)._matching
    in_score = matching.scored.copy()
    in_score[8] = keywords.get("match") != "rest"

    def equated(row):
        seen = in_score & ~np.isnan(row)

        def excess(theta):
            return special.expit(theta - difficulty[seen]).sum() - row[seen].sum()

        theta = optimize.minimize_scalar(lambda t: abs(excess(t)), bounds=(-12, 12)).x
        return special.expit(theta - difficulty[in_score]).sum()

    totals = matching._completion.totals(8)
    ours = totals.total + matching.studied_item_sign[8] * answers[:, 8]
    gap = ours[:300] - [equated(row) for row in answers[:300]]
    assert abs(gap.mean()) < 0.1 and np.abs(gap).max() < 1  # rounding alone gives up to 0.5


@pytest.mark.parametrize("keywords", [{}, {"purify": True}, {"match": "rest", "booklet": "book"}])
@pytest.mark.parametrize("make", [exam, survey])
def test_rows_items_chunks_and_the_scales_origin_change_nothing(make, keywords):
    data = with_omissions(make(900, 10)).assign(book=np.arange(900) // 300)
    data.loc[data["book"] == 1, "i9"] = np.nan

    def statistics(form):
        result = jaxdif.mantel_haenszel(form, "g", exclude="book", **keywords)
        return result.tidy()["statistic"][ITEMS]

    expected = statistics(data)
    close(statistics(data.sample(frac=1, random_state=0).iloc[:, ::-1]), expected)
    close(statistics(dask.dataframe.from_pandas(data, npartitions=4)), expected)
    close(statistics(data.assign(**(data[ITEMS] + 1))), expected)


def test_the_people_and_the_cells_have_the_same_scores_with_clusters():
    data = with_omissions(exam())
    plain = jaxdif.mantel_haenszel(data, "g", purify=True)
    clustered = jaxdif.mantel_haenszel(data, "g", purify=True, cluster=np.arange(len(data)))
    close(clustered.tidy()["statistic"], plain.tidy()["statistic"], rtol=0.002)
    assert "expected points for omissions" in plain.summary()


def test_scores_that_rest_on_a_few_answers_are_nearly_fair_and_get_a_warning():
    rng = np.random.default_rng(0)
    focal = np.arange(20_000) % 2
    chance = special.expit(rng.normal(size=(20_000, 1)) - np.linspace(-2, 2, 15))
    answers = np.where(rng.random(chance.shape) < chance, 1.0, 0.0)
    answers[rng.random(chance.shape) < 0.4 * focal[:, None]] = np.nan
    result, words = told(lambda: jaxdif.standardization(answers, focal, anchor=[1, 4, 7, 10, 13]))
    assert "Group 1 answered 3." in words and result.tidy()["effect"].abs().max() < 0.05


def test_an_answer_with_no_other_has_no_rest_score():
    data = with_omissions(exam())
    data.loc[0, ITEMS] = [1] + [np.nan] * 9
    _, words = told(lambda: jaxdif.mantel_haenszel(data, "g", match="rest"))
    assert "Left out 1 answers" in words
