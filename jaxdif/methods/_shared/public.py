"""The decorators that make a function a public method.

They add what every method has: files and Dask frames as data, ``by`` and ``client``, the engine's
settings, and the shared keywords in its signature and its ``help()``.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar, cast, get_args

from jaxdif.aliases import Column, Frame, Keywords, Label
from jaxdif.data import frames
from jaxdif.data.frames import THETA, ColumnName, asks_for_theta
from jaxdif.data.long import roles, widen
from jaxdif.data.sample import loading
from jaxdif.errors import InputError
from jaxdif.methods._shared import options
from jaxdif.methods._shared.batches import Method, Pending, PendingFit, run_by
from jaxdif.methods._shared.options import MEANINGS, Description, SharedKeywords
from jaxdif.results.base import ItemResult, Result
from jaxdif.runtime import settings

if TYPE_CHECKING:
    from distributed import Client

F = TypeVar("F", bound=Callable[..., Result])
P = ParamSpec("P")
R = TypeVar("R", bound=ItemResult)


def method(
    description: Description,
) -> Callable[[Callable[P, R | PendingFit[R]]], Callable[P, R]]:
    """Make a public method of a function that returns a result, or a `PendingFit` of one."""

    def decorate(function: Callable[P, R | PendingFit[R]]) -> Callable[P, R]:
        returned = _result_type(inspect.signature(function).return_annotation)
        return cast(Callable[P, R], make_public(function, description, returned))

    return decorate


def documented(description: Description, **defaults: Label) -> Callable[[F], F]:
    """Add only the shared keywords' signature and help, with these defaults, to a function."""

    def decorate(function: F) -> F:
        _describe(function, inspect.signature(function), description, options.DEFAULTS | defaults)
        return function

    return decorate


def is_latent(function: Method) -> bool:
    """Return whether a public method fits a model of a latent trait to the responses."""
    return bool(vars(function)["_is_latent"])


def description_of(function: Method) -> Description:
    """Return the description that a public method was decorated with."""
    return vars(function)["_description"]


def make_public(
    function: Callable[..., ItemResult | Pending[ItemResult]],
    description: Description,
    returned: object,
    *,
    needs_only_counts: bool = False,
) -> Callable[..., Result]:
    """Wrap a function as a public method whose signature shows the ``returned`` type."""
    signature = inspect.signature(function)
    has_groups = "group" in signature.parameters

    @functools.wraps(function)
    def run(
        *positional: Label, by: Column = None, client: "Client | None" = None, **named: Label
    ) -> Result:
        bound = signature.bind(*positional, **named).arguments
        keywords = {**bound.pop("keywords", {}), **bound}
        # Large data pass through in chunks: into cell counts, or for a latent model to disk.
        can_stream = loading.can_stream_counts if needs_only_counts else loading.can_stream_answers
        if not (has_groups and by is None and can_stream(keywords)):
            keywords["data"] = loading.load_in_memory(keywords["data"])
        if asks_for_theta(keywords.get("match")) and _has_column(keywords["data"], THETA):
            keywords["match"] = ColumnName(THETA)  # the user's own estimate comes first
        if not has_groups and keywords.get("long") is not None:
            # A formula may name any column that describes the people.
            frame = frames.as_frame(keywords["data"])
            keywords["data"] = widen(frame, *roles(frame, keywords.pop("long")))
        if by is not None:
            return run_by(cast(Method, run), keywords, by, client)
        if client is not None:
            raise InputError("client spreads the analyses of by over a cluster, so it needs by.")
        with settings.configured(options.settings_of(keywords)):
            outcome = function(**keywords)
            return outcome.run() if isinstance(outcome, Pending) else outcome

    _describe(run, signature.replace(return_annotation=returned), description, options.DEFAULTS)
    vars(run)["_is_latent"] = has_groups and not needs_only_counts
    vars(run)["_set_up"] = function
    return run


def _has_column(data: Frame, name: str) -> bool:
    if loading.is_unread(data):  # only a latent method gets here, and it refuses ``match``
        return False
    frame = frames.as_frame(data)
    return name in frame.columns or name in frames.index_names(frame)


def _describe(
    function: Callable[..., object],
    signature: inspect.Signature,
    description: Description,
    defaults: Keywords,
) -> None:
    """List the shared keywords in a function's signature and its ``help()``."""
    shared = [
        name for name in MEANINGS if description.honours(name) and name not in signature.parameters
    ]
    function.__doc__ = _with_shared_keywords(inspect.getdoc(function) or "", shared)
    vars(function)["__signature__"] = _expanded_signature(signature, shared, defaults)
    vars(function)["_description"] = description


def _result_type(annotation: object) -> object:
    """Return the R of ``PendingFit[R]``, or of ``R | PendingFit[R]``."""
    arguments = get_args(annotation)
    return arguments[0] if arguments else annotation


def _expanded_signature(
    signature: inspect.Signature, shared: list[str], defaults: Keywords
) -> inspect.Signature:
    """Return the signature with these keywords and their defaults in place of ``**keywords``."""
    parameters = [
        named for named in signature.parameters.values() if named.kind != named.VAR_KEYWORD
    ]
    for name in shared:
        annotation = SharedKeywords.__annotations__[name]
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=defaults.get(name),
                annotation=getattr(annotation, "__forward_arg__", annotation),
            )
        )
    return signature.replace(parameters=parameters)


def _with_shared_keywords(docstring: str, shared: list[str]) -> str:
    """Return the docstring with a section on these keywords, before its examples."""
    section = "Other Parameters\n----------------\n" + "".join(_entry(name) for name in shared)
    before, heading, examples = docstring.partition("Examples\n--------\n")
    return f"{before.rstrip()}\n\n{section}\n{heading}{examples}"


@functools.cache
def _entry(keyword: str) -> str:
    meaning = textwrap.indent(textwrap.fill(MEANINGS[keyword], 92), "    ")
    return f"{keyword}\n{meaning}\n"
