"""The values of the ``status`` column, each with its cause and remedy."""

import numpy as np

OK = "ok"
CONSTANT = "constant"
NOT_GIVEN = "not given to a group"
SMALL_GROUP = "small group"
SEPARATED = "separated"
NOT_CONVERGED = "not converged"
NO_OVERLAP = "no overlap"
ANCHOR = "anchor"
UNRELIABLE = "unreliable score"
SINGULAR = "not identified"

MEANING = {
    CONSTANT: "Everyone gave the same answer, so there is nothing to test.",
    NOT_GIVEN: (
        "A group has no answers. The other groups are compared, if the reference is among them."
    ),
    SMALL_GROUP: (
        "A group has fewer than 10 answers. The others are compared, if the reference is among "
        "them."
    ),
    SEPARATED: (
        "An estimate runs off to infinity, as when a curve becomes a step or a group all answer "
        "alike. A likelihood ratio test still holds, but standard errors do not."
    ),
    NOT_CONVERGED: "The fit ran out of steps, so there is no test. Try a smaller model.",
    ANCHOR: "The item was taken to be free of DIF, and is not tested.",
    UNRELIABLE: (
        "The matching score's reliability is not positive, so it cannot be corrected. Add anchor "
        "items."
    ),
    SINGULAR: (
        "The information matrix is not positive definite in this item's parameters, so there is no "
        "test."
    ),
    NO_OVERLAP: "The groups have too few scores or booklets in common to be compared.",
}

REMEDY_BY_PRIOR = {
    SEPARATED: 'A smaller model or prior="weak" gives finite estimates.',
    NOT_CONVERGED: 'prior="weak" may help too.',
}
"""Further advice, for the calls that could take a prior."""

StatusMask = tuple[str, np.ndarray | np.bool_]
"""A status, and the mask of the items that have it."""


def from_problems(*troubles: StatusMask) -> np.ndarray:
    """Return each item's status: `OK`, unless a mask marks it. Of several, the last prevails."""
    statuses = np.full(np.shape(troubles[0][1]), OK, object)
    for name, items in troubles:
        statuses[items] = name
    return statuses
