"""IRT calibration."""

import functools
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import special

from jaxdif.analysis import conclusion
from jaxdif.analysis.by import analysis
from jaxdif.analysis.latent import fit as latent
from jaxdif.analysis.latent.fit import LatentFit, LatentSample
from jaxdif.analysis.options import Shared
from jaxdif.core.irt import setup
from jaxdif.data import frames
from jaxdif.errors import InputError, choice, listing
from jaxdif.results.calibration import Calibration
from jaxdif.results.curves import Later


@analysis
def calibrate(
    data: Any,
    group: Any = None,
    *,
    model: str = "2PL",
    dif: str = "both",
    covariates: Any = None,
    fixed: Any = None,
    **keywords: Unpack[Shared],
) -> Calibration:
    """Estimate item parameters and the groups' traits by marginal maximum likelihood.

    The reference group's trait is standard normal, unless the Rasch model frees its SD or ``fixed`` sets the scale.

    Parameters
    ----------
    data, group
        As in `logistic`. The group is optional.
    model
        ``"Rasch"``, ``"1PL"``, ``"2PL"``, ``"3PL"``, ``"4PL"``, or ``"GPCM"`` for ordinal items.
    dif
        With ``anchor``, what the other items have of their own in each group: ``"both"`` or only
        ``"uniform"`` intercepts. Without ``anchor`` the groups share all items.
    covariates
        Numeric columns on which the trait's mean depends linearly.
    fixed
        Known parameters of some or all items: a `Calibration`, or a frame laid out as its ``tidy()``, with
        ``a`` and ``b`` (or ``d``), for ordinal items ``b1``, ``b2``, ..., and optionally ``c`` and ``u``.
    **keywords
        ``items``, ``exclude``, ``reference``, ``weights``, ``missing`` and ``anchor``, as in every test.

    Examples
    --------
    >>> import jaxdif
    >>> data = jaxdif.read("examples/exam.csv")
    >>> fit = jaxdif.calibrate(data, "gender")
    >>> fit.tidy().columns[:3].tolist()
    ['a', 'b', 'd']
    >>> jaxdif.logistic(data, "gender", match=fit.eap, adjust="bh").flagged
    ['Item3', 'Item8']
    """
    chosen = latent.checked("calibrate", keywords, ("purify", "adjust", "alpha"))
    choice("model", model, setup.MODELS)
    table = None if fixed is None else _fixed_table(fixed, model)
    test = latent.prepare(
        data,
        group,
        model,
        chosen,
        covariates,
        grouped=False,
        known=() if table is None else table.index,
    )
    anchors = chosen.anchors(test.sample.names)
    known = None if table is None else _known(test, table)
    if known is None:
        latent.require_links(test, None if chosen.anchor is None else anchors)
    own = test.differing("uniform" if model in setup.ONE_SLOPE and dif == "both" else dif, ~anchors)
    estimated = test.fit(setup.build(test.responses, model, own=own, fixed=known))
    given = [] if known is None else test.names[~np.isnan(known[:, 1])].tolist()
    arguments = {
        "model": model,
        "dif": dif,
        "covariates": test.covariates or None,
        "fixed": given or None,
    }
    about = conclusion.about(
        "calibrate",
        f"IRT calibration: {model}",
        "",
        arguments,
        test.sample,
        chosen,
        notes=estimated.notes(),
    )
    fitted = estimated.fitted
    return Calibration(
        conclusion.announced(about, estimated.warnings()),
        estimated.curves(),
        estimated.trait(),
        {"n": test.sample.answers, "status": test.statuses(*estimated.troubles)},
        fitted.loglik,
        int(fitted.model.free.sum()),
        Later(functools.partial(_joint_covariance, estimated)),
        Later(functools.partial(_scores, estimated)),
    )


def _scores(estimated: LatentFit) -> pd.DataFrame:
    return estimated.test.sample.aligned(
        np.stack(estimated.persons[:2], axis=1), ["eap", "std_error"]
    )


def _joint_covariance(estimated: LatentFit) -> dict[str, np.ndarray]:
    """The parameters' covariance, and the map from them to every item's coefficients by group."""
    shape = estimated.coefficients[0].shape
    index, scale = (
        np.moveaxis(part[:, : np.prod(shape)].reshape(-1, *shape), (0, 2), (3, 0))
        for part in estimated.fitted.model.structure[:2]
    )
    index, scale = (np.nan_to_num(estimated.test.widened(part)) for part in (index, scale))
    return {"matrix": estimated.covariance, "index": index.astype(int), "scale": scale}


def _fixed_table(fixed: Any, model: str) -> pd.DataFrame:
    """The rows that give a difficulty, by the item's name as text."""
    table = fixed.tidy() if isinstance(fixed, Calibration) else frames.as_frame(fixed)
    table = table.set_index("item") if "item" in table else table
    if not table.index.is_unique:
        raise InputError(
            f"fixed lists {listing(table.index[table.index.duplicated()])} more than once."
        )
    for name, absent, needs in (("c", 0.0, "3PL"), ("u", 1.0, "4PL")):
        if name not in table:
            table = table.assign(**{name: absent if isinstance(fixed, Calibration) else np.nan})
        elif (
            model not in ("3PL", "4PL")
            and (np.abs(frames.numbers(table[name], "an asymptote") - absent) > 0).any()
        ):
            raise InputError(
                f"fixed has asymptotes {name}, which the {model} model lacks. Pass model={needs!r}."
            )
    return table.set_axis(table.index.astype(str))[
        table.filter(regex=r"^[bd]\d*$").notna().any(axis=1).to_numpy()
    ]


def _known(test: LatentSample, table: pd.DataFrame) -> np.ndarray:
    """The engine's coefficients of the fixed items, NaN for the others."""
    names = test.names
    table = table.reindex([str(name) for name in names])

    def column(name: str, default: float = np.nan) -> np.ndarray:
        return (
            frames.numbers(table[name], "a fixed parameter")
            if name in table
            else np.full(len(names), default)
        )

    family, valid = test.family, test.responses.valid[:, 1:]
    known = np.full((len(names), family.size), np.nan)
    a = column("a", 1.0 if test.model == "Rasch" else np.nan)
    for k, suffix in enumerate(
        [""] if family.categories == 2 else range(1, family.categories + 1), 1
    ):
        step = np.where(
            np.isnan(column(f"b{suffix}")), column(f"d{suffix}"), -a * column(f"b{suffix}")
        )
        if k < family.categories:
            known[:, k] = step
    listed = ~np.isnan(known[:, family.steps]).all(axis=1)
    if not listed.any():
        raise InputError(
            "fixed gives no difficulty for any item of the data. Index it by item, with columns a and b."
        )
    wrong = listed & (
        (np.isnan(known[:, family.steps]) == valid).any(axis=1)
        | np.isnan(a)
        | (family.categories > 2) & ~np.isnan(step)
    )
    if wrong.any():
        raise InputError(
            "fixed needs a slope, and one difficulty for each step that occurs in the data, for "
            f"{listing(names[wrong])}."
        )
    known[:, 0] = a
    if family.asymptotes:
        limits = np.c_[column("c"), column("u")]
        if (np.abs(limits - 0.5) > 0.5).any():
            raise InputError("The fixed asymptotes c and u must lie between 0 and 1.")
        known[:, 2:4] = np.clip(special.logit(limits), -40, 40)
    known[~listed] = np.nan
    return known
