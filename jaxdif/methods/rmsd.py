"""RMSD and MD of every item in every group, and partial invariance, for surveys."""

from typing import Literal, Unpack

import numpy as np
from jaxtyping import Float

from jaxdif.aliases import Column, Frame
from jaxdif.analysis.latent.rmsd import result
from jaxdif.analysis.latent.rmsd.fitting import fit_partial_invariance
from jaxdif.data.sample.loading import load_answers
from jaxdif.errors import check_between, check_choice
from jaxdif.methods._shared.latent_sample import NO_SCORE
from jaxdif.methods._shared.model_spec import Models, ModelSpec, TraitName
from jaxdif.methods._shared.options import Call, Description, SharedKeywords, check_options
from jaxdif.methods._shared.public import method
from jaxdif.results.rmsd import RMSDResult

RMSD = Description(
    name="rmsd",
    title="RMSD item fit by group",
    effect="MD, the group's mean answer less that on the common curve",
    explanation=(
        "It fits one curve for each item to all groups together. An item is flagged in a group if "
        "people there answer it otherwise than that curve says for their ability, by more than "
        "chance and by enough to matter."
    ),
    refuses=(*NO_SCORE, "adjust_each_round"),
)

_LARGEST_CUTOFF = {"probability": 1, "score": 1000}


@method(RMSD)
def rmsd(
    data: Frame,
    group: Column,
    *,
    model: Models = "auto",
    trait: TraitName = "normal",
    cutoff: float | None = None,
    curve: Literal["probability", "score"] = "probability",
    **keywords: Unpack[SharedKeywords],
) -> RMSDResult:
    """Set each item in each group against the item's common curve, as international surveys do.

    A *cell* is an item in a group. It is flagged if its RMSD, less the bias, is above the cut-off
    and its misfit is significant. With ``purify``, the worst cells get a difficulty and a slope of
    their own, in rounds, and ``trait()`` has the groups' means under that partial invariance.

    Parameters
    ----------
    data
        A pandas or Polars frame, a 2-D array or a path, with one row a person.
    group
        A column name or a vector, with two or more groups. The reference only sets the scale.
    model
        One for all items, or a dict by item, as in `irt_score`.
    trait
        ``"flexible"`` estimates the shape of each group's trait, which is otherwise normal.
    cutoff
        The RMSD that matters. Default: 0.08 for a binary item, and for a rating what amounts to the
        same. PISA takes 0.12 for its tests.
    curve
        What is compared for a rating: each category's ``"probability"``, of which the RMSD takes
        the mean square, or the expected ``"score"`` in points.

    Examples
    --------
    >>> import jaxdif
    >>> result = jaxdif.rmsd(jaxdif.read("examples/exam.csv"), "gender", cutoff=0.05, purify=True)
    >>> result.flagged
    ['Item3', 'Item8']
    >>> result.contrasts().loc["Item8", "own_parameters"].to_dict()
    {'female': False, 'male': True}

    References
    ----------
    - Oliveri and von Davier (2011), Psychological Test and Assessment Modeling 53, 315-333.
    - Robitzsch (2022), Foundations 2, 488-503: the bias of the RMSD.
    """
    options = check_options(RMSD, keywords)
    wanted = ModelSpec(model, trait)
    check_choice("curve", curve, _LARGEST_CUTOFF)
    if cutoff is not None:
        cutoff = check_between("cutoff", cutoff, 0, _LARGEST_CUTOFF[curve])

    sample = load_answers(data, group, wanted.kind, options, covariates=None, grouped=True)
    outcome = fit_partial_invariance(sample, wanted, options, curve, cutoff)
    arguments = {"model": model, "trait": trait, "cutoff": cutoff, "curve": curve}
    adjusted = "" if options.adjust == "none" else "adjusted "
    limit = _in_words(outcome.measured.cutoff)
    call = Call(RMSD, arguments, options).described(
        title=f"{RMSD.title}: {outcome.analysis.data.title}",
        decision=f"corrected RMSD > {limit} and {adjusted}p < {options.alpha:g}",
    )
    return result._build_result(call, outcome)


def _in_words(cutoffs: Float[np.ndarray, " items"]) -> str:
    lowest, highest = cutoffs.min(), cutoffs.max()
    return f"{lowest:.3g}" if lowest == highest else f"{lowest:.3g} to {highest:.3g}, by item,"
