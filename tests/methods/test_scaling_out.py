"""Many analyses in one call, streams, and a cluster."""

import os
import signal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import jaxdif
from jaxdif.data.io import chunks, reading
from jaxdif.methods.observed import screening
from tests.cli.test_commands import jaxdif_command
from tests.methods.test_polytomous import ratings
from tests.support import close, exam

DATA = exam(3600, shift=1.2).assign(
    country=np.repeat(["NA", "CZ", "BR"], 1200), year=np.resize([2020, 2020, 2024, 2024], 3600)
)


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        ("logistic", {"model": "3PLcg", "purify": True, "alpha": 0.001}),
        ("nonparametric", {}),
        ("sibtest", {}),
        ("ordinal", {}),
        ("ml1", {}),
    ],
)
def test_by_equals_separate_calls(function, keywords):
    result = getattr(jaxdif, function)(DATA, "g", by=["country", "year"], **keywords)
    assert result.tidy().index.names == ["country", "year", "item"] and len(result) == 6
    for key, part in DATA.groupby(["country", "year"]):
        alone = getattr(jaxdif, function)(part, "g", exclude=["country", "year"], **keywords)
        close(
            result.tidy().xs(key)[["statistic", "p_value", "effect"]],
            alone.tidy()[["statistic", "p_value", "effect"]],
            1e-7,
        )
        assert result.flagged[key] == alone.flagged


def test_by_tests_all_parts_as_one_table(monkeypatch):
    sizes, original = [], screening.test_rows
    monkeypatch.setattr(
        screening,
        "test_rows",
        lambda method, cells: sizes.append(len(cells)) or original(method, cells),
    )
    result = jaxdif.logistic(
        DATA, DATA["g"], by="country", exclude="year", weights=np.linspace(1, 2, 3600)
    )
    assert sizes == [30] and result.coef().columns[0] == "country"


def test_a_part_that_fails_stops_no_other():
    data = DATA.assign(
        g=DATA["g"].mask(DATA["country"] == "CZ", "A"), country=DATA["country"].mask(DATA.index < 2)
    )
    with pytest.warns(jaxdif.JaxdifWarning) as caught:
        result = jaxdif.logistic(data, "g", by="country", exclude="year", anchor=DATA.columns[1:10])
    assert [str(w.message)[:22] for w in caught] == [
        "Dropped 2 rows with a ",
        "For 'CZ': Not analysed",
    ]
    assert (
        (result.tidy()["status"]["CZ"] == "not analysed").all()
        and list(result) == ["BR", "NA"]
        and result.n_dropped == 2
    )


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(reading, "LARGE", 0)
    monkeypatch.setattr(chunks, "CHUNK", 2500)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.filterwarnings("ignore:Dropped 5 rows", "ignore:The key may be wrong")  # it is made up
@pytest.mark.parametrize("form", ["parquet", "csv", "dask"])
@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (
            "ordinal",
            {"weights": "w", "booklet": "form", "purify": True, "alpha": 0.001, "reference": "m"},
        ),
        ("nominal", {"key": [5, 2, 1, 1, 1, 2], "exclude": ["w", "form"]}),
        ("logistic", {"cut": 1, "exclude": ["w", "form"], "match": "rest"}),
        ("delta_plot", {"cut": 1, "exclude": ["w", "form"]}),
    ],
)
def test_streams_equal_memory(function, keywords, form, tmp_path):
    data, g, _ = ratings()
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.03)
    data = data.assign(
        g=np.array(["f", "m"])[g], w=np.linspace(1, 9, 1500), form=np.arange(1500) % 3
    )
    data.loc[:4, "g"] = None
    data = data.sort_values(
        ["g", "q0"], ignore_index=True
    )  # so that chunks lack groups and categories
    source = dd.from_pandas(data, 7) if form == "dask" else tmp_path / "data"
    if form != "dask":
        getattr(data, f"to_{form}")(source, index=False)
    streamed, expected = (getattr(jaxdif, function)(d, "g", **keywords) for d in (source, data))
    assert streamed._matching is None and streamed.summary() == expected.summary()
    pd.testing.assert_frame_equal(streamed.tidy(), expected.tidy(), atol=1e-7)


@pytest.mark.usefixtures("small_chunks")
def test_what_cannot_stream_is_read_whole(tmp_path):
    DATA.to_parquet(path := tmp_path / "data")
    assert jaxdif.logistic(path, "g", match="year", exclude="country").fitted().shape == (3600, 10)
    assert (
        "DIF in"
        in jaxdif_command("sibtest", path, "--group", "g", "--exclude", "country,year").stdout
    )


def dying(marker, **arguments):
    """Simulate, but the first worker to reach replication 9 kills itself."""
    if arguments["seed"][1] == 9 and marker and not os.path.exists(marker):
        with open(marker, "w"):
            os.kill(os.getpid(), signal.SIGKILL)
    return jaxdif.simulate(**arguments)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_cluster_gives_the_same_results_even_if_a_worker_is_killed(tmp_path):
    condition, marker = {"n": 400, "items": 8, "dif": 0.6}, str(tmp_path / "killed")
    here = jaxdif.study(
        condition | {"marker": None}, ["logistic", "mantel_haenszel"], 24, chunk=4, generate=dying
    )
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(**settings, worker_dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        there = jaxdif.study(
            condition | {"marker": marker},
            ["logistic", "mantel_haenszel"],
            24,
            chunk=4,
            generate=dying,
            client=client,
        )
        assert os.path.exists(marker) and there.tidy().equals(here.tidy())
        keywords = {"by": "country", "exclude": "year"}
        expected = jaxdif.logistic(DATA, "g", **keywords)
        pd.testing.assert_frame_equal(
            jaxdif.logistic(DATA, "g", client=client, **keywords).tidy(), expected.tidy()
        )
        DATA.to_csv(path := tmp_path / "data.csv", index=False)
        done = jaxdif_command(
            "logistic",
            path,
            "--group",
            "g",
            "--by",
            "country",
            "--exclude",
            "year",
            "--scheduler",
            cluster.scheduler_address,
        )
        assert done.stdout == expected.summary() + "\n"


def test_a_by_column_in_other_roles():
    data = exam().assign(group=np.arange(1200) // 600)
    expected = jaxdif.logistic(data, "g", by="group")
    assert expected.coef().columns[0] == "by_group" and "group" in expected.coef()
    for keywords in (
        {"by": "group", "exclude": "group"},
        {"by": "group", "booklet": "group"},
        {"by": data["group"].rename("i2"), "exclude": "group"},
    ):
        close(
            jaxdif.logistic(data, "g", **keywords).tidy()["statistic"],
            expected.tidy()["statistic"],
            1e-6,
        )
    with pytest.warns(jaxdif.JaxdifWarning, match="different reference groups"):
        jaxdif.logistic(
            data.assign(g=data["g"].mask((data["g"] == "A") & (data["group"] == 1), "C")),
            "g",
            by="group",
        )
