"""The E step's kernels: the marginal log-likelihood of some people of a group, and derivatives.

A person's likelihood is Σ_q w_q Π_j P_j(y_j | z_q), over the quadrature nodes z with weights w
(Bock and Aitkin, 1981). The kernels work on standardised curves, in which the trait's mean and SD
have become part of the items. The chain rule then leads back to the group's own coefficients. The
derivatives are sums over people, so the results of any parts of the data add up.

`e_step` serves maximum likelihood. `opg_e_step` serves the score tests, and estimates the
information by the outer product of gradients (OPG). That is cheap and never indefinite, even far
from the optimum. But it is noisy, and far too small where an answer is rare. So within each item it
also gives Louis's (1982) information, which takes only the counts that the gradient needs anyway.
"""

from collections.abc import Callable
from typing import Generic, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core import lanes
from jaxdif.core.arrays import ArrayT
from jaxdif.core.lanes import Tree, stacked_zeros
from jaxdif.irt.e_step import blocks, missing_information
from jaxdif.irt.e_step.blocks import ByNode, ItemCurvature, ItemCurve, PersonBlock, PersonBlocks
from jaxdif.irt.e_step.missing_information import Directions, InformationSums, directional_gradients
from jaxdif.irt.model import traits
from jaxdif.irt.model.coefficients import LOG_SD, ItemFamily

Curvature = Literal["em", "exact", "probed"]
"""The kind of second derivatives that `e_step` gives.

``"exact"`` is the observed information. ``"probed"`` is that too, but between different items only
as its product with some vectors. ``"em"`` is the complete-data information, as if the trait were
known, which leaves the items independent and is far cheaper.
"""

_LEAST_LOG_POSTERIOR = {"float64": -60, "float32": -30}
"""The floor on a log posterior, below its mode. It keeps slow subnormal numbers out of products."""


class EStepInput(NamedTuple, Generic[ArrayT]):
    """Some people, with their group's coefficients.

    Attributes
    ----------
    valid, curve
        The categories and the kind of curve of each item, as in an `ItemSet`.
    nodes
        The quadrature nodes, which are equally spaced values of the standardised trait.
    tolerance
        The relative error allowed in the missing information. With 1 it is left out.
    probes
        Changes in the items' coefficients, by which to multiply the information.
    """

    people: PersonBlocks[ArrayT]
    items: Float[ArrayT, "items coefficients"]
    trait: Float[ArrayT, " trait"]
    valid: Bool[ArrayT, "items categories"]
    curve: Int[ArrayT, " items"]
    nodes: Float[ArrayT, " nodes"]
    tolerance: Float[ArrayT, ""]
    probes: Float[ArrayT, "items coefficients probes"]


class GradientAndHessian(NamedTuple, Generic[ArrayT]):
    """The derivatives of the negative log-likelihood in one group's coefficients.

    From `opg_e_step`, the three Hessians hold the outer product of gradients, which estimates them.

    Attributes
    ----------
    item_hessian
        The curvature between all pairs of items if it is exact, and otherwise within each item.
    cross_hessian, trait_hessian
        The curvature between the items and the border, and within the border. That is the trait's
        coefficients, and under ``"em"`` also the auxiliary ones of `_expansion`. Under ``"probed"``
        the further columns of ``cross_hessian`` are the products with the probes.
    """

    item_gradient: Float[ArrayT, "*groups items coefficients"]
    trait_gradient: Float[ArrayT, "*groups trait"]
    item_hessian: Float[ArrayT, "*groups_and_items coefficients coefficients"]
    cross_hessian: Float[ArrayT, "*groups items coefficients border"]
    trait_hessian: Float[ArrayT, "*groups border border"]


def posterior(
    loglik: Float[ArrayT, "people nodes"], log_weights: Float[ArrayT, " nodes"]
) -> tuple[Float[ArrayT, " people"], Float[ArrayT, "people nodes"]]:
    """Return each person's marginal log-likelihood and the posterior of their trait.

    This is Bayes's rule on the quadrature, from the log-likelihood of the answers at each node.
    It runs in NumPy or JAX.
    """
    xp = loglik.__array_namespace__()
    joint = loglik + log_weights[None]
    top = joint.max(axis=1, keepdims=True)
    scaled = xp.exp(xp.maximum(joint - top, _LEAST_LOG_POSTERIOR[joint.dtype.name]))
    total = scaled.sum(axis=1, keepdims=True)
    return (top + xp.log(total))[:, 0], scaled / total


class Integrand:
    """A group's curves and trait on the nodes, and how they follow from its coefficients.

    Attributes
    ----------
    by_item
        The derivatives of a standardised item in its own coefficients, the same for all items.
    by_trait
        The derivatives of the standardised items, and of the log weights, in the trait's.
    """

    def __init__(
        self, family: ItemFamily, job: EStepInput[Array], curvature: ItemCurvature = "expected"
    ) -> None:
        def standardised(trait: Array) -> tuple[Array, Array]:
            log_weights = traits.log_weights(trait[family.shape], job.nodes)
            return family.standardised(job.items, trait), log_weights

        items, self.log_weights = standardised(job.trait)
        self.by_item = family.standardised(jnp.eye(family.size, dtype=items.dtype), job.trait).T
        self.by_trait = Directions(*jax.jacfwd(standardised)(job.trait))
        curves = ItemCurve(items, job.valid, job.curve)
        tables = blocks.ProbabilityTables.suited_to(family, job.people)
        self.tables = tables(family, curves, job.nodes, curvature)

    def posterior(self, block: PersonBlock) -> tuple[Float[Array, " people"], ByNode]:
        """Return the `posterior` of the people in a block."""
        return posterior(self.tables.loglik(block), self.log_weights)


class _RunningSums(NamedTuple):
    """The sums of an E step so far. ``mass`` is the expected number of people at each node."""

    loglik: Float[Array, "blocks people"]
    mass: Float[Array, " nodes"]
    tally: Array
    information: InformationSums | None


def e_step(
    family: ItemFamily, curvature: Curvature, job: EStepInput[Array]
) -> tuple[Float[Array, "blocks people"], GradientAndHessian[Array]]:
    """Return each person's weighted log-likelihood, and the derivatives of minus their sum."""
    integrand = Integrand(family, job, "expected" if curvature == "em" else "observed")
    directions = _directions(family, curvature, job, integrand)

    def add_missing(
        total: InformationSums, block: PersonBlock, posterior: ByNode
    ) -> InformationSums:
        weighted_gradients = integrand.tables.gradient_map(block, missing_information.PRECISION)
        return missing_information.add_missing_information(
            total, block, posterior, weighted_gradients, directions, job.nodes, job.tolerance
        )

    empty = None if curvature == "em" else InformationSums.zeros(directions, curvature == "exact")
    totals = _add_up(job, integrand, empty, add_missing)
    missing = totals.information
    gradient, complete = integrand.tables.item_sums(totals.tally)

    # This is the complete-data information. The nodes' weights are a multinomial model.
    among_items = complete
    cross = complete @ directions.items
    square = jnp.einsum("jkd,jke->de", directions.items, cross)
    prior_mass = totals.mass.sum() * jnp.exp(integrand.log_weights)
    square += directions.nodes.T @ (prior_mass[:, None] * directions.nodes)

    if missing is not None:
        if missing.has_all_pairs:
            each = jnp.arange(len(complete))
            among_items = (-missing.items).at[each, each].add(complete)
        else:
            among_items -= missing.items
        cross -= missing.cross
        square -= missing.square

    observed = InformationSums(among_items, cross, square)
    chained = _chain_rule(integrand, gradient, totals.mass, observed)
    if curvature == "em":
        return totals.loglik, _with_expansion_prior(family, job, chained)
    return totals.loglik, _with_second_order_term(family, job, gradient, chained)


def _unstandardised(
    curvature: Float[Array, "*pairs coefficients coefficients"], by_item: Array
) -> Float[Array, "*pairs coefficients coefficients"]:
    """Return A' H A for each small matrix H and the Jacobian A, as one large product."""
    flat = curvature.reshape(-1, by_item.size)
    return (flat @ jnp.kron(by_item, by_item)).reshape(curvature.shape)


def _directions(
    family: ItemFamily, curvature: Curvature, job: EStepInput[Array], integrand: Integrand
) -> Directions:
    """Return the directions of the trait's coefficients, then the expansion's or the probes'."""
    by_trait = integrand.by_trait
    if curvature == "em":
        further = _expansion(family, job.trait, by_trait)
    else:
        further = jnp.einsum("kl,jld->jkd", integrand.by_item, job.probes)
    on_nodes = jnp.pad(by_trait.nodes, ((0, 0), (0, further.shape[-1])))
    return Directions(jnp.concatenate([by_trait.items, further], axis=-1), on_nodes)


def _add_up(
    job: EStepInput[Array],
    integrand: Integrand,
    information: InformationSums | None,
    add_information: Callable[[InformationSums, PersonBlock, ByNode], InformationSums],
) -> _RunningSums:
    """Go through the blocks of people. Each adds to the ``information``, unless that is None."""
    tables = integrand.tables

    def add_block(place: Array, totals: _RunningSums) -> _RunningSums:
        block = PersonBlock.of(job.people, place)
        loglik, posterior = integrand.posterior(block)
        mass = block.weights[:, None] * posterior
        information = totals.information
        if information is not None:
            information = add_information(information, block, posterior)
        return _RunningSums(
            loglik=totals.loglik.at[place].set(block.weights * loglik),
            mass=totals.mass + mass.sum(axis=0),
            tally=tables.add_to_tally(totals.tally, block, mass),
            information=information,
        )

    no_loglik, no_mass = jnp.zeros_like(job.people.weights), jnp.zeros_like(job.nodes)
    first = _RunningSums(no_loglik, no_mass, tables.empty_tally(), information)
    return jax.lax.fori_loop(0, job.people.used, add_block, first)


def _chain_rule(
    integrand: Integrand, gradient: Array, mass: Array, information: InformationSums
) -> GradientAndHessian[Array]:
    """Return the derivatives in the group's own coefficients, from those on the nodes' scale."""
    by_item, by_trait = integrand.by_item, integrand.by_trait
    return GradientAndHessian(
        item_gradient=gradient @ by_item,
        trait_gradient=jnp.tensordot(gradient, by_trait.items) - mass @ by_trait.nodes,
        item_hessian=_unstandardised(information.items, by_item),
        cross_hessian=jnp.einsum("kl,jkd->jld", by_item, information.cross),
        trait_hessian=information.square,
    )


def _expansion(
    family: ItemFamily, trait: Array, by_trait: Directions
) -> Float[Array, "items coefficients expansion"]:
    """Return the directions of parameter expansion, or PX-EM (Liu, Rubin and Wu, 1998).

    Plain EM keeps the people's traits fixed while it moves the items, so it takes hundreds of steps
    to shift or stretch the whole scale. Here the M step may also shift, stretch and regress the
    nodes themselves, by auxiliary coefficients that are dropped afterwards. What that costs is the
    information that known traits would have on their own distribution.
    """
    count = 2 + family.covariates
    in_sds = jnp.full(count, jnp.exp(trait[LOG_SD])).at[LOG_SD].set(1)
    return by_trait.items[..., :count] * in_sds[None, None]


def _with_expansion_prior(
    family: ItemFamily, job: EStepInput[Array], sums: GradientAndHessian[Array]
) -> GradientAndHessian[Array]:
    """Add the information of n standard normal traits: n on the mean, and 2 n on the log SD."""
    people = job.people
    is_used = jnp.arange(len(people.weights), dtype=people.used.dtype) < people.used
    weights = jnp.where(is_used[:, None], people.weights, 0)
    count = weights.sum()
    on_effects = (weights[..., None] * people.x**2).sum(axis=(0, 1))
    information = jnp.concatenate([jnp.stack([count, 2 * count]), on_effects])
    diagonal = jnp.pad(information, (family.trait_size, 0))
    return sums._replace(trait_hessian=sums.trait_hessian + jnp.diag(diagonal))


def _with_second_order_term(
    family: ItemFamily, job: EStepInput[Array], gradient: Array, sums: GradientAndHessian[Array]
) -> GradientAndHessian[Array]:
    """Add the chain rule's second term, as the standardised items are not linear in the trait."""

    def linear(items: Array, trait: Array) -> Array:
        return jnp.sum(gradient * family.standardised(items, trait))

    with_items, with_trait = jax.jacfwd(jax.grad(linear, (0, 1)), 1)(job.items, job.trait)
    size = family.trait_size  # the curvature among the probes is of no use, and is dropped
    return sums._replace(
        cross_hessian=sums.cross_hessian.at[..., :size].add(with_items),
        trait_hessian=sums.trait_hessian[:size, :size] + with_trait,
    )


def e_step_kernel(
    family: ItemFamily, curvature: Curvature, jobs: EStepInput[Array], count: Array
) -> tuple[Array, GradientAndHessian[Array]]:
    """Run `e_step` on a batch of jobs. Like every kernel, it is told the ``count`` of real ones."""
    return lanes.each(lambda job: e_step(family, curvature, job), jobs)


class OPGSums(NamedTuple, Generic[ArrayT]):
    """The `GradientAndHessian` with the outer product of gradients (OPG) as the curvature.

    Attributes
    ----------
    louis_minus_opg
        Louis's estimate of the information less the OPG, within each item.
    counts
        The expected answers at each node. With covariates there are none, and this means nothing.
    """

    sums: GradientAndHessian[ArrayT]
    louis_minus_opg: Float[ArrayT, "*groups items coefficients coefficients"]
    counts: Float[ArrayT, "*groups items categories nodes"]


def opg_e_step(
    family: ItemFamily, all_pairs: bool, job: EStepInput[Array]
) -> tuple[Float[Array, "blocks people"], OPGSums[Array]]:
    """Return each person's weighted log-likelihood, and the sums with the OPG as the information.

    The OPG is kept between ``all_pairs`` of items, or else only within each item.
    """
    integrand = Integrand(family, job, curvature="louis_minus_opg")
    tables = integrand.tables
    precision = missing_information.PRECISION
    directions = jax.tree.map(lambda array: array.astype(precision), integrand.by_trait)

    def add_opg(total: InformationSums, block: PersonBlock, posterior: ByNode) -> InformationSums:
        # By Fisher's identity, a gradient is the posterior mean of the gradient at a known trait.
        weighted = (jnp.sqrt(block.weights)[:, None] * posterior).astype(precision)
        gradients = tables.gradient_map(block, precision)(weighted)
        in_shape = weighted @ directions.nodes
        slot_directions = block.in_slots(directions.items)
        if all_pairs and not block.is_listed:
            by_slot = _as_one_product(gradients, in_shape, slot_directions)
        else:
            in_trait = directional_gradients(gradients, slot_directions) + in_shape
            by_slot = missing_information.outer_products(gradients, in_trait, block, all_pairs)
        by_slot = jax.tree.map(lambda array: array.astype(posterior.dtype), by_slot)
        return missing_information.add_to_items(total, block, by_slot)

    totals = _add_up(job, integrand, InformationSums.zeros(integrand.by_trait, all_pairs), add_opg)
    assert totals.information is not None
    gradient, louis_minus_opg = tables.item_sums(totals.tally)
    return totals.loglik, OPGSums(
        sums=_chain_rule(integrand, gradient, totals.mass, totals.information),
        louis_minus_opg=_unstandardised(louis_minus_opg, integrand.by_item),
        counts=tables.by_item(totals.tally),
    )


def _as_one_product(
    gradients: blocks.PersonGradients,
    in_shape: Float[Array, "people trait"],
    directions: Float[Array, "slots coefficients trait"],
) -> InformationSums:
    """Return the `outer_products`, with the chain rule to the trait after the sum over people."""
    people, slots, size = gradients.shape
    item_rows = slots * size
    rows = jnp.concatenate([gradients.transpose(1, 2, 0).reshape(item_rows, people), in_shape.T])
    among_rows = rows @ rows.T
    identity = jnp.eye(in_shape.shape[1], dtype=rows.dtype)
    to_trait = jnp.concatenate([directions.reshape(item_rows, -1), identity])
    with_trait = among_rows @ to_trait
    return InformationSums(
        items=among_rows[:item_rows, :item_rows].reshape(slots, size, slots, size),
        cross=with_trait[:item_rows].reshape(slots, size, -1),
        square=to_trait.T @ with_trait,
    )


def opg_kernel(
    family: ItemFamily, all_pairs: bool, jobs: EStepInput[Array], count: Array
) -> tuple[Array, OPGSums[Array]]:
    return lanes.each(lambda job: opg_e_step(family, all_pairs, job), jobs)


def without_padding(padded: OPGSums[ArrayT], items: int) -> OPGSums[ArrayT]:
    """Return all groups' sums without the items that the E step is padded with."""
    sums, louis_minus_opg, counts = padded
    has_all_pairs = sums.item_hessian.ndim == 5
    among_items = sums.item_hessian[:, :items]
    real = GradientAndHessian(
        item_gradient=sums.item_gradient[:, :items],
        trait_gradient=sums.trait_gradient,
        item_hessian=among_items[:, :, :items] if has_all_pairs else among_items,
        cross_hessian=sums.cross_hessian[:, :items],
        trait_hessian=sums.trait_hessian,
    )
    return OPGSums(real, louis_minus_opg[:, :items], counts[:, :items])


class EAPEstimates(NamedTuple, Generic[ArrayT]):
    """The posterior mean (EAP) and SD of each person's trait."""

    mean: Float[ArrayT, "blocks people"]
    sd: Float[ArrayT, "blocks people"]


class LoglikGradients(NamedTuple, Generic[ArrayT]):
    """The gradient of each person's log-likelihood in the coefficients of their items and trait."""

    items: Float[ArrayT, "blocks people slots coefficients"]
    trait: Float[ArrayT, "blocks people trait"]


def eap_kernel(family: ItemFamily, jobs: EStepInput[Array], count: Array) -> EAPEstimates[Array]:
    def run_job(job: EStepInput[Array]) -> EAPEstimates[Array]:
        integrand = Integrand(family, job)
        origin, unit = family.origin_and_unit(job.trait)

        def run_block(block: PersonBlock) -> EAPEstimates[Array]:
            _, posterior = integrand.posterior(block)
            mean = posterior @ job.nodes
            variance = (posterior * (job.nodes[None] - mean[:, None]) ** 2).sum(axis=1)
            explained = block.x @ job.trait[family.trait_effects]
            return EAPEstimates(origin + explained + unit * mean, unit * jnp.sqrt(variance))

        return _by_block(run_block, job)

    return lanes.each(run_job, jobs)


def gradient_kernel(
    family: ItemFamily, jobs: EStepInput[Array], count: Array
) -> LoglikGradients[Array]:
    def run_job(job: EStepInput[Array]) -> LoglikGradients[Array]:
        integrand = Integrand(family, job)
        by_trait = integrand.by_trait

        def run_block(block: PersonBlock) -> LoglikGradients[Array]:
            # By Fisher's identity, it is the posterior mean of the gradient at a known trait.
            _, posterior = integrand.posterior(block)
            gradients = integrand.tables.gradient_map(block, posterior.dtype)(posterior)
            through_items = directional_gradients(gradients, block.in_slots(by_trait.items))
            in_trait = through_items + posterior @ by_trait.nodes
            in_items = jnp.einsum("plk,km->plm", gradients, integrand.by_item)
            return LoglikGradients(in_items, in_trait)

        return _by_block(run_block, job)

    return lanes.each(run_job, jobs)


def _by_block(function: Callable[[PersonBlock], Tree], job: EStepInput[Array]) -> Tree:
    """Return a function's results on all blocks, with zeros for the blocks that are not used."""
    people = job.people

    def record(place: Array, results: Tree) -> Tree:
        result = function(PersonBlock.of(people, place))
        return jax.tree.map(lambda stack, array: stack.at[place].set(array), results, result)

    shapes = jax.eval_shape(lambda: function(PersonBlock.of(people, people.used)))
    return jax.lax.fori_loop(0, people.used, record, stacked_zeros(len(people.codes), shapes))
