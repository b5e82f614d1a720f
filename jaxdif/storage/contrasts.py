"""A test's contrasts in a record of format 2, and back. The names in quotes are in users' files."""

from jaxdif.results.contrasts import Contrasts
from jaxdif.storage.format2 import Record


def write_contrasts(contrasts: Contrasts, record: Record) -> None:
    record.values["contrasts_effect"] = contrasts.meaning
    if contrasts.covariates:
        record.values["contrasts_covariates"] = contrasts.covariates
    record.tables["contrasts"] = {
        "effect": contrasts.effect.ravel(),
        "std_error": contrasts.std_error.ravel(),
        "effect_class": contrasts.effect_class.ravel(),
        "p_value": contrasts.p_value.ravel(),
        "p_adjusted": contrasts.p_adjusted.ravel(),
        "n": contrasts.n.ravel(),
        "status": contrasts.status.ravel(),
    }


def read_contrasts(record: Record) -> Contrasts:
    items = len(record.about["items"])
    by_item = {
        name: column.reshape(items, -1) for name, column in record.columns("contrasts").items()
    }
    return Contrasts(
        meaning=record.values["contrasts_effect"],
        effect=by_item["effect"],
        std_error=by_item["std_error"],
        effect_class=by_item["effect_class"],
        p_value=by_item["p_value"],
        p_adjusted=by_item["p_adjusted"],
        n=by_item["n"],
        status=by_item["status"],
        covariates=record.values.get("contrasts_covariates", []),
    )
