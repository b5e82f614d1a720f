"""A sample as the latent engine sees it."""

import dataclasses
import functools
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Label
from jaxdif.analysis import rows
from jaxdif.analysis.latent.size import check_model_size
from jaxdif.analysis.latent.wanted import AUTO, ModelSpec
from jaxdif.analysis.options import Options
from jaxdif.data import labels
from jaxdif.data.items import Item
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_choice, listing
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.mml.model import ByCoefficient, MMLModel, build_mml_model
from jaxdif.irt.model import traits
from jaxdif.irt.model.coefficients import ItemFamily, ItemSet
from jaxdif.irt.model.items import MODELS, ItemModel
from jaxdif.irt.model.responses import Responses, linked_to_first
from jaxdif.results.trait import Trait
from jaxdif.stats import status
from jaxdif.stats.status import from_troubles

LatentDIF = Literal["uniform", "both"]

SAME_TRAIT = (
    "It fits a model of the ability behind all answers, and compares people of equal ability"
)
"""How the explanations of these methods begin."""
NO_SCORE = ("match", "include_tested")
"""The keywords that every latent method refuses, since it has no matching score."""


@dataclasses.dataclass(frozen=True)
class LatentSample:
    """A sample with the model that it is for.

    Attributes
    ----------
    kept
        The items that enter the model. Arrays "over the items" here cover only these.
    models, choices
        Each kept item's model, and notes on how any were chosen.
    laid_out
        The engine's input, in which the covariates are standardised.
    covariate_sd
        The SDs that they were divided by.
    """

    sample: Sample
    options: Options
    wanted: ModelSpec
    kept: Bool[np.ndarray, " all_items"]
    models: list[ItemModel]
    choices: list[str]
    laid_out: BlockedResponses
    covariate_sd: Float[np.ndarray, " covariates"]

    @property
    def responses(self) -> Responses:
        return self.laid_out.responses

    @functools.cached_property
    def item_set(self) -> ItemSet:
        bumps = traits.BUMPS if self.wanted.flexible else 0
        return ItemSet.of(self.models, self.responses.valid, len(self.covariate_sd), bumps)

    @property
    def family(self) -> ItemFamily:
        return self.item_set.family

    @property
    def model(self) -> str:
        """The items' models in words, such as "3PL and GRM"."""
        names = {model.name for model in self.models}
        return " and ".join(name for name in MODELS if name in names)

    @property
    def model_names(self) -> list[str | None] | None:
        """Each item's model, unless the keyword and the coefficients say all there is to say."""
        model = self.wanted.model
        if isinstance(model, str) and model != AUTO and "graded" not in self.family.curves:
            return None
        names = np.array([own.name for own in self.models], object)
        return self.widened(names).tolist()

    @property
    def title(self) -> str:
        return f"{self.model}, flexible trait" if self.wanted.flexible else self.model

    @property
    def points(self) -> Float[np.ndarray, "items categories"]:
        """What each category earns; NaN past an item's last."""
        valid = self.responses.valid
        return np.where(valid, self.sample.points[self.kept, : valid.shape[1]], np.nan)

    @property
    def answers_by_group(self) -> Int[np.ndarray, "all_items groups"]:
        sample = self.sample
        group, groups = sample.groups.codes, len(sample.groups.names)
        counts = [
            np.bincount(group[sample.respondents(place)][item.codes >= 0], minlength=groups)
            for place, item in enumerate(sample.items)
        ]
        return np.array(counts)

    @property
    def has_delta(self) -> Bool[np.ndarray, " all_items"]:
        """The items whose effect is an odds ratio, and not a difference in means."""
        return np.array([len(item.categories) <= 2 for item in self.sample.items])

    @property
    def has_own_slope(self) -> Bool[np.ndarray, " items"]:
        return np.array([model.slope == "own" for model in self.models])

    @property
    def has_one_slope(self) -> bool:
        return not self.has_own_slope.any()

    @property
    def fullest_dif(self) -> LatentDIF:
        """All that can differ between groups under this model."""
        return "uniform" if self.has_one_slope else "both"

    def require_slopes_of_one_kind(self, purpose: str) -> None:
        """Where a method gives each group's scale its own unit, no item may fix that unit."""
        if len({model.slope for model in self.models}) > 1:
            raise InputError(
                f"{purpose} needs a slope for each item or one for all, but the model mixes "
                f"{self.model}. Choose models of one sort in model (--model)."
            )

    def build(
        self,
        own: ByCoefficient,
        *,
        fixed: np.ndarray | None = None,
        fixed_traits: np.ndarray | None = None,
        means: bool = True,
        sds: bool = True,
        split: bool = False,
    ) -> MMLModel:
        """The model in which these coefficients differ between groups. See `setup.build`."""
        if not means:
            own = own | self._apart_where_the_reference_is_absent(own)
        return build_mml_model(
            self.responses,
            self.models,
            flexible=self.wanted.flexible,
            own=own,
            fixed=fixed,
            fixed_traits=fixed_traits,
            means=means,
            sds=sds,
            split=split,
        )

    def _apart_where_the_reference_is_absent(self, own: ByCoefficient) -> ByCoefficient:
        """Groups that are not on one scale cannot share an item that the reference was not given.

        The first group that answered it stands in for the reference.
        """
        seen = self.responses.seen
        is_later = seen & ~seen[0] & (seen.cumsum(axis=0) > 1)
        differs = np.zeros(self.family.size, bool)
        differs[0] = own[1:, :, 0].any()
        differs[self.family.steps] = True
        return is_later[..., None] & differs

    def check_size(self, differences: int, refits: int = 0) -> None:
        check_model_size(self.responses, self.models, differences, refits=refits)

    @property
    def names(self) -> np.ndarray:
        """The kept items' names."""
        return np.fromiter(self.sample.names, object)[self.kept]

    @property
    def covariates(self) -> list[Label]:
        return [] if self.sample.covariates is None else self.sample.covariates.columns.tolist()

    def differing(
        self, dif: str, free: Bool[np.ndarray, " all_items"] | None = None
    ) -> ByCoefficient:
        """The coefficients in which a focal group may differ from the reference.

        They are those of the ``free`` items (by default, of all) that both groups answered.
        """
        if check_choice("dif", dif, ("uniform", "both")) == "both" and self.has_one_slope:
            with_slopes = "GPCM" if self.models[0].takes_ratings else "2PL"
            raise InputError(
                f'The {self.model} model has one slope for all items. Use dif="uniform", or the '
                f"{with_slopes}."
            )
        seen = self.responses.seen
        compared = seen & seen[0]
        if free is not None:
            compared &= free[self.kept]
        own = np.zeros((*seen.shape, self.family.size), bool)
        own[1:, :, 0] = self.has_own_slope & (dif == "both")
        own[1:, :, self.family.steps] = self.responses.valid[:, 1:]
        return own & compared[..., None]

    def observed_steps(self) -> ByCoefficient:
        """Whether a group gave both of the answers that a coefficient compares."""
        occurs = self.responses.counts > 0
        varies = occurs.sum(axis=2) > 1
        observed = np.repeat(varies[..., None], self.family.size, axis=2)
        observed[..., self.family.steps] = occurs[..., 1:] & occurs[..., :-1]
        return observed

    def widened(self, record: rows.R) -> rows.R:
        """A record over the kept items, as one over all."""
        if self.kept.all():
            return record
        return rows.spread([record], [self.kept], len(self.kept))

    def widened_mask(self, mask: np.ndarray) -> np.ndarray:
        """A mask over the kept items, as one over all that is False for the others."""
        return self.widened(mask) == 1

    def statuses(self, *troubles: status.Trouble) -> np.ndarray:
        """The status of all items, from the troubles of the kept ones. Later ones prevail."""
        not_given = status.NOT_GIVEN, ~self.responses.seen.all(axis=0)
        statuses = self.widened(from_troubles(*troubles, not_given))
        for item in np.flatnonzero(~self.kept):
            statuses[item] = _why_left_out(self.sample.items[item])
        return statuses

    def trait(
        self, values: Float[np.ndarray, "groups trait"], errors: Float[np.ndarray, "groups trait"]
    ) -> Trait:
        """The trait on the user's scale, from the engine's coefficients."""
        effects = self.family.trait_effects
        sd = np.exp(values[:, 1])
        no_sd = np.full(len(self.covariates), np.nan)
        return Trait(
            names=[*self.sample.groups.names, *self.covariates],
            mean=np.r_[values[:, 0], values[0, effects] / self.covariate_sd],
            sd=np.r_[sd, no_sd],
            mean_error=np.r_[errors[:, 0], errors[0, effects] / self.covariate_sd],
            sd_error=np.r_[sd * errors[:, 1], no_sd],
            shape=values[:, self.family.shape] if self.wanted.flexible else None,
        )

    def about_separate_sets(self) -> list[str]:
        count = len(np.unique(self.responses.components))
        if count == 1:
            return []
        return [
            f"The items fall into {count} sets that nobody answered across, as in booklets that "
            "share no item. They are on one scale only if the booklets were assigned at random "
            "within groups."
        ]

    def notes(self, slopes: np.ndarray, std_errors: np.ndarray) -> list[str]:
        """How the models were chosen, and which items' slopes are clearly negative."""
        falling = slopes < -2 * std_errors
        if not falling.any():
            return self.choices
        names = listing(self.names[falling])
        return [*self.choices, f"Negative slopes, as in reverse-keyed items: {names}."]

    def require_links(self, anchors: Bool[np.ndarray, " all_items"] | None = None) -> None:
        """Refuse groups that no chain of common items, or of anchors, ties to the reference."""
        common = self.responses.seen
        if anchors is not None:
            common = common & anchors[self.kept]
        tied = linked_to_first(common)
        if not tied.all():
            group = self.sample.groups.names[tied.argmin()]
            item = "item" if anchors is None else "anchor item"
            raise InputError(
                f"Group {group!r} shares no {item} with the reference group, so their traits "
                "cannot be put on one scale. The groups' booklets need common items."
            )


def _why_left_out(item: Item) -> str:
    distinct_answers = len(labels.occurring(item.codes))
    if distinct_answers == 0:
        return status.NOT_GIVEN
    return status.CONSTANT if distinct_answers == 1 else status.SMALL_GROUP
