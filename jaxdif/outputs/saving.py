"""Save each kind of result as a record of format 2, and load it.

Every name in quotes here is in users' files, and in `docs/format.md`. Classes and fields may be
renamed freely; these names may not.
"""

from collections.abc import Callable

from jaxdif.aliases import Loaded
from jaxdif.methods.audit.result import AuditResult, read_audit, write_audit
from jaxdif.methods.formula.result import FitResult, read_fit, write_fit
from jaxdif.methods.latent.calibration import result as calibration
from jaxdif.methods.latent.result import LatentResult, read_latent, write_latent
from jaxdif.methods.linking.result import LinkResult, read_link, write_link
from jaxdif.methods.rmsd.result import RMSDResult, read_rmsd, write_rmsd
from jaxdif.results.base import ItemResult, Result, about_of
from jaxdif.results.by import ResultsBy
from jaxdif.results.dif import DIFResult
from jaxdif.results.records import files
from jaxdif.results.records.format2 import Record
from jaxdif.results.records.parts import read_by, read_dif, write_about, write_by, write_dif
from jaxdif.simulation.result import StudyResult, read_study, write_study


def save(result: Result, path: files.Path) -> None:
    files.write(path, files.RESULT, _write(result))


def load(path: files.Path) -> Loaded:
    """Open a result that ``save`` wrote, in this release or in any earlier one.

    Returns
    -------
    DIFResult, AuditResult or another result
        A result of the class that was saved. It prints, predicts, plots and reports as before, but
        holds no person's data, so accessors such as ``fitted()`` raise an `InputError`.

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
            record = write_rmsd(result)
        case LatentResult():
            record = write_latent(result)
        case DIFResult():
            record = write_dif(result)
        case calibration.Calibration():
            record = calibration.write_calibration(result)
        case FitResult():
            record = write_fit(result)
        case LinkResult():
            record = write_link(result)
        case ResultsBy():
            record = write_by(result, _write)
        case StudyResult():
            record = write_study(result)
        case AuditResult():
            record = write_audit(result, _write)
        case _:
            raise NotImplementedError(f"The saved format has no place for {type(result).__name__}.")
    record.about = write_about(about_of(result))
    return record


def _read(record: Record) -> Result:
    if record.kind == "link":
        return read_link(record)
    if record.kind == "by":
        return read_by(record, _read_item_result)
    if record.kind == "study":
        return read_study(record)
    if record.kind == "audit":
        return read_audit(record)
    return _read_item_result(record)


def _read_item_result(record: Record) -> ItemResult:
    readers: dict[str, Callable[[Record], ItemResult]] = {
        "dif": read_dif,
        "latent": read_latent,
        "rmsd": read_rmsd,
        "calibration": calibration.read_calibration,
        "fit": read_fit,
    }
    if record.kind not in readers:
        raise ValueError("it holds no result")
    return readers[record.kind](record)
