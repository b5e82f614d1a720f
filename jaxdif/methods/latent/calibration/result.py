"""The result of an IRT calibration."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxdif import limits
from jaxdif.aliases import Label
from jaxdif.data import labels
from jaxdif.errors import InputError
from jaxdif.irt.mml.covariance import Covariance
from jaxdif.irt.model.items import MODELS
from jaxdif.methods.impact.result import Impact, ScoreImpact, read_impact, write_impact
from jaxdif.methods.latent.result import LatentCurves, read_latent_curves, write_latent_curves
from jaxdif.results import summary, text
from jaxdif.results.about import About
from jaxdif.results.base import CoefficientRows, Lazy
from jaxdif.results.curves.base import is_irt
from jaxdif.results.curves.regression import Term
from jaxdif.results.records.format2 import Record
from jaxdif.results.records.parts import read_about, read_trait, write_trait
from jaxdif.results.summary import ItemColumns, group_facts
from jaxdif.results.trait import HasTrait, Trait
from jaxdif.stats import effects
from jaxdif.stats.estimates import error_from_variance, jacobian

_COLUMN_ORDER = "abdcu"


def _column_order(name: str) -> tuple[int, int]:
    """Return the key that sorts columns by the kind of parameter, and then by the step."""
    return _COLUMN_ORDER.index(name[0]), int(name[1:] or 0)


@dataclasses.dataclass(frozen=True)
class JointCovariance:
    """The covariance of all the model's parameters, and how the items' coefficients follow.

    A coefficient is a constant, plus the sum over its terms of ``scale * parameters[index]``.
    """

    covariance: Covariance
    index: Int[np.ndarray, "items groups coefficients terms"]
    scale: Float[np.ndarray, "items groups coefficients terms"]


class _Parameter(NamedTuple):
    """A reported parameter, NaN where an item lacks it, with its gradient in the coefficients."""

    value: Float[np.ndarray, " items"]
    gradient: Float[np.ndarray, "items coefficients"]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Calibration(ScoreImpact, HasTrait):
    """Item parameters, the groups' traits, and the people's scores.

    Attributes
    ----------
    loglik, n_parameters
        The marginal log-likelihood, and the number of free parameters.
    """

    _about: About
    _table: ItemColumns  # n and status
    _curves: LatentCurves
    _trait: Trait
    loglik: float
    n_parameters: int
    _joint: Lazy[JointCovariance]
    _scores: Lazy[pd.DataFrame] | None = None
    # For ratings, each category's place on its scale. Unused ones may lie below or between them.
    _places: Int[np.ndarray, "items categories"] | None = None
    _impact: Lazy[Impact] | None = None  # only if items may differ between groups

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(effects.aic(self.loglik, self.n_parameters))

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(effects.bic(self.loglik, self.n_parameters, sum(self._about.sizes)))

    def _place_of(self, group: Label) -> int:
        return 0 if group is None else labels.position("group", group, self._about.groups)

    def _parameters(self, group: int, irt: bool) -> dict[str, _Parameter]:
        """Return one group's item parameters, by the names of their columns."""
        coefficients = self._curves.values("full")[:, group]
        parameters: dict[str, _Parameter] = {}
        for term in self._curves.terms(irt):
            exists = self._curves.has_category[:, term.category or 1]
            if term.probability:
                exists = exists & self._has_asymptote(term)
            if term.name is None or (term.probability and not exists.any()):
                continue
            with np.errstate(invalid="ignore", divide="ignore"):  # unfitted items are NaN
                value = np.where(exists, term.function(coefficients), np.nan)
                gradient = jacobian(term.function, coefficients)
            if term.category is None:
                parameters[str(term.name)] = _Parameter(value, gradient)
                continue
            numbers = self._step_numbers(term.category)
            for number in np.unique(numbers[exists]):
                blank = _Parameter(np.full_like(value, np.nan), np.zeros_like(gradient))
                column = parameters.setdefault(f"{term.name}{number}", blank)
                rows = exists & (numbers == number)
                column.value[rows] = value[rows]
                column.gradient[rows] = gradient[rows]
        return {name: parameters[name] for name in sorted(parameters, key=_column_order)}

    def _has_asymptote(self, term: Term) -> Bool[np.ndarray, " items"]:
        names = self._curves.models or [self._about.options["model"]] * len(self._about.items)
        needed = 1 if term.name == "c" else 2
        return np.array([name is not None and MODELS[name].asymptotes >= needed for name in names])

    def _step_numbers(self, category: int) -> Int[np.ndarray, " items"]:
        """Return each item's number of the step that leads to this one of its categories."""
        if self._places is None:
            return np.full(len(self._about.items), category)
        return self._places[:, category]

    def tidy(self, group: Label = None) -> pd.DataFrame:
        """Return a table with a row for each item: its parameters and their standard errors.

        They are the slope ``a``, the difficulty ``b``, the intercept ``d`` = -a b, and any
        asymptotes. Ordinal items have one b and d for each step, where b1 leads to the second
        category of the scale. ``group`` matters where items differ between groups. The
        column ``model`` is there if the items are graded, or their models were given or chosen one
        by one.
        """
        place = self._place_of(group)
        matrix = self._curves.within_group_covariance("full")[:, place]
        parameters = self._parameters(place, irt=True) | self._parameters(place, irt=False)
        names = sorted(parameters, key=_column_order)

        def covariance(first: _Parameter, second: _Parameter) -> np.ndarray:
            product = np.einsum("jk,jkl,jl->j", first.gradient, matrix, second.gradient)
            return np.where(np.isfinite(first.value), product, np.nan)

        table = {name: parameters[name].value for name in names}
        for name in names:
            variance = covariance(parameters[name], parameters[name])
            table[f"se_{name}"] = error_from_variance(variance)
        if "b" in parameters:
            table["cov_ab"] = covariance(parameters["a"], parameters["b"])
        models = {} if self._curves.models is None else {"model": self._curves.models}
        return pd.DataFrame(table | models | self._table, self._index())

    def coef(
        self, parametrization: str = "intercept_slope", *, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the estimates in long form, as in `DIFResult.coef`."""
        return self._coefficient_rows(level, parametrization).frame()

    def _coefficient_rows(
        self, level: float, parametrization: str = "intercept_slope"
    ) -> CoefficientRows:
        return self._curves.coef(self._about, parametrization, "full", level)

    def covariance(
        self, parametrization: str = "intercept_slope", group: Label = None
    ) -> pd.DataFrame:
        """Return the covariance of all items' parameters, indexed both ways by item and name."""
        place = self._place_of(group)
        joint = self._joint.value
        parameters = self._parameters(place, is_irt(parametrization))
        values = np.stack([parameter.value for parameter in parameters.values()], axis=1)
        gradients = np.stack([parameter.gradient for parameter in parameters.values()], axis=1)
        item, column = np.nonzero(~np.isnan(values))
        if len(item) ** 2 > limits.LATENT_COVARIANCES:
            raise InputError(
                f"The covariance of {len(item):,} parameters would not fit in memory. tidy() has "
                "their standard errors, and can stand for the calibration in a link."
            )

        # The chain rule, from each reported parameter through its coefficients to the model's.
        terms = gradients[item, column][..., None] * joint.scale[item, place]
        used = terms != 0
        involved, index = np.unique(joint.index[item, place][used], return_inverse=True)
        rows = np.nonzero(used)[0]
        chain = sparse.csr_array((terms[used], (rows, index)), (len(item), len(involved)))
        matrix = chain @ (chain @ joint.covariance.among(involved)).T

        names = np.array(list(parameters))
        labels_of_rows = pd.MultiIndex.from_arrays(
            [self._index()[item], names[column]], names=["item", "parameter"]
        )
        return pd.DataFrame(matrix, labels_of_rows, labels_of_rows)

    def trait(self, level: float = 0.95) -> pd.DataFrame:
        """Return each group's trait, as in `LatentResult.trait`."""
        return self._trait.frame(level)

    def scores(self) -> pd.DataFrame:
        """Return each person's posterior mean ``eap`` and SD ``std_error``, on the input's rows."""
        if self._scores is None:
            raise InputError(
                "A saved calibration holds no scores. Score people with calibrate(data, "
                "fixed=calibration)."
            )
        return self._scores.value.copy()

    @property
    def eap(self) -> pd.Series:
        """The posterior means alone, ready to be a test's ``match``."""
        return self.scores()["eap"]

    def _page(self) -> text.Page:
        table = self.tidy()
        columns = {"item": text.labels(table.index)}
        for name in table.columns.drop(["model", "n", "status"], errors="ignore"):
            if not name.startswith(("d", "se_d", "cov")):  # the intercepts follow from a and b
                columns[name] = text.numbers(table[name], 3)
        if "model" in table and table["model"].nunique() > 1:
            columns["model"] = list(table["model"].fillna(""))
        columns["status"] = list(table["status"])
        facts = [*group_facts(self._about), *self._trait.facts(self.loglik)]
        remarks = summary.remarks(self._about, self._table["status"])
        return text.Page(self._about.title, facts, columns, remarks)


def _write_joint(joint: JointCovariance, record: Record) -> None:
    covariance = joint.covariance
    record.arrays["joint_scale"] = joint.scale
    if covariance.loadings is None:
        record.arrays["joint_covariance"] = covariance.matrix()
        record.arrays["joint_index"] = joint.index
        return
    record.arrays["joint_index"] = covariance.position[joint.index]
    record.arrays["joint_blocks"] = covariance.blocks
    record.arrays["joint_loadings"] = covariance.loadings
    record.arrays["joint_core"] = covariance.core
    if covariance.cross is not None:
        record.arrays["joint_cross"] = covariance.cross


def _read_joint(record: Record) -> JointCovariance:
    arrays = record.arrays
    if "joint_core" in arrays:
        loadings = arrays["joint_loadings"]
        covariance = Covariance(
            core=arrays["joint_core"],
            position=np.arange(len(loadings)),
            blocks=arrays["joint_blocks"],
            loadings=loadings,
            cross=arrays.get("joint_cross"),
        )
    else:
        covariance = Covariance.of(arrays["joint_covariance"])
    return JointCovariance(covariance, arrays["joint_index"], arrays["joint_scale"])


def write_calibration(result: Calibration) -> Record:
    record = Record("calibration", tables={"items": result._table})
    write_latent_curves(result._curves, record)
    write_trait(result._trait, record)
    write_impact(result._impact, record)
    record.values["loglik"] = result.loglik
    record.values["n_parameters"] = result.n_parameters
    _write_joint(result._joint.value, record)
    if result._places is not None:
        record.arrays["category_places"] = result._places
    return record


def read_calibration(record: Record) -> Calibration:
    return Calibration(
        _about=read_about(record),
        _table=record.columns("items"),
        _curves=read_latent_curves(record),
        _trait=read_trait(record),
        _impact=read_impact(record),
        loglik=record.values["loglik"],
        n_parameters=record.values["n_parameters"],
        _joint=Lazy.of(_read_joint(record)),
        _places=record.arrays.get("category_places"),
    )
