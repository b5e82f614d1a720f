"""The result of linking."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jaxdif.data import labels
from jaxdif.errors import InputError, between
from jaxdif.results import text
from jaxdif.results.about import About
from jaxdif.results.base import Result


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LinkResult(Result):
    """Linked means and SDs.

    The ``linking_error`` comes from the choice of items, the ``standard_error`` from the choice of people, and
    the ``total_error`` from both.
    """

    _about: About
    _arrays: dict[str, Any]
    _parameters: dict[str, Any]

    @property
    def _trend(self) -> bool:
        return self._about.method == "link_trend"

    def _rows(
        self, target: int, estimate: Any, gradient: np.ndarray, index: pd.Index
    ) -> pd.DataFrame:
        linking, sampling, uncorrected = (
            np.sqrt(
                np.maximum(
                    np.einsum("ra,ab,rb->r", gradient, self._arrays[name][target], gradient), 0
                )
            )
            for name in ("linking", "sampling", "uncorrected")
        )
        errors = {
            "linking_error": linking,
            "standard_error": sampling,
            "total_error": np.hypot(linking, sampling),
        }
        return pd.DataFrame(
            {"estimate": estimate, **errors, "linking_error_uncorrected": uncorrected}, index
        )

    def _by_group(
        self, rows: Callable[[int], pd.DataFrame], group: Any, targets: list[Any]
    ) -> pd.DataFrame:
        if group is not None or len(targets) == 1:
            return rows(0 if group is None else labels.position("group", group, targets))
        return pd.concat([rows(t) for t in range(len(targets))], keys=targets, names=["group"])

    def _moments(self, target: int) -> pd.DataFrame:
        return self._rows(
            target,
            self._arrays["estimate"][target],
            np.eye(2),
            pd.Index(["mean", "sd"], name="parameter"),
        )

    def tidy(self, group: Any = None) -> pd.DataFrame:
        """The ``mean`` and ``sd`` with their errors. With several groups or waves, those are the outer index.

        For a trend it is the change, unless ``group`` is "national1", "national2" or "international2".
        """
        return self._by_group(
            self._moments,
            "trend" if self._trend and group is None else group,
            self._arrays["targets"],
        )

    def derive(
        self, function: Callable[[float, float], float], group: Any = None, *, name: str = "value"
    ) -> pd.DataFrame:
        """Any smooth ``function(mean, sd)``, with its errors by the delta method."""

        def row(target: int) -> pd.DataFrame:
            point, step = self._arrays["estimate"][target], 1e-5
            gradient = [
                (float(function(*point + h)) - float(function(*point - h))) / (2 * step)
                for h in step * np.eye(2)
            ]
            return self._rows(
                target,
                float(function(*point)),
                np.array([gradient]),
                pd.Index([name], name="parameter"),
            )

        return self._by_group(row, group, self._about.groups[1:])

    def proportion(
        self, low: float = -np.inf, high: float = np.inf, group: Any = None
    ) -> pd.DataFrame:
        """The share of a normal trait between two points of the reference scale."""
        if not (
            isinstance(low, numbers.Real)
            and isinstance(high, numbers.Real)
            and float(low) < float(high)
        ):
            raise InputError(f"low must be below high, not {low!r} and {high!r}.")
        return self.derive(
            lambda m, sd: special.ndtr((high - m) / sd) - special.ndtr((low - m) / sd),
            group,
            name="proportion",
        )

    def percentile(self, p: float, group: Any = None) -> pd.DataFrame:
        """The point of the reference scale below which a share ``p`` of a normal trait lies."""
        z = special.ndtri(between("p", p, 0, 1))
        return self.derive(lambda mean, sd: mean + z * sd, group, name="percentile")

    def parameters(self) -> pd.DataFrame:
        """Every group's ``a`` and ``b`` on the reference scale, and their drift from the scale they were linked to."""
        return pd.DataFrame(self._parameters).set_index(["group", "item"])

    def components(self) -> pd.DataFrame:
        """For a trend: the variances of country ``dif``, of international ``drift``, and of their ``interaction``."""
        if not self._trend:
            raise InputError("components() is available for link_trend only.")
        matrices = self._arrays["components"]
        columns = {
            "variance_log_a": matrices[:, 0, 0],
            "variance_b": matrices[:, 1, 1],
            "covariance": matrices[:, 0, 1],
        }
        return pd.DataFrame(columns, pd.Index(["dif", "drift", "interaction"], name="component"))

    def _page(self) -> text.Page:
        targets = self._arrays["targets"]
        table = pd.concat([self._moments(t) for t in range(len(targets))]).iloc[:, :4]
        columns = {
            "group": [text.printable(name) for name in targets for _ in range(2)],
            "parameter": [*table.index],
        }
        columns |= {
            name.replace("_", " "): [text.number(v, 4) for v in values]
            for name, values in table.items()
        }
        facts = [
            ("Reference", f"{text.printable(self.reference)} (mean 0, SD 1)"),
            ("Items", self._about.matching),
        ]
        return text.Page(self._about.title, facts, columns, self._about.notes)
