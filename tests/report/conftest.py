import matplotlib
import pytest
from matplotlib import pyplot

from jaxdif.results.report import frame

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(frame, "picture", lambda draw: "data:,")
