"""Past a limit comes a refusal, and within it a long job shows its progress."""

import contextlib
import threading

import numpy as np
import pandas as pd
import pytest

import jaxdif
from jaxdif import InputError, limits
from jaxdif.methods.formula import estimation
from jaxdif.runtime import progress
from jaxdif.simulation import generators, studies
from jaxdif.stats.regression import bootstrap
from tests.support import exam

NAMES = [f"x{number}" for number in range(40)]


@pytest.fixture(scope="module")
def people():
    numbers = np.random.default_rng(0).normal(size=(6000, len(NAMES)))
    data = exam(6000, 10).join(pd.DataFrame(numbers, columns=NAMES))
    place = data.index
    return data.assign(id=place.astype(str), a=(place % 150).astype(str), b=place // 40)


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        (" * ".join(NAMES), limits.PARAMETERS),
        (f"({' + '.join(NAMES)})**5", limits.PARAMETERS),
        (" + ".join(f"I(x0**{k})" for k in range(2100)), limits.PARAMETERS),
        (" + ".join(NAMES * 1000), limits.FORMULA_CHARACTERS),
        ("(x0 + x1 + x2)**40", limits.FORMULA_PRODUCTS),
        ("x0**1000000000", limits.FORMULA_PRODUCTS),
        ("id", limits.GROUPS),
        ("I(id)", limits.GROUPS),
        ("C(2 * x0)", limits.GROUPS),
        ("a * C(b)", limits.PARAMETERS),
        ("poly(x0, 10**6)", limits.DEGREE),
        ("bs(x0, degree=5000)", limits.DEGREE),
        ("bs(x0, df=100000)", limits.PARAMETERS),
        ("poly(x0, 50):poly(x1, 50)", limits.PARAMETERS),
        ("poly(x0, 44):poly(x1, 44)", limits.FIT_OPERATIONS),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_huge_formula_is_refused(people, formula, limit):
    with pytest.raises(InputError, match=f"limit (is|of) {limit:,}"):
        jaxdif.fit(people, formula, items=list(people.columns[:10]))


def test_a_huge_number_in_a_formula_is_refused(people):
    with pytest.raises(InputError, match="limit"):
        jaxdif.fit(people, "I(x0 + 9**9**9)")


@pytest.mark.parametrize(
    ("keywords", "limit"),
    [
        ({"n": 10**9}, limits.SIMULATED_PEOPLE),
        ({"n": (10**8, 10**8)}, limits.SIMULATED_PEOPLE),
        ({"n": 10**8}, limits.TABLE_ENTRIES),
        ({"n": 10**8, "items": 2, "model": "GPCM", "categories": 9}, limits.SIMULATED_OPTIONS),
    ],
)
def test_a_huge_simulation_is_refused(keywords, limit):
    with pytest.raises(InputError, match=f"limit is {limit:,}"):
        jaxdif.simulate(**keywords)


@pytest.mark.parametrize(
    ("conditions", "replications", "limit"),
    [
        ({"n": [500, 10**9]}, 200, limits.SIMULATED_PEOPLE),
        ({"n": range(100, 10**9)}, 200, limits.CONDITIONS),
        ({"n": range(100, 200)}, 10**6, limits.DATA_SETS),
        ({"n": 10**6}, 10**6, limits.STUDY_RESPONSES),
        ({"n": [500, 10**7]}, 200, limits.CHUNK_RESPONSES),
    ],
)
def test_a_huge_study_is_refused_before_it_starts(conditions, replications, limit, monkeypatch):
    monkeypatch.setattr(studies, "_run_chunk", lambda *_: pytest.fail("A chunk ran."))
    with pytest.raises(InputError, match=f"limit is {limit:,}"):
        jaxdif.study(conditions, replications=replications)


@pytest.mark.parametrize(
    ("keywords", "limit"),
    [({"match": "x0"}, limits.DRAWN_CELLS), ({"null": "irt"}, limits.REFITS)],
)
def test_too_many_draws_of_the_kernel_test_are_refused(keywords, limit):
    data = exam(2000, 12).assign(x0=np.linspace(-2, 2, 2000))
    with pytest.raises(InputError, match=f"limit is {limit:,}. Lower n_boot"):
        jaxdif.nonparametric(data, "g", items=list(data.columns[:12]), n_boot=10**6, **keywords)


@pytest.mark.parametrize(
    ("module", "job"),
    [
        (generators, lambda: jaxdif.simulate(100, 5)),
        (estimation, lambda: jaxdif.fit(exam(), "score", exclude="g", model="2PL")),
        (bootstrap, lambda: jaxdif.logistic(exam(), "g", se="bootstrap", n_boot=20)),
    ],
)
def test_a_job_reports_all_of_its_work(module, job, monkeypatch):
    totals, done = [], []

    @contextlib.contextmanager
    def counting(label, total):
        totals.append(total)
        yield done.append

    monkeypatch.setattr(module, "progress", counting)
    job()
    assert sum(done) == sum(totals) > 0


def test_the_bar_appears_before_the_first_unit_is_done(monkeypatch):
    shown = threading.Event()
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_watched", lambda: True)
    monkeypatch.setattr(progress._Bar, "_show", lambda bar: shown.set())
    with progress.progress("Waiting", 1):
        assert shown.wait(60)


@pytest.mark.parametrize(
    ("method", "items", "keywords", "limit"),
    [
        ("logistic", 10, {"se": "bootstrap", "match": np.arange(2000)}, limits.DRAWN_CELLS),
        ("logistic", 20, {"se": "bootstrap"}, limits.REFITS),
        ("logistic", 20, {"null": "irt"}, limits.REFITS),
        ("mantel_haenszel", 100, {"null": "irt"}, limits.DRAWN_CELLS),
    ],
)
def test_too_many_draws_are_refused(method, items, keywords, limit):
    with pytest.raises(InputError, match=f"limit is {limit:,}. Lower n_boot"):
        getattr(jaxdif, method)(exam(2000, items), "g", n_boot=10**6, **keywords)
