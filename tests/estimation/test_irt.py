"""Fitting latent models from the host: the choice of optimiser, and of the quadrature."""

import dataclasses

import numpy as np
import pytest

from jaxdif.core.irt import estimate, setup
from jaxdif.estimation import irt as fitting
from tests.support import close, exam

pytestmark = pytest.mark.usefixtures("quick_compile", "x64")


def unweighted(codes, groups):
    """Responses without covariates, whose people take turns among the groups."""
    people = len(codes)
    group = np.arange(people) % groups
    return setup.Responses(
        np.asarray(codes, np.int8), group, groups, np.ones(people), np.zeros((people, 0))
    )


def test_lbfgs_finds_newtons_optimum(monkeypatch):
    responses = unweighted(exam(600, 6, gap=0.5).iloc[:, :6], groups=2)
    newton = fitting.fit(responses, setup.build(responses, "2PL"))
    monkeypatch.setattr(estimate, "MOST_DENSE", 0)
    quasi = fitting.fit(responses, setup.build(responses, "2PL"))
    assert quasi.converged
    close(quasi.parameters, newton.parameters, 1e-3)


def test_the_quadrature_refines_itself_for_steep_items(monkeypatch):
    rng = np.random.default_rng(0)
    codes = rng.logistic(size=(500, 30)) < 5 * (rng.normal(size=(500, 1)) - np.linspace(-1, 1, 30))
    responses = unweighted(codes, groups=1)
    monkeypatch.setattr(fitting, "_nodes_needed", lambda *_: 48)
    fit = fitting.fit(responses, setup.build(responses, "2PL"))
    assert fit.nodes > 48
    assert fit.accurate
    finest = fitting.refit(responses, [dataclasses.replace(fit.model, start=fit.parameters)], 448)
    close(fit.loglik, finest.loglik[0], 1e-3)
