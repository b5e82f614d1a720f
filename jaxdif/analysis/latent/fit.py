"""What the latent-trait methods share: their data, the covariance of a fit, and the way to a result."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxdif import limits
from jaxdif.analysis import conclusion, options
from jaxdif.analysis.options import Options
from jaxdif.analysis.purification import Outcome, Purification
from jaxdif.analysis.scored import covariance
from jaxdif.core.irt import setup
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.setup import IRTModel, Responses
from jaxdif.data import frames, gathering
from jaxdif.data.matching import Matching
from jaxdif.data.sample import Sample
from jaxdif.data.selection import ItemKind
from jaxdif.errors import InputError, choice, listing
from jaxdif.estimation import irt as fitting
from jaxdif.estimation.irt import MarginalFit
from jaxdif.inference import status
from jaxdif.inference.design import MeatOfPeople
from jaxdif.results.curves import Later, Observed
from jaxdif.results.latent import LatentCurves, LatentResult, trait_table
from jaxdif.runtime import settings

_LEAST_GROUP = 10
GAMMA = "γ, the DIF in the intercept (the largest, if there are several)"
_WILD_TRAIT = 5.0
WILD = 30.0
"""A coefficient with a larger standard error is not really estimated."""


def checked(method: str, keywords: Mapping[str, Any], refuse: Collection[str]) -> Options:
    """The options of a method that matches on the latent trait."""
    return options.checked(method, keywords, refuse=("match", "include_tested", *refuse))


def _covariates(frame: pd.DataFrame, given: Any) -> pd.DataFrame | None:
    if given is None:
        return None
    if frames.is_name(given) or (
        isinstance(given, list | tuple | pd.Index) and len(given) != len(frame)
    ):
        table = frame[frames.names("covariate", given, frame.columns)]
    else:
        table = (
            frames.as_frame(given)
            if np.ndim(given) == 2
            else frames.column(frame, "covariate", given).to_frame()
        )
        table = table.rename(columns=lambda name: name if isinstance(name, str) else f"x{name + 1}")
    columns = {
        name: frames.numbers(frames.column(frame, "covariates", table[name]), "a covariate")
        for name in table
    }
    return pd.DataFrame(columns) if columns else None


@dataclasses.dataclass(frozen=True)
class LatentSample:
    """A sample as the engine sees it: the items that vary (``kept``), and standardised covariates."""

    sample: Sample
    options: Options
    model: str
    kept: np.ndarray
    responses: Responses
    spread: np.ndarray

    @property
    def family(self) -> ItemFamily:
        return setup.item_family(self.responses, self.model)

    @property
    def names(self) -> np.ndarray:
        """The kept items' names."""
        return np.fromiter(self.sample.names, object)[self.kept]

    @property
    def covariates(self) -> list[Any]:
        return [] if self.sample.covariates is None else self.sample.covariates.columns.tolist()

    def differing(self, dif: str, free: np.ndarray | None = None) -> np.ndarray:
        """The coefficients in which focal groups may differ: those of the ``free`` items that both groups saw."""
        if choice("dif", dif, ("uniform", "both")) == "both" and self.model in setup.ONE_SLOPE:
            raise InputError(
                f'The {self.model} model has one slope for all items. Use dif="uniform", or the 2PL.'
            )
        seen = self.responses.seen
        own = np.zeros((*seen.shape, self.family.size), bool)
        own[1:, :, self.family.steps] = self.responses.valid[:, 1:]
        own[1:, :, 0] = dif == "both"
        return own & (seen & seen[0] & (True if free is None else free[self.kept]))[..., None]

    def observed_steps(self) -> np.ndarray:
        """For each group, item and coefficient, whether the answers that it compares both occur."""
        counts = self.responses.counts
        usable = np.repeat(
            (np.count_nonzero(counts, axis=2) > 1)[..., None], self.family.size, axis=2
        )
        usable[..., self.family.steps] = (counts[..., 1:] > 0) & (counts[..., :-1] > 0)
        return usable

    def fit(self, model: IRTModel) -> "LatentFit":
        if model.free.sum() > limits.LATENT_PARAMETERS:
            raise InputError(
                f"The model has {model.free.sum():,} parameters; the limit is {limits.LATENT_PARAMETERS:,}. "
                "Use fewer items or groups."
            )
        return LatentFit(self, fitting.fit(self.responses, model))

    def widened(self, values: np.ndarray) -> np.ndarray:
        """An array over the kept items, as one over all."""
        if self.kept.all():
            return values
        wide = np.full(
            (len(self.kept), *values.shape[1:]), None if values.dtype == object else np.nan
        )
        wide[self.kept] = values
        return wide

    def statuses(self, *troubles: tuple[str, np.ndarray]) -> np.ndarray:
        """Each item's status. ``troubles`` pairs a status with a mask of the kept items; later ones prevail."""
        state = np.full(self.kept.sum(), status.OK, object)
        for name, mask in (*troubles, (status.NOT_GIVEN, ~self.responses.seen.all(axis=0))):
            state[mask] = name
        state = self.widened(state)
        for j in np.flatnonzero(~self.kept):
            state[j] = (
                status.CONSTANT if self.sample.items[j].codes.max() >= 0 else status.NOT_GIVEN
            )
        return state


def prepare(
    data: Any,
    group: Any,
    model: str,
    chosen: Options,
    covariates: Any = None,
    grouped: bool = True,
    known: Collection[str] = (),
) -> LatentSample:
    """Check the data for a latent model. Binary items whose parameters are ``known`` count even if they are
    constant.
    """
    frame = frames.as_frame(data)
    kind: ItemKind = "ordinal" if model == "GPCM" else "binary"
    people = gathering.gather(frame, group, chosen, kind, _covariates(frame, covariates), grouped)
    return of_sample(people, model, chosen, known)


def of_sample(
    people: Sample, model: str, chosen: Options, known: Collection[str] = ()
) -> LatentSample:
    codes, groups = people.matrix(), people.groups
    kept = np.array([item.codes.max() > item.codes.view(np.uint8).min() for item in people.items])
    for j in np.flatnonzero(~kept):
        kept[j] = model != "GPCM" and str(people.names[j]) in known and codes[:, j].max() >= 0
    if kept.sum() < 3:
        raise InputError(
            f"A latent trait needs three or more items that vary, but there are {kept.sum()}."
        )
    sizes = np.bincount(groups.codes)
    if sizes.min() < _LEAST_GROUP:
        raise InputError(
            f"Group {groups.names[sizes.argmin()]!r} has {sizes.min()} people, but an IRT model needs "
            f"{_LEAST_GROUP} in each group at the very least. Merge it with another group, or leave it out."
        )
    x = np.zeros((len(people), 0)) if people.covariates is None else people.covariates.to_numpy()
    spread = x.std(axis=0)
    x = (x - x.mean(axis=0)) / np.where(spread > 0, spread, 1)
    if (
        x.size
        and np.linalg.matrix_rank(np.c_[np.eye(len(sizes))[groups.codes], x])
        < len(sizes) + x.shape[1]
    ):
        raise InputError(
            "A covariate is constant, or follows from the groups and the other covariates. Leave it out."
        )
    weights = np.ones(len(people)) if people.design.weights is None else people.design.weights
    responses = Responses(
        codes if kept.all() else codes[:, kept], groups.codes, len(sizes), weights, x
    )
    return LatentSample(people, chosen, model, kept, responses, spread)


def tied_to_first(seen: np.ndarray) -> np.ndarray:
    """Given the items that each group saw, the groups that a chain of common items ties to the first."""
    linked = np.arange(len(seen)) == 0
    for _ in seen:
        linked |= (seen & seen[linked].any(axis=0)).any(axis=1)
    return linked


def require_links(test: LatentSample, anchors: np.ndarray | None = None) -> None:
    """Refuse groups that no chain of common items ties to the reference."""
    linked = tied_to_first(test.responses.seen & (True if anchors is None else anchors[test.kept]))
    if not linked.all():
        raise InputError(
            f"Group {test.sample.groups.names[linked.argmin()]!r} shares no "
            f"{'item' if anchors is None else 'anchor item'} with the reference group, so their traits "
            "cannot be put on one scale. The groups' booklets need common items."
        )


@dataclasses.dataclass(frozen=True)
class LatentFit:
    """A fit with its covariance, which with weights is the sandwich."""

    test: LatentSample
    fitted: MarginalFit

    @functools.cached_property
    def persons(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean, sd = np.empty((2, len(self.test.sample)))
        meat = MeatOfPeople(self.test.sample.design, len(self.fitted.parameters))
        with settings.configured(self.test.options.settings):
            for batch in self.fitted.person_batches():
                mean[batch.people], sd[batch.people] = batch.mean, batch.sd
                meat.add(batch.people, batch.scores)
        return mean, sd, meat.total()

    @functools.cached_property
    def inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """The inverse information, and whether the information is positive definite."""
        return covariance.inverse(self.fitted.information, self.fitted.model.free)

    @property
    def design_based(self) -> bool:
        return self.test.options.design_based

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        bread = self.inverse[0]
        return bread @ self.persons[2] @ bread if self.design_based else bread

    @functools.cached_property
    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return self.fitted.model.coefficients(self.fitted.parameters)

    def item_covariance(self, matrix: np.ndarray) -> np.ndarray:
        """For each item, the covariance of all groups' coefficients, given that of the parameters."""
        groups, count, size = self.coefficients[0].shape
        index, scale = (
            part[:, : groups * count * size]
            .reshape(-1, groups, count, size)
            .swapaxes(1, 2)
            .reshape(-1, count, groups * size)
            for part in self.fitted.model.structure[:2]
        )
        terms = [(i, s) for i, s in zip(index, scale) if s.any()]
        total = np.zeros((count, groups * size, groups * size))
        return sum(
            (
                s[:, :, None] * matrix[i[:, :, None], j[:, None]] * t[:, None]
                for i, s in terms
                for j, t in terms
            ),
            total,
        )

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """The standard errors of every group's item coefficients."""
        groups, count, size = self.coefficients[0].shape
        variances = np.einsum("jkk->jk", self.item_covariance(self.covariance))
        return np.sqrt(np.maximum(variances, 0)).reshape(count, groups, size).swapaxes(0, 1)

    @functools.cached_property
    def wild(self) -> np.ndarray:
        """The coefficients that run off, or that the data do not determine."""
        steep = np.abs(self.coefficients[0][..., :1]) >= setup.MOST_SLOPE
        return (self.errors > WILD) | steep

    @property
    def troubles(self) -> list[tuple[str, np.ndarray]]:
        wild = self.wild.max(axis=(0, 2))
        return [
            (status.SEPARATED if self.inverse[1] else status.SINGULAR, wild),
            (status.NOT_CONVERGED, np.full(len(wild), not self.fitted.converged)),
        ]

    def warnings(self) -> list[str]:
        test, fitted = self.test, self.fitted
        names = test.names
        found = []
        if not fitted.converged:
            found.append("The fit did not converge, so there are no tests. Try a smaller model.")
        if not self.inverse[1] or (self.trait_errors > _WILD_TRAIT).any():
            where = listing(names[self.wild.max(axis=(0, 2))]) or "the trait's distribution"
            found.append(
                "The information matrix is not positive definite, or barely so: the data do not determine "
                f"the parameters of {where}. Their standard errors are shown as huge. Look for duplicate "
                "items, tiny groups or empty categories."
            )
        if not fitted.accurate:
            found.append(
                f"Even on {fitted.nodes} quadrature nodes the log-likelihood is uncertain by "
                f"{fitted.quadrature_error:.2g}. Look for items that nearly duplicate each other."
            )
        if len(sets := np.unique(test.responses.components)) > 1:
            found.append(
                f"The items fall into {len(sets)} sets that nobody answered across, as in booklets that "
                "share no item. They are on one scale only if the booklets were assigned at random within "
                "groups."
            )
        return found

    def notes(self) -> list[str]:
        falling = self.coefficients[0][0, :, 0] < -2 * self.errors[0, :, 0]
        names = self.test.names[falling]
        return (
            [f"Negative slopes, as in reverse-keyed items: {listing(names)}."]
            if falling.any()
            else []
        )

    @functools.cached_property
    def trait_errors(self) -> np.ndarray:
        slopes = self.fitted.model.trait_jacobian()
        return np.sqrt(np.maximum(np.einsum("gkp,gkp->gk", slopes @ self.covariance, slopes), 0))

    def trait(self) -> dict[str, Any]:
        test = self.test
        return trait_table(
            test.sample.groups.names,
            test.covariates,
            test.spread,
            self.coefficients[1],
            self.trait_errors,
        )

    def curves(
        self, values: np.ndarray | None = None, matrix: np.ndarray | None = None, **fields: Any
    ) -> LatentCurves:
        """The fitted curves, unless other ``values`` and their covariances by item replace them."""
        test, model = self.test, self.fitted.model
        values = self.coefficients[0] if values is None else values
        terms = (model.structure.scale * model.free[model.structure.place] != 0)[
            :, : values.size
        ].reshape(-1, *values.shape)
        free = terms[0, 0]
        free[:, : test.family.categories] = (
            test.responses.valid
        )  # fixed ones are listed too, with no error
        arrays = {
            "coefficients": values.swapaxes(0, 1),
            "free": free,
            "tied": ~terms[1:].any(axis=(0, 1)),
        }
        matrix = self.item_covariance(self.covariance) if matrix is None else matrix
        present, valid = (
            test.widened(mask) == 1 for mask in (test.responses.seen.T, test.responses.valid)
        )
        return LatentCurves(
            estimates=Later.of(
                {name: test.widened(array)[:, None] for name, array in arrays.items()}
            ),
            errors=Later.of({"covariance": test.widened(matrix)[:, None]}),
            present=present,
            valid=valid,
            asymptotes=test.family.asymptotes,
            covariates=test.covariates,
            spread=test.spread,
            **fields,
        )

    def observed(self, shift: np.ndarray, stretch: np.ndarray) -> Observed:
        """The answers by ranges of the EAP score, which each group's ``shift`` and ``stretch`` put on the
        final scale.
        """
        group = self.test.sample.groups.codes
        people = dataclasses.replace(
            self.test.sample, match=shift[group] + stretch[group] * self.persons[0], booklets=None
        )
        return Observed.of(Matching(people, None, self.test.kept, bins=128).cells)


def result(
    names: tuple[str, str, str],
    arguments: dict[str, Any],
    estimated: LatentFit,
    outcome: Outcome | Purification[Any],
    curves: LatentCurves,
    trait: dict[str, Any],
    warnings: Collection[str] = (),
    *,
    decision: str = "",
    **tables: dict[str, Any],
) -> LatentResult:
    """The result of a test. ``names`` are the method's, its title and its effect's; outcomes cover all items."""
    test = estimated.test
    rounds = outcome
    if not isinstance(rounds, Purification):
        rounds = Purification(test.options, test.sample.names, test.kept)
        rounds.record(outcome, None)  # type: ignore[arg-type]
    more: dict[str, Any] = {
        "matching": f"latent trait of the {test.model} model",
        "notes": estimated.notes(),
        "decision": decision,
    }
    about = conclusion.about(*names, arguments, test.sample, test.options, **more)
    parts = conclusion.parts(
        about,
        rounds.conclusion()[0] | {"n": test.sample.answers},
        rounds,
        [*estimated.warnings(), *warnings],
    )
    own, groups = estimated.coefficients[1], len(about.groups)
    stretch = trait["sd"][:groups] / np.exp(own[:, 1])
    observed = Later(
        functools.partial(estimated.observed, trait["mean"][:groups] - stretch * own[:, 0], stretch)
    )
    return LatentResult(
        *parts, curves, observed, None, estimated.fitted.loglik, {"trait": trait, **tables}
    )


def favored(
    family: ItemFamily, values: np.ndarray, valid: np.ndarray, seen: np.ndarray, trait: np.ndarray
) -> np.ndarray:
    """For each item, the group whose curve gives the most points to people of all groups."""
    theta = (trait[:, :1] + np.exp(trait[:, 1:2]) * np.array([-1.28, -0.52, 0, 0.52, 1.28])).ravel()
    points = (
        np.exp(family.log_probabilities(values, valid, theta)) @ np.arange(family.categories)
    ).mean(axis=-1)
    points = np.where(seen, points, -np.inf)
    level = np.ptp(np.where(seen, points, points.max(axis=0)), axis=0) < 1e-10
    return np.where(level, -1, points.argmax(axis=0))


def largest(values: np.ndarray) -> np.ndarray:
    """Each row's entry of the largest size."""
    return np.take_along_axis(values, np.abs(values).argmax(axis=1, keepdims=True), axis=1)[:, 0]


def intercept_effects(estimated: LatentFit, own: np.ndarray) -> Outcome:
    """The effect size and favoured group of the kept items, from a fit with these differences."""
    test, (values, trait) = estimated.test, estimated.coefficients
    gamma = ((values - values[:1]) * own)[..., test.family.steps].swapaxes(0, 1)
    favors = favored(test.family, values, test.responses.valid, test.responses.seen, trait)
    compared = test.responses.seen[0] & test.responses.seen[1:].any(axis=0)
    return {
        "effect": np.where(compared, largest(gamma.reshape(len(gamma), -1)), np.nan),
        "_favors": favors,
    }
