"""Traits that are not standard normal: Rasch models, fixed items, and links between them."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif import InputError
from tests.support import close

RASCH = pd.DataFrame({"a": 1.0, "b": np.linspace(-2, 2, 12)})


def calibrations(data, **keywords):
    return [
        jaxdif.calibrate(part, exclude="group", **keywords) for _, part in data.groupby("group")
    ]


@pytest.mark.parametrize("model", ["Rasch", "1PL"])
def test_lord_with_one_slope_frees_each_groups_sd(model):
    result = jaxdif.lord(
        jaxdif.simulate(8000, RASCH, sd=2).data, "group", model=model, adjust="holm"
    )
    assert result.flagged == []
    close(result.trait()["sd"], [1, 2], 0.15)


def test_a_rasch_link_carries_the_groups_own_sd():
    first, second = calibrations(jaxdif.simulate(8000, RASCH, sd=2, gap=0.5).data, model="Rasch")
    table, trait = jaxdif.link(first, second, correct=False).tidy(), second.trait().iloc[0]
    close(table["estimate"], [(first.tidy()["b"] - second.tidy()["b"]).mean(), trait["sd"]])
    close(table["standard_error"]["sd"], trait["sd_error"])
    close(table["estimate"], [-0.5, 2], 0.15)


def stated_trait(words):
    """The mean and SD that a link's summary or report gives for its reference."""
    return [float(value) for value in re.search(r"\(mean (\S+), SD ([\d.]+)\)", words).groups()]


def test_a_link_states_the_references_own_trait(tmp_path):
    data = jaxdif.simulate(8000, RASCH, sd=2, gap=0.5).data
    first, wide = calibrations(data, model="Rasch")
    free, _ = calibrations(data)
    _, fixed = calibrations(data, fixed=free)
    for reference, truth in ((free, [0, 1]), (wide, [0, 2]), (fixed, [-0.5, 2])):
        linked = jaxdif.link(reference, first, correct=False)
        close(stated_trait(linked.summary()), truth, 0.15)
        # The reference, linked to itself, must come out as stated.
        chain = jaxdif.link_chain([reference, reference], correct=False)
        close(stated_trait(chain.summary()), chain.tidy()["estimate"], 1e-4)

    linked.save(tmp_path / "link.json")
    jaxdif.load(tmp_path / "link.json").report(tmp_path / "link.html")
    page = (tmp_path / "link.html").read_text(encoding="utf-8")
    assert stated_trait(page) == stated_trait(linked.summary())


def test_a_link_of_tables_says_what_it_assumes():
    summary = jaxdif.link(RASCH[["b"]], RASCH[["b"]] - 0.3).summary()
    assert "a table, taken as mean 0, SD 1" in summary and "only the means are linked" in summary


def test_steps_of_other_categories_are_not_linked():
    data = jaxdif.simulate(2000, 8, model="GPCM").data
    data["Item1"] = data["Item1"].mask((data["Item1"] == 0) & (data["group"] == 1))
    first, second = calibrations(data, model="GPCM")
    for pair in ((first, second), (first.tidy(), second.tidy())):
        with pytest.warns(jaxdif.JaxdifWarning, match="categories of 'Item1' differ"):
            linked = jaxdif.link(*pair, correct=False)
        without = jaxdif.link(first.tidy()[1:], second.tidy()[1:])
        close(linked.tidy()["estimate"], without.tidy()["estimate"])


def test_fixed_items_count_even_if_everyone_gave_one_answer():
    data = jaxdif.simulate(3000, 12, groups=1).data
    bank, few = jaxdif.calibrate(data), data.query("Item1 == 1 and Item2 == 0")
    fit = jaxdif.calibrate(few, fixed=bank)
    (mean, sd), z = fit.trait().iloc[0][["mean", "sd"]], np.linspace(-7, 7, 201)
    p = 1 / (1 + np.exp(-(np.outer(mean + sd * z, bank.tidy()["a"]) + bank.tidy()["d"].to_numpy())))
    posterior = np.exp(
        few.to_numpy() @ np.log(p).T + (1 - few.to_numpy()) @ np.log1p(-p).T - z**2 / 2
    )
    close(fit.eap, posterior @ (mean + sd * z) / posterior.sum(axis=1), 1e-4)


def test_fixed_asymptotes_need_their_model():
    data = jaxdif.simulate(3000, 12, groups=1).data
    with pytest.raises(InputError, match="model='3PL'"):
        jaxdif.calibrate(data, fixed=RASCH.rename(lambda j: f"Item{j + 1}").assign(c=0.2))
    close(
        jaxdif.calibrate(data, model="3PL", fixed=jaxdif.calibrate(data)).trait()[["mean", "sd"]],
        [[0, 1]],
        2e-3,
    )


def test_a_blank_asymptote_is_none_and_an_impossible_one_is_refused():
    focal = RASCH.assign(b=RASCH["b"] - 0.3, c=np.nan)
    close(jaxdif.link(RASCH, focal, method="haebara").tidy()["estimate"], [0.3, 1])
    with pytest.raises(InputError, match="0 <= c < u <= 1"):
        jaxdif.link(RASCH, focal.assign(c=20), method="haebara")


def test_an_item_that_one_group_always_solves_has_a_large_effect():
    data = jaxdif.simulate(2000, 12).data
    data.loc[data["group"] == 1, "Item3"] = 1
    row = jaxdif.irt_lr(data, "group", anchor=["Item1", "Item2"]).tidy().loc["Item3"]
    assert row["dif"] and row["effect"] > 5 and row["status"] != "ok"
