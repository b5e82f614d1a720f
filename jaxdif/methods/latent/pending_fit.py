"""A latent analysis that is ready for its main fit, so that those of many can be one batch.

Every method imports this, so the engine is imported only where it is used.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from jaxdif.irt.mml.model import MMLModel
    from jaxdif.methods._shared.latent_sample import LatentSample
    from jaxdif.methods.latent.fit import LatentFit


R = TypeVar("R", covariant=True)


@dataclasses.dataclass(frozen=True)
class PendingFit(Generic[R]):
    """``finish`` leads from the fit of this model to the result."""

    data: LatentSample
    model: MMLModel
    finish: Callable[[LatentFit], R]

    def run(self) -> R:
        from jaxdif.methods.latent.fit import LatentFit

        return self.finish(LatentFit.of(self.data, self.model))


def fit_together(analyses: Sequence[PendingFit[object]]) -> list[LatentFit]:
    from jaxdif.irt.mml.fit import fit_all
    from jaxdif.methods.latent.fit import LatentFit

    optima = fit_all([(own.data.laid_out, own.model) for own in analyses])
    return [LatentFit(own.data, optimum) for own, optimum in zip(analyses, optima)]
