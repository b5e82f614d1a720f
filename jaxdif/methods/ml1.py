"""IRT-based DIF without anchor items, by the minimal L1 condition."""

from typing import Unpack

from jaxdif import limits
from jaxdif.aliases import Column, Frame
from jaxdif.analysis.latent.effects import GAMMA
from jaxdif.analysis.latent.ml1 import testing
from jaxdif.analysis.latent.unfinished import PendingFit
from jaxdif.errors import InputError, check_between, check_int
from jaxdif.methods._shared.latent_sample import NO_SCORE, SAME_TRAIT, LatentDIF, load_latent_sample
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.results.latent import LatentResult

ML1 = Description(
    name="ml1",
    title="ML1 DIF",
    effect=GAMMA,
    explanation=(
        f"{SAME_TRAIT}. No item has to be trusted in advance: the method assumes only that most "
        "items are fair, or that unfairness runs both ways."
    ),
    refuses=(*NO_SCORE, "anchor", "purify"),
)


@method(ML1)
def ml1(
    data: Frame,
    group: Column = None,
    *,
    model: Models = "2PL",
    trait: TraitName = "normal",
    dif: LatentDIF = "uniform",
    covariates: Column = None,
    n_draws: int = 10_000,
    power: float = 1.0,
    **keywords: Unpack[SharedKeywords],
) -> PendingFit[LatentResult]:
    """Test every item for DIF without anchor items.

    All items may differ between groups, which leaves the groups' trait means open. Of all the
    equivalent fits, the one with the least total DIF is taken. That is the true one if DIF is
    sparse or balanced.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups. With ``covariates``, it may be None.
    model
        One for all items, or a dict by item. For binary items: Rasch, 1PL, 2PL, 3PL or 4PL. For
        ratings: GRM, GPCM, or PCM with one slope. ``"auto"``, also for items that a dict leaves
        out, chooses between the 2PL and the 3PL, and between the GRM and the GPCM.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    dif
        ``"uniform"`` lets intercepts differ (gamma); ``"both"`` lets slopes differ too (zeta, a log
        ratio).
    covariates
        Numeric columns, by name or as values, on which the trait and each item may depend linearly.
    n_draws
        The Monte Carlo draws behind the p-values and intervals.
    power
        Below 1, the sum of |DIF| to this power is minimised, which tolerates more one-sided DIF.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.ml1(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.trait().index.tolist()
    ['female', 'male']

    References
    ----------
    - Chen, Li, Ouyang and Xu (2023), Psychometrika 88, 1097-1122.
    """
    options = check_options(ML1, keywords)
    wanted = ModelSpec(model, trait)
    n_draws = check_int("n_draws", n_draws, 20, limits.REPLICATES)
    if power != 1:
        check_between("power, unless it is 1,", power, 0, 1)
    if group is None and covariates is None:
        raise InputError("ml1 needs a group, covariates, or both.")

    latent = load_latent_sample(
        data, group, wanted, options, covariates=covariates, grouped=covariates is None
    )
    arguments = wanted.arguments | {
        "dif": dif,
        "power": power,
        "n_draws": n_draws,
        "covariates": latent.covariates or None,
    }
    title = f"ML1 DIF: {latent.title}, {dif} DIF, {n_draws:,} draws"
    call = Call(ML1, arguments, options).described(title=title)
    return testing._set_up(call, latent, dif, power, n_draws)
