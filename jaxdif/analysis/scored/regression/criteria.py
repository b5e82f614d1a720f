"""What flags an ordinal item: one test, any of three, or the size of an effect."""

import dataclasses
from typing import Literal, get_args

import numpy as np

from jaxdif.data.frames import asks_for_theta
from jaxdif.errors import InputError, check_between, check_choice
from jaxdif.methods._shared.item_tests import ItemTests
from jaxdif.methods._shared.options import Options
from jaxdif.results import summary

CriterionName = Literal["test", "any_test", "r2_change", "slope_change"]
Threshold = float | Literal["simulated"] | None

COMPARISONS = ("uniform", "nonuniform", "both")
P_VALUES = [f"p_value_{dif}" for dif in COMPARISONS]
MEASURES = [*P_VALUES, *(f"r2_change_{dif}" for dif in COMPARISONS), "slope_change"]
"""The columns by which an item can be flagged."""

_USUAL_THRESHOLDS = {"r2_change": 0.02, "slope_change": 0.1}
"""Those of Choi, Gibbons and Crane (2011)."""
_KINDS = {"uniform": "uniform", "nonuniform": "nonuniform", "both": "both kinds of"}


def measure_direction(measure: str) -> int:
    """1 for a measure that rises with the DIF, and -1 for one that falls."""
    return -1 if measure in P_VALUES else 1


@dataclasses.dataclass(frozen=True)
class Criterion:
    """The keywords of `jaxdif.ordinal`. ``size`` is the fixed threshold of an effect, if any."""

    name: str
    dif: str
    size: float | None = None
    is_simulated: bool = False

    @classmethod
    def of(
        cls, name: str, threshold: Threshold, dif: str, test: str, options: Options
    ) -> "Criterion":
        check_choice("criterion", name, get_args(CriterionName))
        is_effect = name in _USUAL_THRESHOLDS
        is_simulated = isinstance(threshold, str)
        if test == "wald" and not is_effect and (is_simulated or name == "any_test"):
            raise InputError(
                "The nested tests and their simulated thresholds are likelihood ratio tests. Use "
                'test="lr".'
            )
        if isinstance(threshold, str):
            check_choice("threshold", threshold, ("simulated",))
            _require_a_model(options)
            return cls(name, dif, is_simulated=True)
        if not is_effect:
            if threshold is not None:
                raise InputError(
                    f"criterion={name!r} flags by p-values, so set its level with alpha (--alpha). "
                    'A number in threshold is for criterion="r2_change" or "slope_change".'
                )
            return cls(name, dif)

        if options.adjust != "none":
            raise InputError(
                f"criterion={name!r} flags by a fixed size, so there is nothing to adjust. Leave "
                "adjust out."
            )
        size = _USUAL_THRESHOLDS[name] if threshold is None else threshold
        return cls(name, dif, check_between("threshold", size, 0, 1))

    @property
    def deciding(self) -> list[str]:
        """The columns that can flag an item."""
        by_name = {
            "test": [f"p_value_{self.dif}"],
            "any_test": P_VALUES,
            "r2_change": [f"r2_change_{self.dif}"],
            "slope_change": ["slope_change"],
        }
        return by_name[self.name]

    def applied(self, tests: ItemTests, df: dict[str, np.ndarray]) -> ItemTests:
        """The tests, as this criterion reads them. ``df`` is that of each comparison."""
        columns = tests.columns
        if self.size is not None:
            return dataclasses.replace(tests, flags=columns[self.deciding[0]] >= self.size)
        if self.name != "any_test":
            return tests
        p_values = np.array([columns[name] for name in P_VALUES])
        smallest = np.nan_to_num(p_values, nan=np.inf).argmin(axis=0)
        return dataclasses.replace(
            tests,
            statistic=smallest.choose([columns[f"statistic_{dif}"] for dif in COMPARISONS]),
            df=smallest.choose([df[dif] for dif in COMPARISONS]),
            p_value=smallest.choose(p_values),
        )

    def in_words(self, options: Options, draws: int) -> str:
        """The rule for a flag, or nothing if it is the usual one."""
        measure = {
            "test": "the test",
            "any_test": "the smallest p of the three nested tests",
            "r2_change": f"the change in McFadden's R² by {_KINDS[self.dif]} DIF",
            "slope_change": "the proportional change in the slope",
        }[self.name]
        if self.size is not None:
            return f"{measure} is {self.size:g} or more"
        level = summary.level(options.alpha, options.adjust)
        if self.is_simulated:
            return f"{measure}, against {draws:,} draws without DIF: {level}"
        return f"{measure}: {level}" if self.name == "any_test" else ""


def _require_a_model(options: Options) -> None:
    if not asks_for_theta(options.match):
        raise InputError(
            'threshold="simulated" draws from the model of the trait, so it needs match="theta" '
            "(--match theta), and data without a column of that name."
        )
    if options.cluster is not None or options.replicates is not None:
        raise InputError(
            'threshold="simulated" draws each person on their own, so it takes no cluster or '
            "replicates. Leave out one or the other."
        )
