"""People's answers in blocks, and the sums over a block that the marginal likelihood needs.

A person has a few slots, each with an answer to one item. If the people of a block have the same
items in their slots, as in one booklet, the sums are matrix products. If each has their own, as in
an adaptive test, they are gathers and scatters. Either way the slots set the cost, not the items.
"""

import abc
import math
from collections.abc import Callable
from typing import Generic, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

from jaxdif.core.arrays import ArrayT
from jaxdif.irt.model.coefficients import ItemFamily

ByNode = Float[Array, "people nodes"]
PersonGradients = Float[Array, "people slots coefficients"]
ItemCurvature = Literal["observed", "expected", "louis_minus_opg"]
"""The kind of an item's curvature at a known trait: the second derivative; its expectation, which
is never negative and so safer far from the optimum; or that less the answers' squared gradients.
"""
_IN_BOUNDS = "promise_in_bounds"
_SLOTS_AT_ONCE = 8


class PersonBlocks(NamedTuple, Generic[ArrayT]):
    """Some people of one group, in blocks.

    Attributes
    ----------
    codes
        The category in each slot, or -1 if it is empty.
    weights
        The sampling weights, which are 0 for padding.
    items
        The item in each slot: of each block, of each person, or None if the slots are all items.
    used
        The number of real blocks. One compiled program serves any number up to their length.
    """

    codes: Int[ArrayT, "blocks people slots"]
    weights: Float[ArrayT, "blocks people"]
    x: Float[ArrayT, "blocks people covariates"]
    items: Int[ArrayT, "blocks *people slots"] | None
    used: Int[ArrayT, ""]


class PersonBlock(NamedTuple):
    """One block of `PersonBlocks`."""

    codes: Int[Array, "people slots"]
    weights: Float[Array, " people"]
    x: Float[Array, "people covariates"]
    items: Int[Array, "*people slots"] | None

    @classmethod
    def of(cls, people: PersonBlocks[Array], place: Array) -> "PersonBlock":
        items = None if people.items is None else people.items[place]
        return cls(people.codes[place], people.weights[place], people.x[place], items)

    @property
    def is_listed(self) -> bool:
        """True if each person has their own items, as in an adaptive test."""
        return self.items is not None and self.items.ndim == 2

    def in_slots(self, by_item: Float[Array, "items ..."]) -> Float[Array, "*slots_and_more"]:
        return by_item if self.items is None else by_item.at[self.items].get(mode=_IN_BOUNDS)

    def add_to_items(
        self, total: Float[Array, "items ..."], by_slot: Float[Array, "*slots_and_more"]
    ) -> Float[Array, "items ..."]:
        if self.items is None:
            return total + by_slot
        return total.at[self.items].add(by_slot, mode=_IN_BOUNDS)

    def answers(self, categories: int) -> Float[Array, "people slots categories"]:
        """Return 1 for the category that was chosen, and 0 for the others."""
        chosen = self.codes[..., None] == jnp.arange(categories, dtype=self.codes.dtype)[None, None]
        return chosen.astype(self.weights.dtype)


class ItemCurve(NamedTuple):
    """One item on the nodes, or with a leading axis all items."""

    coefficients: Float[Array, "*items coefficients"]
    valid: Bool[Array, "*items categories"]
    curve: Int[Array, "*items"]


class ItemDerivatives(NamedTuple):
    """Each item's derivatives of the negative expected complete-data log-likelihood."""

    gradient: Float[Array, "*items coefficients"]
    curvature: Float[Array, "*items coefficients coefficients"]


class ProbabilityTables(abc.ABC):
    """The items' log-probabilities at the nodes, and the sums that a block takes from them.

    ``curvature`` says what the `ItemDerivatives` hold beside the gradient.
    """

    def __init__(
        self, family: ItemFamily, items: ItemCurve, nodes: Array, curvature: ItemCurvature
    ) -> None:
        self.family = family
        self.items = items
        self.nodes = nodes
        self.curvature = curvature

    @staticmethod
    def suited_to(family: ItemFamily, people: PersonBlocks[Array]) -> "type[ProbabilityTables]":
        if family.covariates:
            return _PersonalTables
        is_listed = people.items is not None and people.items.ndim == 3
        return _ListedTables if is_listed else _DenseTables

    def _logs(self, item: ItemCurve, x: Array | None = None) -> Float[Array, "categories nodes"]:
        coefficients, valid, curve = item
        return self.family.log_probabilities(coefficients, valid, self.nodes, x, curve).T

    def _jacobian(
        self, item: ItemCurve, x: Array | None = None
    ) -> Float[Array, "categories coefficients nodes"]:
        jacobian = jax.jacfwd(lambda values: self._logs(item._replace(coefficients=values), x))
        return jacobian(item.coefficients).swapaxes(1, 2)

    def _item_sums(
        self, item: ItemCurve, counts: Float[Array, "categories nodes"], x: Array | None = None
    ) -> ItemDerivatives:
        def loss(values: Array) -> Array:
            return -jnp.sum(counts * self._logs(item._replace(coefficients=values), x))

        def gradient_and_a_copy(values: Array) -> tuple[Array, Array]:
            gradient = jax.grad(loss)(values)
            return gradient, gradient

        if self.curvature == "observed":
            curvature, gradient = jax.jacfwd(gradient_and_a_copy, has_aux=True)(item.coefficients)
            return ItemDerivatives(gradient, curvature)
        jacobian = self._jacobian(item, x)
        expected = counts.sum(axis=0, keepdims=True) * jnp.exp(self._logs(item, x))
        if self.curvature == "louis_minus_opg":
            expected -= counts
        products = expected[:, None, None] * jacobian[:, :, None] * jacobian[:, None]
        gradient = -(counts[:, None] * jacobian).sum(axis=(0, 2))
        return ItemDerivatives(gradient, products.sum(axis=(0, 3)))

    @abc.abstractmethod
    def loglik(self, block: PersonBlock) -> ByNode:
        """Return the log-likelihood of each person's answers at each quadrature node."""

    @abc.abstractmethod
    def gradient_map(
        self, block: PersonBlock, dtype: DTypeLike
    ) -> Callable[[ByNode], PersonGradients]:
        """Return the map from weights on the nodes to weighted sums of `loglik`'s gradients."""

    @abc.abstractmethod
    def empty_tally(self) -> Array: ...

    @abc.abstractmethod
    def add_to_tally(self, tally: Array, block: PersonBlock, mass: ByNode) -> Array:
        """Return the tally with these people added, who are spread over the nodes by ``mass``."""

    def by_item(self, tally: Array) -> Float[Array, "items ..."]:
        return tally

    @abc.abstractmethod
    def item_sums(self, tally: Array) -> ItemDerivatives: ...


class _SharedTables(ProbabilityTables):
    """Tables that serve everyone, without covariates. The tally is EM's expected counts by node."""

    def __init__(
        self, family: ItemFamily, items: ItemCurve, nodes: Array, curvature: ItemCurvature
    ) -> None:
        super().__init__(family, items, nodes, curvature)
        self.logs: Float[Array, "items categories nodes"] = jax.vmap(self._logs)(items)
        self.jacobian = jax.vmap(self._jacobian)(items)

    def empty_tally(self) -> Array:
        return jnp.zeros_like(self.logs)

    def item_sums(self, tally: Array) -> ItemDerivatives:
        return jax.vmap(self._item_sums)(self.items, self.by_item(tally))


class _DenseTables(_SharedTables):
    """Tables for blocks whose people have the same items, so that sums are matrix products."""

    def loglik(self, block: PersonBlock) -> ByNode:
        answers = block.answers(self.family.categories).reshape(len(block.codes), -1)
        return answers @ block.in_slots(self.logs).reshape(-1, len(self.nodes))

    def gradient_map(
        self, block: PersonBlock, dtype: DTypeLike
    ) -> Callable[[ByNode], PersonGradients]:
        people, slots = block.codes.shape
        by_category = block.in_slots(self.jacobian.astype(dtype)).swapaxes(0, 1)
        by_category = by_category.reshape(-1, len(self.nodes))

        # With the people on the last axis, choosing among the categories runs on whole vectors.
        def gradients(weights: ByNode) -> PersonGradients:
            if_chosen = (by_category @ weights.T).reshape(-1, slots, self.family.size, people)
            chosen = jnp.zeros_like(if_chosen[0])
            for category in range(self.family.categories):
                is_chosen = block.codes.T[:, None] == category
                chosen = jnp.where(is_chosen, if_chosen[category], chosen)
            return chosen.transpose(2, 0, 1)

        return gradients

    def add_to_tally(self, tally: Array, block: PersonBlock, mass: ByNode) -> Array:
        # The answers are laid out transposed from the start, which makes a faster product.
        categories = jnp.arange(self.family.categories, dtype=block.codes.dtype)
        chosen = block.codes.T[:, None] == categories[None, :, None]
        counts = chosen.astype(mass.dtype).reshape(-1, len(mass)) @ mass
        return block.add_to_items(tally, counts.reshape(-1, *tally.shape[1:]))


class _ListedTables(_SharedTables):
    """Tables for people who each have their own items. An answer picks a row of the tables."""

    def _rows(self, block: PersonBlock) -> Int[Array, "people slots"]:
        """Return each answer's row of the tables. An empty slot picks a row past the last."""
        assert block.items is not None
        items, categories, _ = self.logs.shape
        rows = block.items * categories + block.codes.astype(block.items.dtype)
        return jnp.where(block.codes >= 0, rows, items * categories)

    @staticmethod
    def _by_row(table: Float[Array, "items categories ..."]) -> Float[Array, "rows ..."]:
        rows = table.reshape(-1, *table.shape[2:])
        return jnp.concatenate([rows, jnp.zeros_like(rows[:1])])

    def __init__(
        self, family: ItemFamily, items: ItemCurve, nodes: Array, curvature: ItemCurvature
    ) -> None:
        super().__init__(family, items, nodes, curvature)
        self.log_rows = self._by_row(self.logs)
        self.jacobian_rows = self._by_row(self.jacobian)

    def loglik(self, block: PersonBlock) -> ByNode:
        rows = self._rows(block)
        by_chunk = rows.T.reshape(-1, math.gcd(rows.shape[1], _SLOTS_AT_ONCE), len(rows))

        # XLA fuses a written-out sum with its gathers, which is four times as fast as a reduction.
        def add_slots(chunk: Array, total: ByNode) -> ByNode:
            for slot in range(by_chunk.shape[1]):
                total += self.log_rows.at[by_chunk[chunk, slot]].get(mode=_IN_BOUNDS)
            return total

        zeros = jnp.zeros((len(rows), len(self.nodes)), self.nodes.dtype)
        return jax.lax.fori_loop(0, len(by_chunk), add_slots, zeros)

    def gradient_map(
        self, block: PersonBlock, dtype: DTypeLike
    ) -> Callable[[ByNode], PersonGradients]:
        table = self.jacobian_rows.astype(dtype)
        return _gradient_map(table.at[self._rows(block)].get(mode=_IN_BOUNDS))

    def empty_tally(self) -> Array:
        return jnp.zeros_like(self.log_rows)

    def add_to_tally(self, tally: Array, block: PersonBlock, mass: ByNode) -> Array:
        by_slot = self._rows(block).T

        # A slot at a time, so that the people's mass need not be copied for each.
        def add_slot(slot: Array, tally: Array) -> Array:
            return tally.at[by_slot[slot]].add(mass, mode=_IN_BOUNDS)

        return jax.lax.fori_loop(0, len(by_slot), add_slot, tally)

    def by_item(self, tally: Array) -> Float[Array, "items ..."]:
        return tally[:-1].reshape(self.logs.shape)


def _gradient_map(
    jacobian: Float[Array, "people slots coefficients nodes"],
) -> Callable[[ByNode], PersonGradients]:
    return lambda weights: jnp.einsum("plkq,pq->plk", jacobian, weights)


class _PersonalTables(ProbabilityTables):
    """Tables for each person, as covariates move the curves. The tally is of `ItemDerivatives`."""

    def _map_slots(
        self, function: Callable[..., Array], block: PersonBlock, mass: ByNode | None = None
    ) -> Array:
        """Apply ``function(item, counts, x)`` to each answer, with counts by category and node."""
        items = jax.tree.map(block.in_slots, self.items)
        counts = block.answers(self.family.categories)[..., None]
        if mass is not None:
            counts *= mass[:, None, None]
        per_person = jax.vmap(function, (0, 0, None))
        return jax.vmap(per_person, (0 if block.is_listed else None, 0, 0))(items, counts, block.x)

    def loglik(self, block: PersonBlock) -> ByNode:
        def per_answer(item: ItemCurve, chosen: Array, x: Array) -> Array:
            return (chosen * self._logs(item, x)).sum(axis=0)

        return self._map_slots(per_answer, block).sum(axis=1)

    def gradient_map(
        self, block: PersonBlock, dtype: DTypeLike
    ) -> Callable[[ByNode], PersonGradients]:
        def per_answer(item: ItemCurve, chosen: Array, x: Array) -> Array:
            return (chosen[:, None] * self._jacobian(item, x)).sum(axis=0)

        return _gradient_map(self._map_slots(per_answer, block).astype(dtype))

    def empty_tally(self) -> Array:
        """Return zeros, with a first column for the gradient and the others for the curvature."""
        items, size = self.items.coefficients.shape
        return jnp.zeros((items, size, 1 + size), self.nodes.dtype)

    def add_to_tally(self, tally: Array, block: PersonBlock, mass: ByNode) -> Array:
        def per_answer(item: ItemCurve, counts: Array, x: Array) -> Array:
            return jnp.column_stack(self._item_sums(item, counts, x))

        sums = self._map_slots(per_answer, block, mass)
        return block.add_to_items(tally, sums if block.is_listed else sums.sum(axis=0))

    def item_sums(self, tally: Array) -> ItemDerivatives:
        return ItemDerivatives(tally[..., 0], tally[..., 1:])
