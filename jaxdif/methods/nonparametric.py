"""DIF in binary items by comparing kernel-smoothed curves."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, Unpack

import numpy as np
from scipy import special

from jaxdif import limits
from jaxdif.analysis import options
from jaxdif.analysis.by import score_based
from jaxdif.analysis.options import Options, Shared
from jaxdif.analysis.purification import Outcome
from jaxdif.analysis.scored import course as scored
from jaxdif.analysis.scored import irt_null
from jaxdif.core import kernel, padding
from jaxdif.core.kernel import KERNELS, KernelDesign
from jaxdif.data import streams
from jaxdif.data.cells import Cells, check_size
from jaxdif.data.matching import Matching
from jaxdif.errors import InputError, between, choice, whole
from jaxdif.estimation import wild
from jaxdif.inference import monte_carlo, status
from jaxdif.results.curves import QUANTILES, Later
from jaxdif.results.smoothed import SmoothedCurves
from jaxdif.runtime.progress import progress

_APART = 0.95
"""Groups are not compared if a person of one outscores a person of the other more often than this."""
_KNOTS = 128
_BAND_REPLICATES = 1999


@score_based
def nonparametric(
    data: Any,
    group: Any,
    *,
    weighting: str | Callable[[np.ndarray], Any] = "estimated",
    n_boot: int = 999,
    bootstrap: str = "bernoulli",
    kernel: str = "epanechnikov",
    bandwidth: float | None = None,
    variance: str = "binary",
    bins: int = 512,
    null: str | None = None,
    null_model: str = "3PL",
    **keywords: Unpack[Shared],
) -> scored.Analysis:
    """Test binary items for DIF of any shape, by comparing each focal group's smoothed curve with the reference's.

    Parameters
    ----------
    data, group
        As in `logistic`.
    weighting
        How the gap between the curves is weighted. ``"estimated"`` optimal weights find crossing curves
        too, and are tested by the bootstrap. ``"fixed"`` (equal) weights, or a function of an array of
        matching values, are tested by the normal distribution.
    n_boot, bootstrap
        The number of replicates, and ``"bernoulli"`` or ``"mammen"`` draws.
    kernel, bandwidth
        ``"epanechnikov"``, ``"uniform"`` or ``"gaussian"``, and its half-width as a share of the group.
        Default: the reference group's size to the power -7/24.
    variance
        For the normal test: ``"binary"``, m (1 - m), or ``"residual"``, the squared residuals.
    bins
        A matching variable with more distinct values is cut into this many ranges.
    null, null_model
        ``null="irt"`` takes p-values from ``n_boot`` draws of an IRT model without DIF (``null_model``). They then
        stay true in large samples whose groups differ in ability.
    **keywords
        The options of every test. ``adjust`` also takes ``"max"``, which controls the family-wise error
        by the replicates.

    Examples
    --------
    >>> import jaxdif
    >>> jaxdif.nonparametric(jaxdif.read("examples/exam.csv"), "gender", purify=True, adjust="max").flagged
    ['Item3', 'Item8']
    """
    chosen = options.checked(
        "nonparametric", keywords, refuse=("weights", "booklet"), adjustments=("max",)
    )
    if not callable(weighting):
        choice("weighting", weighting, ("estimated", "fixed"))
    if chosen.adjust == "max" and weighting != "estimated" and null is None:
        raise InputError(
            'adjust="max" needs bootstrap replicates, so weighting="estimated". Or use adjust="holm".'
        )
    arguments = {
        "weighting": weighting,
        "n_boot": whole("n_boot", n_boot, 1, limits.REPLICATES),
        "bootstrap": choice("bootstrap", bootstrap, ("bernoulli", "mammen")),
        "kernel": choice("kernel", kernel, KERNELS),
        "bandwidth": None if bandwidth is None else between("bandwidth", bandwidth, 0, np.inf),
        "variance": choice("variance", variance, ("binary", "residual")),
        "bins": whole("bins", bins, 16, 2048),
    }
    sample = streams.gather(data, group, chosen, "binary")
    check_size(len(sample.names), len(sample.groups.names), n_boot)
    method = KernelTest(sample.names, sample.groups.names, chosen, arguments)
    return scored.Analysis(
        irt_null.attached(method, chosen, null, null_model, n_boot), sample, chosen
    )


def _checked_weights(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    weights = np.asarray(function(x), float)
    if weights.shape not in ((), x.shape) or not np.isfinite(weights).all() or not weights.any():
        raise InputError(
            "The weighting function must return a finite number for each matching value, not all zero."
        )
    return weights


class KernelTest(scored.ScoreTest):
    """Inside, the rows are pairs: an item with one of its focal groups."""

    name = "nonparametric"
    effect = "area between the curves, over the focal group"

    def __init__(
        self, names: list[Hashable], groups: list[Any], chosen: Options, arguments: dict[str, Any]
    ) -> None:
        self.arguments, self.options, self.groups, self.bins = (
            arguments,
            chosen,
            groups,
            arguments["bins"],
        )
        self.bootstrapped = arguments["weighting"] == "estimated"
        self.streams = options.streams(names)
        how = (
            f"estimated weights, {arguments['n_boot']:,} replicates"
            if self.bootstrapped
            else "given weights"
        )
        self.title = f"Nonparametric DIF: {arguments['kernel'].title()} kernel, {how}"

    def _bandwidth(self, reference_size: float) -> float:
        return self.arguments["bandwidth"] or kernel.default_bandwidth(reference_size)

    def _designs(self, x: np.ndarray, people: np.ndarray) -> tuple[KernelDesign, np.ndarray]:
        """Each pair's design, and the smoother of its two groups together. Complete items share theirs."""
        weighting, name = self.arguments["weighting"], self.arguments["kernel"]
        weight = functools.partial(_checked_weights, weighting) if callable(weighting) else None
        seen: dict[bytes, int] = {}
        twin = [
            seen.setdefault(a.tobytes() + b.tobytes(), row)
            for row, (a, b) in enumerate(zip(x, people))
        ]
        rows, place = np.unique(twin, return_inverse=True)
        widths = [self._bandwidth(people[row, 0].sum()) for row in rows]
        designs = [
            kernel.kernel_design(x[row], people[row], name, h, weight)
            for row, h in zip(rows, widths)
        ]
        pooled = np.stack(
            [kernel.smoother(people[row].sum(axis=0), name, h) for row, h in zip(rows, widths)]
        )
        size = padding.bucket(max(len(design.mass) for design in designs), 2 * min(x.shape[1], 128))
        smoothers, *rest = zip(*designs)
        padded = (
            np.stack([padding.pad(array, -1, size) for array in field])[place] for field in rest
        )
        return KernelDesign(np.stack(smoothers)[place], *padded), pooled[place]

    def _pairs(
        self, cells: Cells, row: np.ndarray, focal: np.ndarray, advance: Callable[[int], None]
    ) -> Outcome:
        counts = cells.counts[row[:, None], 0, np.c_[0 * focal, focal]]
        people, right = counts.sum(axis=-1).round(), counts[..., 1]
        design, pooled = self._designs(cells.x[row, 0, 0], people)
        curves = np.einsum("igdc,igc->igd", design.smoother, right)
        gap, share = curves[:, 1] - curves[:, 0], people / people.sum(axis=-1, keepdims=True)
        above = (share[:, 1] * (share[:, 0].cumsum(axis=-1) - share[:, 0] / 2)).sum(axis=-1)
        outcome = {
            "gap": (np.abs(gap) * people[:, 1]).sum(axis=-1),
            "lead": (gap * people.sum(axis=1)).sum(axis=-1) / people.sum(axis=(1, 2)),
            "sound": np.maximum(above, 1 - above) <= _APART,
        }
        if not self.bootstrapped:
            mean, variance = kernel.linear_statistic(
                design, counts, self.arguments["variance"] == "residual"
            )
            error = np.sqrt(variance)
            z = mean / np.where(error > 1e-10 * np.abs(design.mass).sum(axis=1), error, np.nan)
            return outcome | {
                "statistic": z,
                "p": 2 * special.ndtr(-np.abs(z)),
                "mean_gap": mean,
                "std_error": error,
            }
        observed = kernel.kernel_statistic(design, right[..., None])
        if self.null is not None:  # its draws take the place of the bootstrap
            return outcome | {"statistic": observed[:, 0], "p": np.ones(len(row))}
        null = np.einsum("idc,ic->id", pooled, right.sum(axis=1))
        seeds = [
            (self.options.seed, self.streams[item], g) for item, g in zip(cells.item[row], focal)
        ]
        n_boot, scheme = self.arguments["n_boot"], self.arguments["bootstrap"]
        replicates = np.c_[
            observed, wild.replicates(design, counts, null, seeds, n_boot, scheme, advance)
        ]
        return outcome | {
            "statistic": observed[:, 0],
            "p": monte_carlo.p_values(replicates),
            "replicates": replicates,
        }

    def _all_pairs(self, cells: Cells) -> Outcome:
        """Arrays by item and focal group, NaN where the group has no answers."""
        sizes = cells.people[:, 0, 1:]
        row, focal = np.nonzero(sizes)
        step = max((1 << 22) // cells.x.shape[-1] ** 2, 1)
        arrays: Outcome = {}
        with progress("Bootstrap", len(row) * self.arguments["n_boot"]) as advance:
            for first in range(0, len(row), step):
                some = slice(first, first + step)
                for name, values in self._pairs(cells, row[some], focal[some] + 1, advance).items():
                    if name not in arrays:
                        arrays[name] = np.full(sizes.shape + values.shape[1:], np.nan)
                    arrays[name][row[some], focal[some]] = values
        return arrays

    def statistics(self, cells: Cells) -> np.ndarray:
        return np.fmax.reduce(np.abs(self._all_pairs(cells)["statistic"]), axis=1)

    def test(self, cells: Cells) -> Outcome:
        pairs = self._all_pairs(cells)
        state = np.full(len(cells), status.OK, object)
        state[(np.isnan(pairs["p"]) & (pairs["sound"] == 1)).any(axis=1)] = status.SEPARATED
        state[(pairs["sound"] == 0).any(axis=1)] = status.NO_OVERLAP
        p = np.where(pairs["sound"] == 1, pairs["p"], np.nan)
        sound = ~np.isnan(p)
        strongest = (
            np.arange(len(cells)),
            np.where(sound, p, 2 + np.isnan(pairs["statistic"])).argmin(axis=1),
        )
        area = np.nansum(pairs["gap"], axis=1) / cells.people[:, 0, 1:].sum(axis=1)
        outcome = {
            "statistic": pairs["statistic"][strongest],
            "effect": area,
            "area": area,
            "status": state,
        }
        outcome["_favors"] = np.nanargmax(np.c_[np.zeros(len(cells)), pairs["lead"]], axis=1)
        if "replicates" in pairs:
            scaled = np.where(
                sound[..., None], monte_carlo.standardised(pairs["replicates"]), np.nan
            )
            outcome["_replicates"] = largest = np.fmax.reduce(scaled, axis=1)
            outcome["p_value"] = p_value = np.where(
                sound.any(axis=1), monte_carlo.p_values(largest), np.nan
            )
            outcome["p_error"] = monte_carlo.p_error(p_value, self.arguments["n_boot"])
        else:
            outcome["p_value"] = np.minimum(p[strongest] * sound.sum(axis=1), 1)
            outcome |= {
                name: pairs[name][strongest] for name in ("mean_gap", "std_error") if name in pairs
            }
        if len(self.groups) > 2 and self.null is None:
            outcome["focal"] = np.fromiter(self.groups[1:], object)[strongest[1]]
            outcome |= {f"p_value_{name}": column for name, column in zip(self.groups[1:], p.T)}
        return outcome

    def _steps(self, cells: Cells, rows: Any) -> Outcome:
        """Some items' curves at a few knots, with the quantiles of a bootstrap around each curve."""
        cells, size = cells.take(rows), min(cells.x.shape[-1], _KNOTS)
        steps: dict[str, list[np.ndarray]] = {"knots": [], "curves": [], "quantiles": []}
        for x, counts, item in zip(cells.x[:, 0, 0], cells.counts[:, 0], cells.item):
            counts = np.concatenate([counts, counts.sum(axis=0, keepdims=True)])
            people = counts.sum(axis=-1)
            used = x[people[-1] > 0]
            knots = (
                padding.pad(used, 0, size, used[-1])
                if len(used) <= size
                else np.linspace(used[0], used[-1], size)
            )
            smoother = kernel.smoother(
                people, self.arguments["kernel"], self._bandwidth(people[0].sum())
            )
            curves = np.where(
                people.any(axis=1)[:, None],
                np.einsum("gdc,gc->gd", smoother, counts[..., 1]),
                np.nan,
            )
            rng = np.random.default_rng([self.options.seed, self.streams[item]])
            draws = wild.draw(rng, counts, curves, _BAND_REPLICATES, self.arguments["bootstrap"])
            cell = np.searchsorted(x, knots, "right") - 1
            quantiles = np.quantile(smoother[:, cell] @ draws, QUANTILES, axis=-1)
            # Smoothing twice flattens the curve, so each band keeps only the replicates' spread about their
            # mean.
            drift = np.einsum("gdc,gc->gd", smoother[:, cell], people * curves) - curves[:, cell]
            steps["knots"].append(knots)
            steps["curves"].append(curves[:, cell].clip(0, 1))
            steps["quantiles"].append(np.moveaxis(quantiles - drift, 0, -1))
        return {name: np.stack(arrays) for name, arrays in steps.items()}

    def complete(
        self, cells: Cells, outcome: Outcome, matching: Matching
    ) -> tuple[SmoothedCurves, list[str]]:
        steps = functools.partial(
            scored.on_rows, functools.partial(self._steps, cells), cells, outcome["_tested"]
        )
        tests, chosen = int(np.isfinite(outcome["p_value"]).sum()), self.options
        warnings = monte_carlo.too_few_replicates(
            self.arguments["n_boot"], tests, chosen.adjust, chosen.alpha
        )
        return SmoothedCurves(
            Later(steps)
        ), warnings if self.bootstrapped and self.null is None else []
