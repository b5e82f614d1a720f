"""What the tests of the latent engine share."""

import numpy as np
from scipy import linalg

from jaxdif.irt.model.description import LatentDesign, LatentModel
from jaxdif.irt.model.responses import Answers, Responses


def responses_of(codes, groups=1, weights=None, x=None):
    """The people take turns among the groups."""
    codes = np.asarray(codes, np.int8)
    people = len(codes)
    return Responses(
        Answers(people, list(codes.T)),
        np.arange(people) % groups,
        groups,
        np.ones(people) if weights is None else weights,
        np.zeros((people, 0)) if x is None else x,
    )


def dense(arrowhead):
    """An arrowhead matrix, written out."""
    blocks, border, corner = arrowhead
    if blocks.size == 0:
        return corner
    border = border.reshape(-1, len(corner))
    return np.block([[linalg.block_diag(*blocks), border], [border.T, corner]])


def described(responses, models, *, intercepts=False, slopes=False, flexible=False):
    """A model in which all intercepts may differ in all columns, or all slopes in all groups."""
    design = LatentDesign.without_dif(responses)
    design = design._replace(
        intercepts=design.intercepts | intercepts,
        slopes=design.slopes | (design.log_sd[:, None] & slopes),
    )
    return LatentModel(responses, models, design, flexible)
