"""What may make the score tests mislead, in words."""

import numpy as np
from jaxtyping import Bool

from jaxdif.aliases import Label
from jaxdif.analysis.latent.score.effects import Effects
from jaxdif.analysis.latent.score.fitting import ScoreAnalysis
from jaxdif.errors import listing
from jaxdif.estimation.irt.score.anchoring import Search
from jaxdif.inference import effects as sizes

_SIZEABLE = 0.5
"""As a share of the limit of class A. In a huge sample most items depart clearly, but by less."""
_SEVERAL = 2
_MANY = 0.3


def about_fit(analysis: ScoreAnalysis) -> list[str]:
    fit = analysis.fit
    rounds = analysis.data.options.max_rounds
    warnings = []
    if not fit.converged:
        warnings.append("The fit did not converge, so there are no tests. Try a smaller model.")
    if not fit.is_settled:
        warnings.append(
            f"The search for anchors had not settled after max_rounds={rounds}. The results are "
            "those of its last round."
        )
    return warnings + analysis.data.about_separate_sets()


def sizeable_shares(effects: Effects) -> dict[Label, float]:
    """By focal group or covariate, the share of items whose DIF is clear and not slight."""
    analysis = effects.analysis
    freed = analysis.fit.last.freed
    size = np.maximum(np.abs(effects.signed), effects.crossing)
    is_sizeable = size > _SIZEABLE * sizes.class_a_limit(analysis.is_binary)[:, None]
    count = (is_sizeable & (freed[1:] | freed[0]).T).sum(axis=0)
    share = count / np.maximum(analysis.comparisons.is_compared.sum(axis=0), 1)
    sources = [*analysis.data.sample.groups.names[1:], *analysis.data.covariates]
    return dict(zip(sources, np.where(count >= _SEVERAL, share, 0).tolist()))


def about_anchors(effects: Effects) -> list[str]:
    """A warning if the search would have freed half of a source's items or more."""
    analysis = effects.analysis
    is_full = Search(analysis.fit.last.visit, analysis.fit.inflation.of_sources).overflows(
        analysis.fit.last
    )
    shares = sizeable_shares(effects)
    crowded = [name for name, own in zip(shares, is_full[1:]) if own and shares[name] >= _MANY]
    if analysis.anchors.any() or not crowded:
        return []
    return [
        f"About half of the items or more show DIF for {listing(crowded)}. No data can tell so "
        "much DIF from a gap in ability: the items that agree best were taken to be the fair ones. "
        "If you know which are, name them with anchor (--anchor)."
    ]


def apart_in_reference(analysis: ScoreAnalysis) -> Bool[np.ndarray, " items"]:
    """The items on which most groups agree, while the reference departs from them."""
    freed = analysis.fit.last.freed[: analysis.model.groups]
    compared = analysis.model.compared[: analysis.model.groups]
    return freed[0] & (2 * freed.sum(axis=0) < compared.sum(axis=0))


def about_reference(analysis: ScoreAnalysis) -> list[str]:
    is_apart = apart_in_reference(analysis)
    if not is_apart.any():
        return []
    reference = analysis.data.sample.groups.names[0]
    return [
        f"On {listing(analysis.data.names[is_apart])} it is the reference group, {reference!r}, "
        "that stands apart. Most other groups agree with each other, and so all differ from it."
    ]
