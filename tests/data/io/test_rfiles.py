import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.conversion import to_r

import jaxdif
from jaxdif.data import value_labels
from tests.data.io.support import DATA, ITEMS, WITH_GAPS, same

FRAME = DATA.astype({"g": "category"})


class Structure:
    """A value with attributes, as R's structure() makes it."""

    def __init__(self, value, attributes):
        self.value = value
        self.attributes = attributes

    def in_r(self, converter):
        stored = converter.convert_to_r_object(self.value)
        return to_r.build_r_object(
            stored.info.type,
            value=stored.value,
            is_object="class" in self.attributes,
            attributes=converter.convert_to_r_attributes(self.attributes),
        )


def saved_and_read(value, path):
    constructors = {**to_r.DEFAULT_CLASS_MAP, Structure: Structure.in_r}
    rdata.write_rds(path, value, constructor_dict=constructors)
    return jaxdif.read(path)


def matrix(names=None):
    gaps = WITH_GAPS[ITEMS].isna().to_numpy().ravel("F")
    values = np.ma.array(DATA[ITEMS].to_numpy(np.int32).ravel("F"), mask=gaps)
    named = {} if names is None else {"dimnames": [None, np.array(names)]}
    return Structure(values, {"dim": np.array([60, 6], np.int32), **named})


def test_matrices(tmp_path):
    same(saved_and_read(matrix(ITEMS), tmp_path / "a"), WITH_GAPS[ITEMS])
    numbered = WITH_GAPS[ITEMS].set_axis([f"V{j}" for j in range(1, 7)], axis=1)
    same(saved_and_read(matrix(), tmp_path / "a"), numbered)


def test_a_tibble_with_a_matrix_an_ordered_factor_and_value_labels(tmp_path):
    codes = np.resize(np.array([1, 2, 9], np.int32), 60)
    levels = {"levels": np.array(["low", "high"]), "class": np.array(["ordered", "factor"])}
    labelled = {
        "labels": Structure(np.array([1.0, 2.0]), {"names": np.array(["Yes", "No"])}),
        "na_values": np.array([9.0]),
        "class": np.array(["haven_labelled_spss", "haven_labelled", "double"]),
    }
    tibble = Structure(
        [matrix(ITEMS), Structure(codes.clip(1, 2), levels), Structure(codes * 1.0, labelled)],
        {
            "names": np.array(["resp", "level", "asked "]),
            "row.names": np.arange(1, 61, dtype=np.int32),
            "class": np.array(["tbl_df", "tbl", "data.frame"]),
        },
    )
    table = saved_and_read(tibble, tmp_path / "a")
    others = {"level": ["low", "high", "high"] * 20, "asked": ["Yes", "No", None] * 20}
    same(table, WITH_GAPS[ITEMS].add_prefix("resp.").assign(**others))
    assert table["level"].min() == "low"
    assert value_labels.pairs_of(table) == {"asked": [[1, "Yes"], [2, "No"]]}


@pytest.mark.parametrize("form", ["xdr", "ascii"])
@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_one_data_frame(form, compression, tmp_path):
    keywords = {"file_format": form, "compression": compression}
    rdata.write_rds(tmp_path / "a", FRAME, **keywords)
    rdata.write_rda(tmp_path / "b", {"seed": np.arange(3), "exam": FRAME}, **keywords)
    same(jaxdif.read(tmp_path / "a"))
    same(jaxdif.read(tmp_path / "b"))


def test_several_tables_or_none(tmp_path):
    rdata.write_rda(tmp_path / "a", {"pilot": FRAME[:9], "study": {"wave1": FRAME}})
    with pytest.raises(jaxdif.InputError, match=r"2 tables \('pilot', 'study\$wave1'\).*sheet"):
        jaxdif.read(tmp_path / "a")
    same(jaxdif.read(tmp_path / "a", sheet="study$wave1"))
    rdata.write_rds(tmp_path / "a", np.arange(3))
    with pytest.raises(jaxdif.InputError, match="no data frame"):
        jaxdif.read(tmp_path / "a")


@pytest.mark.parametrize("kind", ["Int32", "boolean", float])
def test_missing_values_and_row_names(kind, tmp_path):
    people = [f"P{i}" for i in range(60)]
    data = WITH_GAPS.assign(g=pd.Categorical([None, *DATA["g"][1:]], ["B", "A"]))
    stored = data.astype(dict.fromkeys(ITEMS, kind)).set_axis(pd.Index(people, dtype=object))
    rdata.write_rds(tmp_path / "a", stored)
    table = jaxdif.read(tmp_path / "a")
    same(table, data)
    assert (list(table.index), list(table["g"].cat.categories)) == (people, ["B", "A"])
