"""The result of an IRT calibration."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxdif.data import labels
from jaxdif.errors import InputError, choice
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.base import Result
from jaxdif.results.curves import Later
from jaxdif.results.latent import LatentCurves, trait_frame, trait_lines
from jaxdif.results.regression import jacobian


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """Item parameters, the groups' traits, and the people's scores."""

    _about: About
    _curves: LatentCurves
    _trait: dict[str, Any]
    _table: dict[str, np.ndarray]
    loglik: float
    n_parameters: int
    _joint: Later[dict[str, np.ndarray]]
    _scores: Later[pd.DataFrame] | None = None

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(self.n_parameters * np.log(sum(self._about.sizes)) - 2 * self.loglik)

    def _group(self, group: Any) -> int:
        return 0 if group is None else labels.position("group", group, self._about.groups)

    def _columns(self, group: int, irt: bool) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each named parameter's values by item (NaN where there is none), and its gradient in the coefficients."""
        curves = self._curves
        values, columns = curves.array("coefficients", "full")[:, group], {}
        for term in curves.terms(irt):
            if term.name and not (term.name == "u" and self._about.options["model"] == "3PL"):
                exists = curves.valid[:, term.category or 1]
                with np.errstate(invalid="ignore", divide="ignore"):
                    estimate = np.where(exists, term.function(values), np.nan)
                    columns[f"{term.name}{term.category or ''}"] = (
                        estimate,
                        jacobian(term.function, values),
                    )
        return columns

    def tidy(self, group: Any = None) -> pd.DataFrame:
        """One row an item: slope ``a``, difficulty ``b``, intercept ``d`` = -a b, asymptotes, and their errors.

        Ordinal items have one b and d for each step. ``group`` matters where items differ between groups.
        """
        g, size = self._group(group), self._curves.family.size
        matrix = self._curves.array("covariance", "full")[
            :, g * size : (g + 1) * size, g * size : (g + 1) * size
        ]
        columns = dict(
            sorted(
                (self._columns(g, True) | self._columns(g, False)).items(),
                key=lambda c: "abdcu".index(c[0][0]),
            )
        )

        def covariance(first: str, second: str) -> np.ndarray:
            return (
                np.einsum("jk,jkl,jl->j", columns[first][1], matrix, columns[second][1])
                + 0 * columns[first][0]
            )

        table = {name: values for name, (values, _) in columns.items()}
        table |= {f"se_{name}": np.sqrt(np.maximum(covariance(name, name), 0)) for name in columns}
        table |= {"cov_ab": covariance("a", "b")} if "b" in columns else {}
        return pd.DataFrame(table | self._table, self._index())

    def coef(
        self, parametrization: str = "intercept_slope", *, level: float = 0.95
    ) -> pd.DataFrame:
        """The estimates in long form, as in `DIFResult.coef`."""
        return self._curves.coef(self._about, parametrization, "full", level)

    def covariance(
        self, parametrization: str = "intercept_slope", group: Any = None
    ) -> pd.DataFrame:
        """The covariance of all items' parameters, indexed both ways by item and parameter."""
        g, joint = self._group(group), self._joint.value
        columns = self._columns(
            g, choice("parametrization", parametrization, ("intercept_slope", "irt")) == "irt"
        )
        values, slopes = (np.stack(part, axis=1) for part in zip(*columns.values()))
        item, column = np.nonzero(~np.isnan(values))
        chain = np.zeros((len(item), len(joint["matrix"])))
        terms = slopes[item, column][..., None] * joint["scale"][item, g]
        np.add.at(chain, (np.arange(len(item))[:, None, None], joint["index"][item, g]), terms)
        index = pd.MultiIndex.from_arrays(
            [self._index()[item], np.array([*columns])[column]], names=["item", "parameter"]
        )
        return pd.DataFrame(chain @ joint["matrix"] @ chain.T, index, index)

    def trait(self, level: float = 0.95) -> pd.DataFrame:
        """Each group's trait, as in `LatentResult.trait`."""
        return trait_frame(self._trait, level)

    def scores(self) -> pd.DataFrame:
        """Each person's posterior mean (``eap``) and SD (``std_error``) of the trait, on the input's rows."""
        if self._scores is None:
            raise InputError(
                "A saved calibration holds no scores. Score people with calibrate(data, fixed=calibration)."
            )
        return self._scores.value.copy()

    @property
    def eap(self) -> pd.Series:
        """The posterior means alone, ready to be a test's ``match``."""
        return self.scores()["eap"]

    def _page(self) -> text.Page:
        table = self.tidy().drop(columns="n").filter(regex="^(?!d|se_d|cov)")
        columns = {
            name: [*values] if name == "status" else [text.number(v, 3) for v in values]
            for name, values in table.items()
        }
        facts = [*summary.who(self._about), *trait_lines(self.loglik, self._trait)]
        remarks = summary.remarks(self._about, self._table["status"])
        return text.Page(
            self._about.title,
            facts,
            {"item": [*map(text.printable, table.index)], **columns},
            remarks,
        )
