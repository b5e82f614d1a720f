"""The sizes of a fit's matrices, and the noise of a large model's draws."""

import numpy as np
import pytest
from scipy import stats

from jaxdif.irt.mml.model import build_mml_model
from jaxdif.irt.mml.newton_step import ArrowheadOrder
from jaxdif.irt.model.items import MODELS
from jaxdif.methods.latent.ml1 import sampler
from tests.latent_support import described, responses_of


def arrangement_of(items, groups, with_dif):
    codes = np.random.default_rng(0).integers(0, 2, (20 * groups, items))
    responses = responses_of(codes, groups)
    description = described(responses, [MODELS["2PL"]] * items, intercepts=with_dif)
    model = build_mml_model(description.unlinked() if with_dif else description)
    return ArrowheadOrder.of(model, "groups")


@pytest.mark.parametrize("with_dif", [False, True])
@pytest.mark.parametrize("groups", [2, 9, 40])
def test_the_items_of_one_bucket_share_one_size_with_room_for_each_parameter(groups, with_dif):
    arrangements = [arrangement_of(items, groups, with_dif) for items in (25, 28, 32)]
    assert len({own.sizes for own in arrangements}) == 1
    for own in arrangements:
        assert len(np.unique(own.position)) == len(own.position)
        assert own.position.max() < own.sizes.length


def test_the_noise_is_standard_normal_and_its_halves_are_independent():
    noise = sampler._normals(np.random.default_rng(0), (1000, 200))
    assert noise.shape == (1000, 200)
    assert noise.dtype == np.float32
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    cosines, sines = (half.ravel() for half in np.hsplit(noise, 2))
    for power in (1, 2):
        assert stats.pearsonr(cosines**power, sines**power).pvalue > 0.001
