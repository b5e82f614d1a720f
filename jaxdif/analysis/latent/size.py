"""Refuse a latent model that is too large, before any work is spent on it."""

from jaxdif import limits
from jaxdif.analysis.latent.sample import LatentSample
from jaxdif.errors import InputError

_MOST_REFITTED = 1_000_000
"""Refits times parameters. Each refit factorises a matrix of all parameters several times."""

_ASYMPTOTES = {"3PL": 1, "4PL": 2}


def check(data: LatentSample, differences: int, refits: int = 0) -> None:
    """``differences`` counts the DIF parameters, and ``refits`` the models after the first."""
    # A slope and a step for each later category. The engine's matrices have a row for each of
    # them, even if it is fixed or the same for all items.
    valid = data.responses.valid
    of_items = valid.sum() + len(valid) * _ASYMPTOTES.get(data.model, 0)
    parameters = int(of_items + differences)
    if parameters > limits.LATENT_PARAMETERS:
        raise InputError(
            f"A {data.model} model of these {len(valid):,} items has {parameters:,} item "
            f"parameters; the limit is {limits.LATENT_PARAMETERS:,}. Choose fewer items with items "
            "(--items), or fewer groups with focal (--focal)."
        )
    if refits * parameters > _MOST_REFITTED:
        raise InputError(
            f"This takes {refits:,} fits of a model with {parameters:,} item parameters; the limit "
            f"of their product is {_MOST_REFITTED:,}. Choose fewer items with items (--items), or "
            "test fewer by naming more in anchor (--anchor)."
        )
