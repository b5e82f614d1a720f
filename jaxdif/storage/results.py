"""Each kind of result as a record of format 2, and back.

Every name in quotes here is in users' files, and in `docs/format.md`. Classes and fields may be
renamed freely; these names may not.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxdif.aliases import Label, Loaded
from jaxdif.data.formulas import Formula
from jaxdif.inference.nested import CovariateFits
from jaxdif.irt.mml.covariance import Covariance
from jaxdif.results.audit import AuditResult
from jaxdif.results.base import Result
from jaxdif.results.by import ItemResult, ResultsBy
from jaxdif.results.calibration import Calibration, JointCovariance
from jaxdif.results.dif import DIFResult
from jaxdif.results.fit import FitResult
from jaxdif.results.latent import Diagnostics, LatentResult, read_latent_curves
from jaxdif.results.later import Lazy
from jaxdif.results.linking import LinkResult, Links
from jaxdif.results.observed import Observed
from jaxdif.results.rmsd import RMSDResult
from jaxdif.results.study import Row, StudyResult
from jaxdif.results.trait import Trait
from jaxdif.stats.estimates import Estimate
from jaxdif.storage import files, rmsd
from jaxdif.storage.about import read_about, write_about
from jaxdif.storage.audit import read_audit, write_audit
from jaxdif.storage.contrasts import read_contrasts, write_contrasts
from jaxdif.storage.curves import read_curves, write_curves
from jaxdif.storage.format2 import Record, Table
from jaxdif.storage.impact import read_impact, write_impact


def save(result: Result, path: files.Path) -> None:
    files.write(path, files.RESULT, _write(result))


def load(path: files.Path) -> Loaded:
    """Open a result that ``save`` wrote, in this release or in any earlier one.

    It prints, predicts, plots and reports, but holds no person's data.

    Examples
    --------
    >>> import jaxdif, tempfile
    >>> result = jaxdif.logistic(jaxdif.read("examples/exam.csv"), "gender", adjust="bh")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/dif.json")
    ...     jaxdif.load(f"{folder}/dif.json").flagged
    ['Item3', 'Item8']
    """
    return files.read(path, files.RESULT, _read)


def _write(result: Result) -> Record:
    match result:
        case RMSDResult():
            record = write_latent(result)
            rmsd._write_cells(result._cells, record)
        case LatentResult():
            record = write_latent(result)
        case DIFResult():
            record = write_dif(result)
        case Calibration():
            record = write_calibration(result)
        case FitResult():
            record = write_fit(result)
        case LinkResult():
            record = write_link(result)
        case ResultsBy():
            record = _write_by(result)
        case StudyResult():
            record = write_study(result)
        case AuditResult():
            record = write_audit(result, [_write(part) for part in result._results.values()])
        case _:
            raise NotImplementedError(f"The saved format has no place for {type(result).__name__}.")
    record.about = write_about(result._about)
    return record


def _read(record: Record) -> Result:
    if record.kind == "link":
        return read_link(record)
    if record.kind == "by":
        return _read_by(record)
    if record.kind == "study":
        return read_study(record)
    if record.kind == "audit":
        return read_audit(record, [read_latent(part) for part in record.parts if part])
    return _read_item_result(record)


def _read_item_result(record: Record) -> ItemResult:
    readers: dict[str, Callable[[Record], ItemResult]] = {
        "dif": read_dif,
        "latent": read_latent,
        "rmsd": read_rmsd,
        "calibration": read_calibration,
        "fit": read_fit,
    }
    if record.kind not in readers:
        raise ValueError("it holds no result")
    return readers[record.kind](record)


# Tests


def write_dif(result: DIFResult) -> Record:
    record = Record("dif", tables={"items": result._table})
    if result._history is not None:
        record.arrays["history"] = result._history
    if result._curves is not None:
        write_curves(result._curves, record)
    if result._observed is not None:
        record.arrays["observed_match"] = result._observed.value.x
        record.arrays["observed_counts"] = result._observed.value.counts
        record.arrays["observed_span"] = result._observed.value.span
    if result._contrasts is not None:
        write_contrasts(result._contrasts.value, record)
    return record


def read_dif(record: Record) -> DIFResult:
    arrays = record.arrays
    observed = None
    if "observed_match" in arrays:
        observed = Lazy.of(
            Observed(arrays["observed_match"], arrays["observed_counts"], arrays["observed_span"])
        )
    return DIFResult(
        _about=read_about(record),
        _table=record.columns("items"),
        _history=arrays.get("history"),
        _curves=read_curves(record) if "curves" in record.values else None,
        _observed=observed,
        _contrasts=Lazy.of(read_contrasts(record)) if "contrasts" in record.tables else None,
    )


# Latent models


def write_trait(trait: Trait, record: Record) -> None:
    record.tables["trait"] = {
        "group": trait.names,
        "mean": trait.mean,
        "sd": trait.sd,
        "mean_error": trait.mean_error,
        "sd_error": trait.sd_error,
    }
    if trait.quantiles is not None:
        record.arrays["trait_quantiles"] = trait.quantiles
    if trait.shape is not None:
        record.arrays["trait_shape"] = trait.shape


def read_trait(record: Record) -> Trait:
    columns = record.columns("trait")
    return Trait(
        names=columns["group"].tolist(),
        mean=columns["mean"],
        sd=columns["sd"],
        mean_error=columns["mean_error"],
        sd_error=columns["sd_error"],
        quantiles=record.arrays.get("trait_quantiles"),
        shape=record.arrays.get("trait_shape"),
    )


def write_latent(result: LatentResult) -> Record:
    record = write_dif(result)
    record.kind = "latent"
    record.values["loglik"] = result.loglik
    write_trait(result._trait, record)
    write_impact(result._impact, record)
    diagnostics = {
        "profile": result._diagnostics.profile,
        "identification": result._diagnostics.identification,
        "path": result._diagnostics.path,
    }
    for name, frame in diagnostics.items():
        if frame is not None:
            record.tables[name] = frame.to_dict("list")
    return record


def read_latent(record: Record) -> LatentResult:
    def optional(name: str) -> pd.DataFrame | None:
        return pd.DataFrame(record.lists(name)) if name in record.tables else None

    return LatentResult(
        **vars(read_dif(record)),
        loglik=record.values["loglik"],
        _trait=read_trait(record),
        _impact=read_impact(record),
        _diagnostics=Diagnostics(optional("profile"), optional("identification"), optional("path")),
    )


def read_rmsd(record: Record) -> RMSDResult:
    return RMSDResult(**vars(read_latent(record)), _cells=rmsd._read_cells(record))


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
    write_curves(result._curves, record)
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


# Covariate models


def write_fit(result: FitResult) -> Record:
    record = Record("fit", tables={"items": result._table})
    for part, formula in (("logit", result._logit), ("asymptotes", result._asymptotes)):
        record.values[f"{part}_text"] = formula.text
        record.values[f"{part}_columns"] = formula.columns
        record.values[f"{part}_uses"] = formula.uses
        record.values[f"{part}_levels"] = formula.levels
        record.values[f"{part}_state"] = formula.state
    fits = result._fits
    record.arrays = {
        "coefficients": fits.estimate.value,
        "covariance": fits.estimate.covariance,
        "inverse_information": fits.inverse_information,
        "estimated": fits.estimated,
        "at_bound": fits.at_bound,
        "loss": fits.loss,
        "baseline_loglik": fits.baseline_loglik,
    }
    return record


def read_fit(record: Record) -> FitResult:
    def formula(part: str) -> Formula:
        return Formula(
            text=record.values[f"{part}_text"],
            columns=record.values[f"{part}_columns"],
            uses=record.values[f"{part}_uses"],
            levels=record.values[f"{part}_levels"],
            state=record.values[f"{part}_state"],
        )

    arrays = record.arrays
    fits = CovariateFits(
        estimate=Estimate(arrays["coefficients"], arrays["covariance"]),
        inverse_information=arrays["inverse_information"],
        estimated=arrays["estimated"],
        at_bound=arrays["at_bound"],
        loss=arrays["loss"],
        baseline_loglik=arrays["baseline_loglik"],
    )
    items = record.columns("items")
    return FitResult(read_about(record), items, formula("logit"), formula("asymptotes"), fits)


# Links


def write_link(result: LinkResult) -> Record:
    links = result._links
    values: dict[str, Label] = {"targets": links.targets}
    if result._reference_trait is not None:
        values["reference_trait"] = result._reference_trait
    return Record(
        "link",
        values=values,
        tables={"parameters": result._parameters.to_dict("list")},
        arrays={
            "estimate": links.estimate,
            "linking_covariance": links.linking,
            "uncorrected_covariance": links.uncorrected,
            "sampling_covariance": links.sampling,
            "components": links.components,
        },
    )


def read_link(record: Record) -> LinkResult:
    links = Links(
        targets=record.values["targets"],
        estimate=record.arrays["estimate"],
        linking=record.arrays["linking_covariance"],
        uncorrected=record.arrays["uncorrected_covariance"],
        sampling=record.arrays["sampling_covariance"],
        components=record.arrays["components"],
    )
    parameters = pd.DataFrame(record.lists("parameters"))
    return LinkResult(read_about(record), links, parameters, record.values.get("reference_trait"))


# Many analyses


def _write_by(result: ResultsBy[ItemResult]) -> Record:
    return Record(
        "by",
        values={"by": result._names, "keys": list(result._results)},
        parts=[None if part is None else _write(part) for part in result._results.values()],
    )


def _read_by(record: Record) -> ResultsBy[ItemResult]:
    parts = [None if part is None else _read_item_result(part) for part in record.parts]
    by_key = dict(zip(record.values["keys"], parts, strict=True))
    return ResultsBy(read_about(record), record.values["by"], by_key)


def _as_table(rows: list[Row]) -> Table:
    return {name: [row[name] for row in rows] for name in rows[0]} if rows else {}


def _as_rows(columns: dict[str, list[Label]]) -> list[Row]:
    return [dict(zip(columns, values)) for values in zip(*columns.values())]


def write_study(result: StudyResult) -> Record:
    tables = {"rates": _as_table(result._rates), "estimates": _as_table(result._estimates)}
    return Record("study", values={"index": result._names}, tables=tables)


def read_study(record: Record) -> StudyResult:
    rates = _as_rows(record.lists("rates"))
    estimates = _as_rows(record.lists("estimates"))
    return StudyResult(read_about(record), record.values["index"], rates, estimates)
