"""What each estimation method does: the loss that it minimises, and its stages in order.

`estimators.run_stages` traces a schedule for one fit, and the host runs the same schedule for many
fits through the queue.
"""

from typing import Literal, NamedTuple, TypeGuard, get_args

from jaxtyping import Float

from jaxdif.core import solver
from jaxdif.core.arrays import ArrayT
from jaxdif.core.binary import Loss

Method = Literal["ml", "nls", "em", "plf"]
"""Maximum likelihood, least squares, EM, or the parametrised link function."""

Algorithm = Literal["newton", "em", "plf"]

_EM_MARGIN = 1e-3
"""At an asymptote of exactly 0 or 1 nobody is expected to guess or slip, so EM could not leave."""


class Stage(NamedTuple):
    """One algorithm's part in a fit. It starts where the stage before it ended.

    Attributes
    ----------
    algorithm
        What one step is: Newton's, or a sweep of EM or PLF.
    max_steps
        The most steps.
    tolerance
        The gain in log-likelihood below which sweeps stop. Newton's method has a rule of its own.
    margin
        How far inside their bounds the asymptotes start.
    """

    algorithm: Algorithm
    max_steps: int
    tolerance: float = 0.0
    margin: float = 0.0

    def starting_point(
        self,
        point: Float[ArrayT, "*batch parameters"],
        lower: Float[ArrayT, "*batch parameters"],
        upper: Float[ArrayT, "*batch parameters"],
    ) -> Float[ArrayT, "*batch parameters"]:
        """The ``point``, with its asymptotes moved off their bounds by the margin."""
        if not self.margin:
            return point
        xp = point.__array_namespace__()
        is_asymptote = upper - lower == 1
        inside = xp.clip(point, lower + self.margin, upper - self.margin)
        return xp.where(is_asymptote, inside, xp.clip(point, lower, upper))


def is_method(name: str) -> TypeGuard[Method]:
    return name in get_args(Method)


def loss_of(method: Method) -> Loss:
    """The loss of the method's family of curves. EM and PLF maximise the likelihood, as ML does."""
    return "nls" if method == "nls" else "ml"


def stages(method: Method, accelerate: bool = True) -> list[Stage]:
    """The stages of a method. Unless told to ``accelerate``, EM and PLF sweep to the end."""
    newton = Stage("newton", solver.MAX_STEPS)
    if method == "ml" or method == "nls":
        return [newton]

    # Sweeps gain much at first, and then converge only linearly. So either Newton's method takes
    # over early, or they need very many steps and a strict tolerance.
    margin = _EM_MARGIN if method == "em" else 0.0
    if accelerate:
        return [Stage(method, max_steps=3, tolerance=0.05, margin=margin), newton]
    return [Stage(method, max_steps=20_000, tolerance=1e-9, margin=margin)]
