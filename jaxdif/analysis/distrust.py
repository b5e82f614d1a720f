"""The warning that a method will flag too many fair items."""

from typing import NamedTuple

from jaxdif.errors import DetailedWarning

_OPENING = "Too many fair items are likely to be flagged"
_REMEDY = "Use irt_score (jaxdif irt-score), which allows for this."
_MINOR_CAUSE = 1 / 3
"""A cause is named unless its weight is below this share of the largest."""
_ROUNDING = 0.05
"""A rate is an estimate. From 20% on, it is given to the nearest so much."""


class Cause(NamedTuple):
    """A reason for the bias.

    Attributes
    ----------
    words, remedy
        A sentence on it, and one on what the method itself offers against it, if anything.
    weight
        The noncentrality that it alone would give a fair item's test.
    """

    words: str
    weight: float
    remedy: str = ""


class FalseAlarms(NamedTuple):
    """The share of fair items that is expected to be flagged, and what it would be without bias."""

    rate: float
    nominal: float
    causes: list[Cause]

    def warning(self, *, adjusted: bool, remedy: str = "") -> str:
        """``remedy`` is what the method itself offers against any cause."""
        rate = self.rate if self.rate < 4 * _ROUNDING else round(self.rate / _ROUNDING) * _ROUNDING
        figures = f"about {_percent(rate)} of them instead of {_percent(self.nominal)}"
        if adjusted:
            figures += ", before an adjustment that does not remove the bias"
        largest = max(cause.weight for cause in self.causes)
        causes = [cause for cause in self.causes if cause.weight >= _MINOR_CAUSE * largest]
        sentences = [f"{_OPENING}: {figures}.", *(cause.words for cause in causes), _REMEDY]
        sentences += [*(cause.remedy for cause in causes), remedy]
        return DetailedWarning.of(
            " ".join(filter(None, sentences)),
            general=f"{_OPENING}; each result's notes give the rate and the cause. {_REMEDY}",
        )


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"
