"""The cells of `rmsd` in a record of format 2. The names in quotes are in users' files."""

from jaxdif.inference.rmsd import GapCovariance
from jaxdif.results.records.format2 import Record
from jaxdif.results.rmsd import CellFits


def write_cells(cells: CellFits, record: Record) -> None:
    record.kind = "rmsd"
    record.arrays["cutoffs"] = cells.cutoff
    columns = {
        "rmsd": cells.rmsd,
        "md": cells.md,
        "bias": cells.noise.bias,
        "spread": cells.noise.spread,
        "along": cells.noise.along,
        "md_variance": cells.noise.of_md,
        "p_value": cells.p_value,
        "p_adjusted": cells.p_adjusted,
        "dif": cells.flagged,
        "own_parameters": cells.freed,
        "n": cells.n,
        "status": cells.status,
    }
    record.tables["cells"] = {name: values.ravel() for name, values in columns.items()}


def read_cells(record: Record) -> CellFits:
    items = len(record.about["items"])
    found = {name: column.reshape(items, -1) for name, column in record.columns("cells").items()}
    return CellFits(
        cutoff=record.arrays["cutoffs"],
        rmsd=found["rmsd"],
        md=found["md"],
        noise=GapCovariance(found["bias"], found["spread"], found["along"], found["md_variance"]),
        p_value=found["p_value"],
        p_adjusted=found["p_adjusted"],
        flagged=found["dif"],
        freed=found["own_parameters"],
        n=found["n"],
        status=found["status"],
    )
