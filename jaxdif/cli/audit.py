"""The command ``jaxdif audit``, whose flags for groups can name several groupings."""

import click

from jaxdif.aliases import Keywords, Label
from jaxdif.cli import flags, running
from jaxdif.cli.columns import ColumnNames
from jaxdif.cli.methods import MethodCommand
from jaxdif.errors import InputError, listing

_AUDIT_FLAGS = flags.by_keyword(
    flags.several(
        "--reference",
        "The reference group; with several groupings, GROUPING=LABEL for each. Default: the first "
        "in order.",
        "LABEL",
    ),
    flags.several(
        "--focal",
        "The focal groups: A,B or one a flag; with several groupings, GROUPING=A,B. Default: all "
        "others.",
        "LABELS",
    ),
    flags.flag(
        "--adjust", "bh (default), holm, by, bonferroni, hochberg or none.", str.lower, "NAME"
    ),
)
"""The audit's flags that replace the shared ones of the same names."""


class AuditCommand(MethodCommand):
    """The command of `jaxdif.audit`, which takes several groupings at once."""

    is_audit = True
    _is_latent = True

    def __init__(self) -> None:
        super().__init__("audit", "Start here: a verdict on every item for every group.")

    def _method_flags(self) -> list[click.Parameter]:
        groups = click.Option(
            ["--group", "--groups", "groups"],
            multiple=True,
            required=True,
            metavar="COLUMNS",
            help="The columns that divide the people: comma-separated, or one a flag.",
        )
        others = [flag for flag in super()._method_flags() if flag.name != "groups"]
        return [groups, *others]

    def _shared_flags(self) -> list[click.Option]:
        return [_AUDIT_FLAGS.get(str(flag.name), flag) for flag in super()._shared_flags()]

    def _takes(self, keyword: str) -> bool:
        return keyword in self._parameters  # it always purifies, and so takes max_rounds

    def _keywords(self, given: Keywords, header: ColumnNames) -> Keywords:
        if given["by"]:
            raise InputError("audit does not support --by. Audit each part's rows on their own.")
        typed = {name: given[name] for name in ("reference", "focal")}
        keywords = super()._keywords(given | dict.fromkeys(typed), header)
        groupings = keywords["groups"]

        for grouping, labels in _by_grouping("reference", typed["reference"], groupings).items():
            if len(labels) > 1:
                raise InputError(
                    f"--reference takes one group for {grouping!r}, not {listing(labels)}."
                )
            keywords.setdefault("reference", {})[grouping] = labels[0]

        for grouping, labels in _by_grouping("focal", typed["focal"], groupings).items():
            keywords.setdefault("focal", {})[grouping] = running.entries("focal", labels)
        return keywords


def _grouping_in(typed: str, groupings: list[Label]) -> Label | None:
    """Return the grouping in GROUPING=LABEL, if any. A label may hold "=" too, as >=65 does."""
    from jaxdif.data.frames import in_any_case

    name, equals, _ = typed.partition("=")
    grouping = in_any_case(name.strip(), groupings)
    return grouping if equals and grouping in groupings else None


def _pairs(typed: str, groupings: list[Label]) -> list[str]:
    """Cut a flag's value at each comma after which another grouping is named."""
    first, *pieces = typed.split(",")
    pairs = [first]
    for piece in pieces:
        if _grouping_in(piece, groupings) is None:
            pairs[-1] += f",{piece}"
        else:
            pairs.append(piece)
    return pairs


def _by_grouping(
    flag: str, values: tuple[str, ...], groupings: list[Label]
) -> dict[Label, tuple[str, ...]]:
    """Sort the typed labels by grouping. If there is only one, it need not be named."""
    by_grouping: dict[Label, tuple[str, ...]] = {}
    for pair in (pair for value in values for pair in _pairs(value, groupings)):
        grouping = _grouping_in(pair, groupings)
        if grouping is not None:
            labels = pair.partition("=")[2].strip()
        elif len(groupings) == 1:
            grouping, labels = groupings[0], pair
        else:
            raise InputError(
                f"--{flag} {pair} names none of the groupings {listing(groupings)}. Say which it "
                f"is for, as in --{flag} {groupings[0]}=LABEL."
            )
        by_grouping[grouping] = (*by_grouping.get(grouping, ()), labels)
    return by_grouping
