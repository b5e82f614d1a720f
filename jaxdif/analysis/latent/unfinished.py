"""A latent analysis that is ready for its main fit, so that those of many can be one batch."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from jaxdif.analysis.latent.fit import LatentFit
from jaxdif.analysis.latent.sample import LatentSample
from jaxdif.core.irt.setup import IRTModel
from jaxdif.estimation.irt import fitting

R = TypeVar("R", covariant=True)


@dataclasses.dataclass(frozen=True)
class Unfinished(Generic[R]):
    """``finish`` leads from the fit of this model to the result."""

    data: LatentSample
    model: IRTModel
    finish: Callable[[LatentFit], R]

    def run(self) -> R:
        return self.finish(LatentFit.of(self.data, self.model))


def fit_together(analyses: Sequence[Unfinished[object]]) -> list[LatentFit]:
    optima = fitting.fit_all([(own.data.laid_out, own.model) for own in analyses])
    return [LatentFit(own.data, optimum) for own, optimum in zip(analyses, optima)]
