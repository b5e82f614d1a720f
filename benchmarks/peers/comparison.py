"""Time one job: our first call, and then our warm calls in turns with each peer."""

import statistics
import warnings
from typing import NamedTuple

from benchmarks.measure import clock, line, once, warm
from benchmarks.peers.jobs import JOBS, Job
from benchmarks.peers.programs import Peer

_SECONDS_A_TURN = 1.0


class Row(NamedTuple):
    job: str
    warm: str
    first: str
    peer: str
    peers_time: str
    times_faster: str


def without_times(job: Job, reason: str) -> list[Row]:
    return [Row(job.title, reason, "", peer.name(""), "", "") for peer in job.peers]


def compare(name: str) -> list[Row]:
    """A row for each peer. The process must be fresh, or the first call is none."""
    job = JOBS[name]
    try:
        sets = job.load()
    except FileNotFoundError:
        return without_times(job, "needs `../shared`")
    warnings.simplefilter("ignore")  # what is said about the data would bury the figures
    first = once(lambda: job.ours(sets[0]).tidy())
    line(job.title, f"first call {clock(first)}")
    return [_beside(peer, job, sets, first) for peer in job.peers]


def _beside(peer: Peer, job: Job, sets: list, first: float) -> Row:
    def our_turn():
        seconds = warm(lambda: [job.ours(data).tidy() for data in sets], _SECONDS_A_TURN, least=1)
        return seconds / len(sets)

    ours = [our_turn()]
    version = peer.version()
    if version is None:
        return Row(job.title, clock(ours[0]), clock(first), peer.name(""), "not installed", "")

    # The machine drifts, so each of the peer's turns lies between two of ours.
    theirs = []
    for _ in range(peer.turns):
        runs = [peer.run(data) for data in sets]
        theirs.append(statistics.mean(run.seconds for run in runs))
        ours.append(our_turn())
    line("  ours, by turn", ", ".join(map(clock, ours)))
    line(f"  {peer.name(version)}", ", ".join(map(clock, theirs)))
    if job.figure is not None:
        our_figure = job.figure(job.ours(sets[0]))
        line(f"  {job.figure.__name__}", f"ours {our_figure:,.2f}, theirs {runs[0].figure:,.2f}")

    our_time = statistics.median(ours)
    their_time = statistics.median(theirs)
    ratio = their_time / our_time
    times = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}"
    return Row(
        job.title, clock(our_time), clock(first), peer.name(version), clock(their_time), times
    )
