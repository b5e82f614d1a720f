"""What a fitted model says of each person."""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdif.core import lanes
from jaxdif.core.arrays import ArrayT
from jaxdif.core.irt.blocks import PersonBlock
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.marginal import EStepInput, Integrand
from jaxdif.core.irt.missing import directional_gradients
from jaxdif.core.lanes import Tree, stacked_zeros


class EAPEstimates(NamedTuple, Generic[ArrayT]):
    """The mean and SD of each person's trait, given their answers."""

    mean: Float[ArrayT, "blocks people"]
    sd: Float[ArrayT, "blocks people"]


class LoglikGradients(NamedTuple, Generic[ArrayT]):
    """Of each person's own log-likelihood, in the coefficients of their items and their trait."""

    items: Float[ArrayT, "blocks people slots coefficients"]
    trait: Float[ArrayT, "blocks people trait"]


def eap_kernel(family: ItemFamily, jobs: EStepInput[Array], count: Array) -> EAPEstimates[Array]:
    def of_job(job: EStepInput[Array]) -> EAPEstimates[Array]:
        integration = Integrand(family, job)
        origin, unit = family.origin_and_unit(job.trait)

        def of_block(block: PersonBlock) -> EAPEstimates[Array]:
            _, posterior = integration.posterior(block)
            mean = posterior @ job.nodes
            variance = (posterior * (job.nodes[None] - mean[:, None]) ** 2).sum(axis=1)
            explained = block.x @ job.trait[family.trait_effects]
            return EAPEstimates(origin + explained + unit * mean, unit * jnp.sqrt(variance))

        return _by_block(of_block, job)

    return lanes.each(of_job, jobs)


def gradient_kernel(
    family: ItemFamily, jobs: EStepInput[Array], count: Array
) -> LoglikGradients[Array]:
    def of_job(job: EStepInput[Array]) -> LoglikGradients[Array]:
        integration = Integrand(family, job)
        by_trait = integration.by_trait

        def of_block(block: PersonBlock) -> LoglikGradients[Array]:
            # By Fisher's identity, it is the posterior mean of the gradient at a known trait.
            _, posterior = integration.posterior(block)
            scores = integration.tables.scorer(block, posterior.dtype)(posterior)
            in_trait = (
                directional_gradients(scores, block.in_slots(by_trait.items))
                + posterior @ by_trait.nodes
            )
            return LoglikGradients(jnp.einsum("plk,km->plm", scores, integration.by_item), in_trait)

        return _by_block(of_block, job)

    return lanes.each(of_job, jobs)


def _by_block(function: Callable[[PersonBlock], Tree], job: EStepInput[Array]) -> Tree:
    """The results of all blocks, with zeros for those that are not used."""
    people = job.people

    def record(place: Array, results: Tree) -> Tree:
        found = function(PersonBlock.of(people, place))
        return jax.tree.map(lambda all_, own: all_.at[place].set(own), results, found)

    shapes = jax.eval_shape(lambda: function(PersonBlock.of(people, people.used)))
    return jax.lax.fori_loop(0, people.used, record, stacked_zeros(len(people.codes), shapes))
