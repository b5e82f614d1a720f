"""A method's description of itself."""

import dataclasses

_OF_REPLICATES = ("replicates", "fay", "replicate_factor")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Description:
    """What the summary, the report, ``help()`` and the command line need to know of a method.

    Where the words depend on the arguments, `Call.described` puts in the particular ones.

    Attributes
    ----------
    name
        The name of the function, and of its file in ``methods/``.
    title
        The heading of the summary.
    explanation
        The method in a sentence or two, for readers of the report who are not statisticians.
    effect
        What the ``effect`` column measures.
    decision
        The rule for a flag, where it is not a p-value below alpha.
    refuses
        The shared keywords that the method cannot honour. Some follow from others; see `honours`.
    has_replicates_anyway
        Whether it takes replicate weights although it refuses ``cluster``.
    adjustments
        Values of ``adjust`` that it takes besides the usual ones.
    """

    name: str
    title: str
    explanation: str
    effect: str = ""
    decision: str = ""
    refuses: tuple[str, ...] = ()
    has_replicates_anyway: bool = False
    adjustments: tuple[str, ...] = ()

    def honours(self, keyword: str) -> bool:
        """A method that has no use for weights, groups or clusters need not know of surveys."""
        needed = [keyword]
        if keyword == "weights_by_group":
            needed += ["weights", "reference"]
        if keyword in _OF_REPLICATES:
            needed += ["weights", "reference"]
            needed += [] if self.has_replicates_anyway else ["cluster"]
        return not any(name in self.refuses for name in needed)
