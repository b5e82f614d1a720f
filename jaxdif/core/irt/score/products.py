"""One pass over some people, for the score and the cross-product of the people's own scores.

The cross-product estimates the information. It is cheap and never indefinite, even far from the
optimum. But it is noisy, and far too small where an answer is rare. So within each item the pass
also gives Louis's estimate, which takes only the counts that the score needs anyway.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdif.core import lanes
from jaxdif.core.arrays import ArrayT
from jaxdif.core.irt import missing
from jaxdif.core.irt.blocks import PersonBlock, PersonGradients
from jaxdif.core.irt.curves import ItemFamily
from jaxdif.core.irt.marginal import EStepInput, GradientAndHessian, Integrand, in_own_coefficients
from jaxdif.core.irt.missing import InformationSums, add_to_items, directional_gradients


class OPGSums(NamedTuple, Generic[ArrayT]):
    """The `GradientAndHessian` with the cross-product as their curvature.

    Attributes
    ----------
    shortfall
        Within each item, Louis's estimate of the information less the cross-product.
    counts
        The expected answers at each node. With covariates there are none, and this means nothing.
    """

    sums: GradientAndHessian[ArrayT]
    shortfall: Float[ArrayT, "*groups items coefficients coefficients"]
    counts: Float[ArrayT, "*groups items categories nodes"]


class _OPGRunningSums(NamedTuple):
    loglik: Float[Array, "blocks people"]
    mass: Float[Array, " nodes"]
    tally: Array
    products: InformationSums


def opg_e_step(
    family: ItemFamily, all_pairs: bool, job: EStepInput[Array]
) -> tuple[Float[Array, "blocks people"], OPGSums[Array]]:
    """Each person's weighted log-likelihood, and the sums: of ``all_pairs``, or by item."""
    integration = Integrand(family, job, curvature="shortfall")
    totals = _add_up_opg(integration, all_pairs, job)
    gradient, shortfall = integration.tables.item_sums(totals.tally)
    by_item, by_trait = integration.by_item, integration.by_trait
    sums = GradientAndHessian(
        item_gradient=gradient @ by_item,
        trait_gradient=jnp.tensordot(gradient, by_trait.items) - totals.mass @ by_trait.nodes,
        among_items=in_own_coefficients(totals.products.items, by_item),
        cross=jnp.einsum("kl,jkd->jld", by_item, totals.products.cross),
        among_borders=totals.products.square,
    )
    return totals.loglik, OPGSums(
        sums, in_own_coefficients(shortfall, by_item), integration.tables.by_item(totals.tally)
    )


def _add_up_opg(integration: Integrand, all_pairs: bool, job: EStepInput[Array]) -> _OPGRunningSums:
    tables = integration.tables
    directions = jax.tree.map(lambda a: a.astype(missing.PRECISION), integration.by_trait)

    def add_block(place: Array, totals: _OPGRunningSums) -> _OPGRunningSums:
        block = PersonBlock.of(job.people, place)
        loglik, posterior = integration.posterior(block)
        mass = block.weights[:, None] * posterior

        # By Fisher's identity, a score is the posterior mean of the score at a known trait.
        weighted = (jnp.sqrt(block.weights)[:, None] * posterior).astype(missing.PRECISION)
        scores = tables.scorer(block, missing.PRECISION)(weighted)
        of_shape = weighted @ directions.nodes
        slot_directions = block.in_slots(directions.items)
        if all_pairs and not block.is_listed:
            by_slot = _as_one_product(scores, of_shape, slot_directions)
        else:
            of_trait = directional_gradients(scores, slot_directions) + of_shape
            by_slot = missing.outer_products(scores, of_trait, block.is_listed, all_pairs)
        by_slot = jax.tree.map(lambda a: a.astype(mass.dtype), by_slot)
        return _OPGRunningSums(
            loglik=totals.loglik.at[place].set(block.weights * loglik),
            mass=totals.mass + mass.sum(axis=0),
            tally=tables.tallied(totals.tally, block, mass),
            products=add_to_items(totals.products, block, by_slot),
        )

    first = _OPGRunningSums(
        loglik=jnp.zeros_like(job.people.weights),
        mass=jnp.zeros_like(job.nodes),
        tally=tables.empty_tally(),
        products=InformationSums.zeros(integration.by_trait, all_pairs),
    )
    return jax.lax.fori_loop(0, job.people.used, add_block, first)


def _as_one_product(
    scores: PersonGradients,
    of_shape: Float[Array, "people trait"],
    directions: Float[Array, "slots coefficients trait"],
) -> InformationSums:
    """`missing.outer_products`, with the chain rule to the trait after the sum over people."""
    people, slots, size = scores.shape
    own = slots * size
    rows = jnp.concatenate([scores.transpose(1, 2, 0).reshape(own, people), of_shape.T])
    among_rows = rows @ rows.T
    identity = jnp.eye(of_shape.shape[1], dtype=rows.dtype)
    to_trait = jnp.concatenate([directions.reshape(own, -1), identity])
    with_trait = among_rows @ to_trait
    return InformationSums(
        items=among_rows[:own, :own].reshape(slots, size, slots, size),
        cross=with_trait[:own].reshape(slots, size, -1),
        square=to_trait.T @ with_trait,
    )


def opg_kernel(
    family: ItemFamily, all_pairs: bool, jobs: EStepInput[Array], count: Array
) -> tuple[Array, OPGSums[Array]]:
    return lanes.each(lambda job: opg_e_step(family, all_pairs, job), jobs)


def without_padding(of_groups: OPGSums[ArrayT], items: int) -> OPGSums[ArrayT]:
    """All groups' sums, without the items that a pass is padded with."""
    sums, shortfall, counts = of_groups
    has_all_pairs = sums.among_items.ndim == 5
    among_items = sums.among_items[:, :items]
    real = GradientAndHessian(
        item_gradient=sums.item_gradient[:, :items],
        trait_gradient=sums.trait_gradient,
        among_items=among_items[:, :, :items] if has_all_pairs else among_items,
        cross=sums.cross[:, :items],
        among_borders=sums.among_borders,
    )
    return OPGSums(real, shortfall[:, :items], counts[:, :items])
