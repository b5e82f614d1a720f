"""A sample as the latent engine sees it: the items that enter the model, and their models."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdif.aliases import Column, Frame, Label
from jaxdif.data import labels
from jaxdif.data.items import Item
from jaxdif.data.sample.loading import load_answers
from jaxdif.data.sample.sample import Sample
from jaxdif.errors import InputError, check_choice, listing
from jaxdif.irt.e_step.passes import BlockedResponses
from jaxdif.irt.model.coefficients import LOG_SD, MEAN, ItemFamily, ItemSet
from jaxdif.irt.model.description import CoefficientMask, LatentDesign, LatentModel
from jaxdif.irt.model.items import MODELS, ItemModel
from jaxdif.irt.model.responses import Answers, Responses, linked_to_first
from jaxdif.methods._shared import model_spec, rows
from jaxdif.methods._shared.model_spec import AUTO, ModelChooser, ModelSpec
from jaxdif.methods._shared.options import Options
from jaxdif.results.trait import Trait
from jaxdif.stats import status

LatentDIF = Literal["uniform", "both"]

SAME_TRAIT = (
    "It fits a model of the ability behind all answers, and compares people of equal ability"
)
"""The first words of every latent method's explanation."""
NO_SCORE = ("match", "include_tested")
"""The keywords that every latent method refuses, since it has no matching score."""
LEAST_GROUP = 10
"""The smallest group. Fewer people say next to nothing about a trait's distribution or an item."""


@dataclasses.dataclass(frozen=True)
class LatentSample:
    """A sample with the IRT model that will be fitted to it.

    Attributes
    ----------
    kept
        The items that enter the model. An axis "items" covers only these, and "all_items" all.
    models, model_notes
        Each kept item's model, and notes on how any were chosen.
    blocks
        The engine's input, in which the covariates are standardised.
    covariate_sd
        The SDs by which the covariates were divided.
    """

    sample: Sample
    options: Options
    spec: ModelSpec
    kept: Bool[np.ndarray, " all_items"]
    models: list[ItemModel]
    model_notes: list[str]
    blocks: BlockedResponses
    covariate_sd: Float[np.ndarray, " covariates"]

    @property
    def responses(self) -> Responses:
        return self.blocks.responses

    @functools.cached_property
    def model_without_dif(self) -> LatentModel:
        """The model in which all groups share all items."""
        design = LatentDesign.without_dif(self.responses)
        return LatentModel(self.responses, self.models, design, self.spec.flexible)

    @property
    def item_set(self) -> ItemSet:
        return self.model_without_dif.item_set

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
        model = self.spec.model
        if isinstance(model, str) and model != AUTO and "graded" not in self.family.curves:
            return None
        names = np.array([item_model.name for item_model in self.models], object)
        return self.expand_to_all_items(names).tolist()

    @property
    def title(self) -> str:
        return f"{self.model}, flexible trait" if self.spec.flexible else self.model

    @property
    def points(self) -> Float[np.ndarray, "items categories"]:
        """The item score of each category, or NaN past an item's last."""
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
        """The items whose effect is an odds ratio on ETS's delta scale, not a mean difference."""
        return np.array([len(item.categories) <= 2 for item in self.sample.items])

    @property
    def has_own_slope(self) -> Bool[np.ndarray, " items"]:
        return np.array([model.slope == "own" for model in self.models])

    @property
    def has_one_slope(self) -> bool:
        return not self.has_own_slope.any()

    @property
    def most_general_dif(self) -> LatentDIF:
        """The most general kind of DIF that the items' models allow."""
        return "uniform" if self.has_one_slope else "both"

    def require_slopes_of_one_kind(self, purpose: str) -> None:
        """Refuse a mix of kinds of slope, for a method that gives each group's scale its unit."""
        if len({model.slope for model in self.models}) > 1:
            raise InputError(
                f"{purpose} needs a slope for each item or one for all, but the model mixes "
                f"{self.model}. Choose models of one sort in model (--model)."
            )

    def check_size(self, differences: int, refits: int = 0) -> None:
        """Refuse a model that is too large with this many DIF parameters and refits."""
        model_spec.check_model_size(self.responses, self.models, differences, refits=refits)

    @property
    def names(self) -> np.ndarray:
        """The kept items' names."""
        return np.fromiter(self.sample.names, object)[self.kept]

    @property
    def covariates(self) -> list[Label]:
        return [] if self.sample.covariates is None else self.sample.covariates.columns.tolist()

    def check_dif(self, dif: str) -> None:
        """Refuse a kind of DIF that is unknown, or that the items' model cannot have."""
        if check_choice("dif", dif, ("uniform", "both")) == "both" and self.has_one_slope:
            with_slopes = "GPCM" if self.models[0].takes_ratings else "2PL"
            raise InputError(
                f'The {self.model} model has one slope for all items. Use dif="uniform", or the '
                f"{with_slopes}."
            )

    def model_with_dif(
        self, dif: str, free: Bool[np.ndarray, " all_items"] | None = None
    ) -> LatentModel:
        """Return the model in which each focal group has DIF parameters of this kind.

        They are for the ``free`` items (by default, all) that it and the reference answered.
        """
        self.check_dif(dif)
        seen = self.responses.seen
        intercepts = self.model_without_dif.design.intercepts.copy()
        intercepts[1 : len(seen)] = seen[1:] & seen[0]
        if free is not None:
            intercepts &= free[self.kept]
        slopes = intercepts & self.has_own_slope & (dif == "both")
        return self.model_without_dif.with_design(intercepts=intercepts, slopes=slopes)

    def observed_steps(self) -> CoefficientMask:
        """Return the coefficients for which a group gave both of the answers that they compare."""
        occurs = self.responses.counts > 0
        varies = occurs.sum(axis=2) > 1
        observed = np.repeat(varies[..., None], self.family.size, axis=2)
        observed[..., self.family.steps] = occurs[..., 1:] & occurs[..., :-1]
        return observed

    def expand_to_all_items(self, record: rows.R) -> rows.R:
        """Expand a record over the kept items to one over all items."""
        if self.kept.all():
            return record
        return rows.spread([record], [self.kept], len(self.kept))

    def expand_mask(self, mask: np.ndarray) -> np.ndarray:
        """Expand a mask over the kept items to one over all, which is False for the others."""
        return self.expand_to_all_items(mask) == 1

    def statuses(self, *problems: status.StatusMask) -> np.ndarray:
        """Return all items' statuses, from the problems of the kept ones. Later ones prevail."""
        not_given = status.NOT_GIVEN, ~self.responses.seen.all(axis=0)
        statuses = self.expand_to_all_items(status.from_problems(*problems, not_given))
        for item in np.flatnonzero(~self.kept):
            statuses[item] = _why_left_out(self.sample.items[item])
        return statuses

    def trait(
        self,
        values: Float[np.ndarray, "groups trait"],
        errors: Float[np.ndarray, "groups trait"],
        shares: Float[np.ndarray, " groups"] | None = None,
    ) -> Trait:
        """Return the trait on the user's scale, from the engine's coefficients.

        A covariate's effect is the mean over groups with these ``shares``, by default their sizes.
        """
        effects = self.family.trait_effects
        mean_effects = (self.responses.shares if shares is None else shares) @ values[:, effects]
        sd = np.exp(values[:, LOG_SD])
        no_sd = np.full(len(self.covariates), np.nan)
        return Trait(
            names=[*self.sample.groups.names, *self.covariates],
            mean=np.r_[values[:, MEAN], mean_effects / self.covariate_sd],
            sd=np.r_[sd, no_sd],
            mean_error=np.r_[errors[:, MEAN], errors[0, effects] / self.covariate_sd],
            sd_error=np.r_[sd * errors[:, LOG_SD], no_sd],
            shape=values[:, self.family.shape] if self.spec.flexible else None,
        )

    def unconnected_item_warnings(self) -> list[str]:
        """Return a warning if the items fall into sets that no person's answers connect."""
        count = len(np.unique(self.responses.components))
        if count == 1:
            return []
        return [
            f"The items fall into {count} sets that nobody answered across, as in booklets that "
            "share no item. They are on one scale only if the booklets were assigned at random "
            "within groups."
        ]

    def notes(self, slopes: np.ndarray, std_errors: np.ndarray) -> list[str]:
        """Return notes on the choice of models, and on items with clearly negative slopes."""
        falling = slopes < -2 * std_errors
        if not falling.any():
            return self.model_notes
        names = listing(self.names[falling])
        return [*self.model_notes, f"Negative slopes, as in reverse-keyed items: {names}."]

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


def load_latent_sample(
    data: Frame,
    group: Column,
    spec: ModelSpec,
    options: Options,
    *,
    covariates: Column = None,
    grouped: bool = True,
) -> LatentSample:
    """Read and check the data for a latent model. Unless ``grouped``, one group will do."""
    sample = load_answers(data, group, spec.kind, options, covariates=covariates, grouped=grouped)
    return latent_sample(sample, spec, options)


def latent_sample(
    sample: Sample,
    spec: ModelSpec,
    options: Options,
    known: Mapping[int, str] | None = None,
    choose: ModelChooser = model_spec.choose_models,
) -> LatentSample:
    """Keep the items that vary, and those whose parameters are known, which need not.

    ``known`` has the models of the latter, by position. With them EAP needs no least group size.
    ``choose`` settles the models that were left open.
    """
    known = known or {}
    is_known = np.isin(np.arange(len(sample.items)), list(known))
    if not known or sample.covariates is not None:
        _require_people(sample)
    names = [known.get(place, name) for place, name in enumerate(spec.by_item(sample))]
    model_spec.check_categories(sample, names)

    kept = _kept_items(sample, is_known)
    covariates, covariate_sd = _standardised_covariates(sample)
    blocks = BlockedResponses(_responses(sample, kept, is_known, covariates))
    names = [name for name, is_kept in zip(names, kept) if is_kept]
    is_binary = _are_binary(sample)[kept]

    provisional = [MODELS[name] for name in model_spec.provisional_models(names, is_binary)]
    model_spec.check_model_size(blocks.responses, provisional, fixed=is_known[kept])
    names, notes = choose(blocks, names, is_binary, spec)
    models = [MODELS[name] for name in names]
    return LatentSample(sample, options, spec, kept, models, notes, blocks, covariate_sd)


def _kept_items(sample: Sample, is_known: Bool[np.ndarray, " all_items"]) -> np.ndarray:
    if is_known.any() and len(sample) < LEAST_GROUP:  # they only get EAP estimates
        return is_known
    kept = is_known | [_varies(item) for item in sample.items]
    if kept.sum() < 3:
        raise InputError(
            f"A latent trait needs three or more items that vary, but there are {kept.sum()}."
        )
    return kept


def _responses(
    sample: Sample, kept: np.ndarray, is_known: np.ndarray, covariates: np.ndarray
) -> Responses:
    places = np.flatnonzero(kept).tolist()
    codes = [sample.items[place].codes for place in places]
    answers = Answers(len(sample), codes, [sample.respondents(place) for place in places])
    weights = np.ones(len(sample)) if sample.design.weights is None else sample.design.weights
    known_top = np.where(is_known, [len(item.categories) - 1 for item in sample.items], 1)[kept]
    groups = sample.groups
    return Responses(answers, groups.codes, len(groups.names), weights, covariates, known_top)


def _are_binary(sample: Sample) -> Bool[np.ndarray, " all_items"]:
    """Return which items are binary. Among ratings, only those scored 0 and 1 are."""
    has_ratings = any(len(item.categories) > 2 for item in sample.items)
    return np.array([item.is_binary or not has_ratings for item in sample.items])


def _why_left_out(item: Item) -> str:
    distinct_answers = len(labels.occurring(item.codes))
    if distinct_answers == 0:
        return status.NOT_GIVEN
    return status.CONSTANT if distinct_answers == 1 else status.SMALL_GROUP


def _varies(item: Item) -> bool:
    lowest = item.codes.view(np.uint8).min(initial=255)  # unsigned, a missing answer is not lowest
    return bool(int(item.codes.max(initial=0)) > lowest)


def _require_people(sample: Sample) -> None:
    sizes = np.array(sample.sizes)
    if sizes.min() >= LEAST_GROUP:
        return
    remedy = (
        "Merge it with another group, choose the others with focal (--focal), or leave it out "
        f"with min_group={LEAST_GROUP} (--min-group)."
    )
    if len(sizes) == 1:
        remedy = "Fewer can only be scored, on calibrated items and without covariates."
    raise InputError(
        f"Group {sample.groups.names[sizes.argmin()]!r} has {sizes.min()} people, but an IRT model "
        f"needs {LEAST_GROUP} in each group at the very least. {remedy}"
    )


def _standardised_covariates(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariates with mean 0 and SD 1, and the SDs that they had."""
    if sample.covariates is None:
        return np.zeros((len(sample), 0)), np.zeros(0)
    values = sample.covariates.to_numpy()
    sd = values.std(axis=0)
    standardised = (values - values.mean(axis=0)) / np.where(sd > 0, sd, 1)
    group_indicators = np.eye(len(sample.groups.names))[sample.groups.codes]
    predictors = np.c_[group_indicators, standardised]
    if np.linalg.matrix_rank(predictors) < predictors.shape[1]:
        raise InputError(
            "A covariate is constant, or follows from the groups and the other covariates. Leave "
            "it out."
        )
    return standardised, sd
