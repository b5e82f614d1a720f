"""The plots and the page of rmsd say what contrasts() and trait() say. Nothing is fitted here."""

import dataclasses
import html
import re

import numpy as np
import pytest

import jaxdif
from jaxdif.results.by import ResultsBy
from jaxdif.results.report import maps
from tests.audits import SAVED
from tests.support import close

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(scope="module")
def result():
    """Groups A, B and C. Item i0 is harder in C, B lacks i4, and "easy" is constant."""
    return jaxdif.load(SAVED / "rmsd.json")


def with_cells(result, **changes):
    return dataclasses.replace(result, _cells=dataclasses.replace(result._cells, **changes))


def page_of(result, folder, **keywords):
    result.report(folder / "page.html", **keywords)
    return (folder / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", [None, "map"])
def test_the_map_has_each_cells_signed_misfit_and_its_marks(result, kind):
    axes = result.plot(kind=kind).axes[0]
    table = result.contrasts()
    expected = (table["rmsd_corrected"] * np.sign(table["md"])).dropna()
    close([float(own.get_text().replace("−", "-")) for own in axes.texts], expected, 5e-4)

    worse, unmeasured = (np.rint(own.get_offsets()).tolist() for own in axes.collections)
    assert worse == [[2, 0]]
    assert unmeasured == [[0, 2], [1, 2], [2, 2], [1, 5]]
    assert [own.get_xy() for own in axes.patches] == [(1.5, -0.5)]
    red, _, blue, _ = axes.images[0].get_array()[0, 2]
    assert red > blue


def test_a_map_of_too_many_items_keeps_the_flagged_and_says_so(result, monkeypatch):
    monkeypatch.setattr(maps, "MOST_PLOTTED_ITEMS", 1)
    axes = result.plot().axes[0]
    assert [own.get_text() for own in axes.get_yticklabels()] == ["i0"]
    assert "of most concern, of 7" in axes.get_title("left")


def test_the_means_are_drawn_from_the_highest_down(result):
    (axes,) = result.plot(kind="trait").axes
    table = result.trait().sort_values("mean", ascending=False)
    assert [own.get_text()[0] for own in axes.get_yticklabels()] == table.index.tolist()
    ends = [line[:, 0] for line in axes.collections[0].get_segments()]
    close(ends, table[["ci_low", "ci_high"]])


def test_curves_set_the_flagged_group_against_one_that_fits(result):
    (axes,) = result.plot(kind="curves").axes
    fitting, flagged = (own.get_text() for own in axes.get_legend().get_texts())
    assert fitting.endswith("(fits best)")
    assert flagged == "C (flagged)"
    x, drawn = axes.lines[1].get_data()
    close(drawn, result.predict(x, "C", items="i0")["probability"])
    assert len(result.plot(["easy", "i4"]).axes) == 2
    with pytest.raises(jaxdif.InputError, match="Choose from 'overview', 'map', 'trait'"):
        result.plot(kind="intervals")


def test_the_page_names_cells_and_gives_the_means(result, tmp_path):
    page = page_of(result, tmp_path)
    assert "DIF in 1 of 17 cells (5.9%): i0 in “C”." in page
    assert f">{result.contrasts().loc[('i0', 'C'), 'rmsd_corrected']:.3f}<" in page
    means = re.findall('data-name="mean">(.*?)<', page)
    close(np.array(means, float), result.trait()["mean"].sort_values(ascending=False), 5e-3)
    assert page.count(' framed"') == 1
    assert "Does it matter?" not in page
    assert "With a pass mark of 4" in page_of(result, tmp_path, passing=4)


def test_the_page_counts_cells_even_if_every_item_has_one(result, tmp_path):
    tested = ~np.isnan(result._cells.p_value)
    crowded = with_cells(result, flagged=tested, freed=np.zeros_like(tested))
    page = page_of(crowded, tmp_path)
    assert "DIF in 17 of 17 cells (100.0%). The worst are i0 in “C”;" in page
    assert page.count('data-name="RMSD"') == 17
    assert "These means ignore the DIF" in page
    assert not re.search(r"of \d+ items", page)


def test_a_result_without_any_test_is_still_shown(result, tmp_path):
    nothing = np.full(result._cells.md.shape, np.nan)
    failed = with_cells(result, rmsd=nothing, md=nothing, p_value=nothing, flagged=nothing > 0)
    assert "No cell could be tested" in page_of(failed, tmp_path)
    assert len(failed.plot().axes[0].collections[0].get_offsets()) == nothing.size


def test_parts_have_a_section_each_and_names_stay_text(result, tmp_path):
    items = ["<i>0", *result._about.items[1:]]
    about = dataclasses.replace(result._about, groups=["<u>", "B", "<script>"], items=items)
    odd = dataclasses.replace(result, _about=about)
    page = page_of(ResultsBy.of(["wave"], ["<em>", 2], [odd, result], [], 0), tmp_path, passing=4)
    assert page.count("DIF in 1 of 17 cells") == 2
    for name in ("<i>0", "<u>", "<script>", "<em>"):
        assert name not in page
        assert html.escape(name) in page
