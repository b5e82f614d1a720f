import dataclasses

import jax
import numpy as np

from jaxdif.core.irt.models import MODELS
from jaxdif.core.irt.score.unknowns import Unknowns
from jaxdif.estimation.irt import passes
from jaxdif.estimation.irt.score import building, visits
from jaxdif.runtime import lockstep
from tests.latent_support import responses_of
from tests.support import close, exam


def test_the_pass_on_the_host_equals_the_compiled_one():
    rng = np.random.default_rng(0)
    codes = exam(300, 6, gap=0.5).iloc[:, :-1].to_numpy(copy=True)
    codes[rng.random(codes.shape) < 0.1] = -1
    responses = dataclasses.replace(responses_of(codes, groups=2), weights=rng.uniform(0.5, 2, 300))
    (model,) = building.build(
        responses, [[MODELS["3PL"]] * 6], np.ones(6, bool), flexible=True, slopes_differ=True
    )
    point = Unknowns(*(values + rng.normal(0, 0.2, values.shape) for values in model.start))
    nodes = np.linspace(-5.2, 5.2, 24)
    compiled, on_host = (
        lockstep.run(visits.visit(passes.Data(responses), own, nodes, point))
        for own in (model, dataclasses.replace(model, on_host=True))
    )
    close(on_host.loglik, compiled.loglik)
    # The compiled pass takes its products in single precision.
    jax.tree.map(lambda one, other: close(one, other, 1e-3), on_host.found, compiled.found)
