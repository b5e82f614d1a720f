"""The distribution of the sum score, and what follows from it: pass rates and corrected scores."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdif.errors import InputError
from jaxdif.methods.impact.curves import ByNode, ExpectedScoreCurves, ItemMask

ByScore = Float[np.ndarray, " scores"]

_FINEST_STEP = 1 / 600
"""Halves, thirds, eighths and hundredths of a point are all multiples of it."""
_MOST_SCORES = 20_000
_ROUNDING = 1e-6
_LEAST_CHANCE = 1e-300
"""A floor on a score's probability. It keeps the ranks apart where extreme scores underflow."""


class PassRates(NamedTuple):
    """A focal group's pass rate, as it is and as it would be without DIF.

    ``sensitivity`` is the derivative of their difference in the expected-score gap at each node.
    """

    actual: float
    fair: float
    sensitivity: ByNode


class ScoreTable(NamedTuple):
    """The sum scores, each with its corrected score and the trait's posterior mean and SD."""

    sum_score: ByScore
    corrected: ByScore
    eap: ByScore
    std_error: ByScore


@dataclasses.dataclass(frozen=True)
class SumScores:
    """The sum score on one group's test."""

    curves: ExpectedScoreCurves
    group: int

    @functools.cached_property
    def _lattice(self) -> tuple[Int[np.ndarray, "given categories"], float]:
        """Each category's steps above its item's lowest, and the points of one step."""
        above_lowest = np.nan_to_num(self._points - np.nanmin(self._points, axis=1, keepdims=True))
        finest = np.rint(above_lowest / _FINEST_STEP).astype(int)
        common = int(np.gcd.reduce(finest.ravel()))
        is_exact = np.abs(finest * _FINEST_STEP - above_lowest).max() < _ROUNDING
        if not is_exact or finest.max(axis=1).sum() > _MOST_SCORES * common:
            raise InputError(
                "The items' points give too many distinct sum scores to list. Turn them into "
                "whole numbers with recode (--recode)."
            )
        return finest // common, common * _FINEST_STEP

    @property
    def _points(self) -> Float[np.ndarray, "given categories"]:
        return self.curves.points[self.curves.given[self.group]]

    @functools.cached_property
    def values(self) -> ByScore:
        steps, step = self._lattice
        lowest = self.curves.constant + np.nanmin(self._points, axis=1).sum()
        return np.round(lowest + step * np.arange(steps.max(axis=1).sum() + 1), 9)

    def given_trait(self, items: np.ndarray, theta: ByNode) -> Float[np.ndarray, "scores nodes"]:
        """Return P(sum score | trait), by Lord and Wingersky's (1984) recursion over the items."""
        chances = self.curves.chances(items, theta)[self.curves.given[self.group]]
        distribution = np.ones((1, len(theta)))
        for steps, item_chances in zip(self._lattice[0], chances):
            longer = np.zeros((len(distribution) + steps.max(), len(theta)))
            for step, chance in zip(steps, item_chances.T):
                longer[step : step + len(distribution)] += distribution * chance
            distribution = longer
        return distribution

    def pass_rates(self, passing: float) -> PassRates:
        """Return the shares of the group with a sum score of ``passing`` or more."""
        curves, group = self.curves, self.group
        passes = self.values >= passing - _ROUNDING
        if passes.all() or not passes.any():
            raise InputError(
                f"passing (--passing) is the lowest sum score that passes. It must be above "
                f"{self.values[0]:g} and at most {self.values[-1]:g}, not {passing:g}."
            )
        actual, fair = (
            self.given_trait(items, curves.theta(group))
            for items in (curves.items[group], curves.fair_items)
        )
        # One more expected point carries over the mark those who are next to it.
        first = int(passes.argmax())
        at_the_mark = (actual + fair)[first - 1 : first + 1].sum(axis=0) / (4 * self._lattice[1])
        density = curves.density(group)
        return PassRates(passes @ actual @ density, passes @ fair @ density, at_the_mark * density)

    def corrected(self, has_dif: ItemMask) -> ByScore:
        """Return the sum scores, corrected by observed-score equating (Kolen and Brennan, 2014).

        A score is replaced by the one of equal rank in the same group, had the items been fair.
        """
        curves, group = self.curves, self.group
        actual, fair = (
            self.given_trait(items, curves.theta(group)) @ curves.density(group) + _LEAST_CHANCE
            for items in (curves.corrected_items(group, has_dif), curves.fair_items)
        )
        # Ranks near 1 have lost their digits, so the upper half is counted from the top.
        top = len(actual) - 1
        from_top = top - _of_equal_rank(actual[::-1], fair[::-1])[::-1]
        place = np.where(np.cumsum(actual) < 0.5, _of_equal_rank(actual, fair), from_top)
        return np.round(np.interp(place, np.arange(top + 1), self.values), 9)

    def table(self, has_dif: ItemMask) -> ScoreTable:
        """Return the score table, corrected for the items that have DIF."""
        theta, prior = self.curves.common_prior
        items = self.curves.corrected_items(self.group, has_dif)
        joint = self.given_trait(items, theta) * prior
        occurs = joint.sum(axis=1) > 0
        posterior = joint[occurs] / joint[occurs].sum(axis=1, keepdims=True)
        return ScoreTable(
            self.values[occurs],
            self.corrected(has_dif)[occurs],
            *sum_score_moments(posterior, theta),
        )


def sum_score_moments(
    posterior: Float[np.ndarray, "rows nodes"], theta: ByNode
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """Return the mean and the SD of the trait under each row's posterior."""
    mean = posterior @ theta
    return mean, np.sqrt((posterior * (theta - mean[:, None]) ** 2).sum(axis=1))


def _of_equal_rank(actual: ByScore, target: ByScore) -> ByScore:
    """Return each score's equipercentile place in ``target``. A score spans ± half a step."""
    rank = np.cumsum(actual) - actual / 2
    edges = np.arange(len(target) + 1) - 0.5
    return np.interp(rank, np.r_[0, np.cumsum(target)], edges)
