"""A method's description of itself."""

import dataclasses

_OF_REPLICATES = ("weights", "cluster")
_FOLLOWS_FROM = {
    "weights_by_group": ("weights",),
    "replicates": _OF_REPLICATES,
    "fay": _OF_REPLICATES,
    "replicate_factor": _OF_REPLICATES,
}
"""Keywords that a method refuses with any of some others, without having to name them."""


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
        The shared keywords that the method cannot honour. With ``weights`` it refuses
        ``weights_by_group``, and with ``weights`` or ``cluster`` it refuses replicate weights.
    adjustments
        Values of ``adjust`` that it takes besides the usual ones.
    """

    name: str
    title: str
    explanation: str
    effect: str = ""
    decision: str = ""
    refuses: tuple[str, ...] = ()
    adjustments: tuple[str, ...] = ()

    def honours(self, keyword: str) -> bool:
        needed = (keyword, *_FOLLOWS_FROM.get(keyword, ()))
        return not any(name in self.refuses for name in needed)
