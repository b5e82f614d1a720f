"""What the results of all DIF tests share, in a record of format 2.

The names in quotes are in users' files, and in `docs/format.md`. Classes and fields may be renamed
freely; these names may not.
"""

from jaxdif.results.dif import DIFResult
from jaxdif.results.later import Lazy
from jaxdif.results.observed import Observed
from jaxdif.results.trait import Trait
from jaxdif.storage.about import read_about
from jaxdif.storage.contrasts import read_contrasts, write_contrasts
from jaxdif.storage.curves import read_curves, write_curves
from jaxdif.storage.format2 import Record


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
