"""lordif's own example: the PROMIS anxiety items by age, matched on a purified trait."""

import functools
import resource
import statistics
import time

import jaxdif
from benchmarks.measure import clock, in_r, line, shared, timed, versus

_TURNS = 2
_CALLS_A_TURN = 15


def our_seconds(call):
    """The elapsed and the processor time of one call."""
    start, processor = time.perf_counter(), time.process_time()
    call()
    return time.perf_counter() - start, time.process_time() - processor


def their_seconds(items, age):
    """The same for lordif, or None without it. Starting R and loading it are not counted."""

    def with_processor_time(call):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        elapsed = in_r("lordif", call, items, age)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return elapsed, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    elapsed, loading = with_processor_time("NULL")
    if elapsed is None:
        return None
    elapsed, processor = with_processor_time("capture.output(lordif(Y, g))")
    return elapsed, processor - loading


def medians(pairs):
    return [statistics.median(own) for own in zip(*pairs)]


def main():
    data = shared("anxiety.csv")
    if data is None:
        return
    items = data.filter(regex=r"^R\d")
    call = functools.partial(
        jaxdif.ordinal,
        items,
        data["age"],
        model="cumulative",
        match="theta",
        purify=True,
        criterion="any_test",
        alpha=0.01,
        min_category=5,
    )
    timed("766 x 29 ratings, purified trait", lambda: call().tidy())
    line("  flagged", ", ".join(call().flagged))

    # They take turns, so a machine that drifts treats them alike.
    ours, theirs = [], []
    for _ in range(_TURNS):
        ours += [our_seconds(lambda: call().tidy()) for _ in range(_CALLS_A_TURN)]
        theirs.append(their_seconds(items, data["age"]))
    elapsed, processor = medians(ours)
    line("  in turns with R", f"{clock(elapsed)}, processor time {clock(processor)}")
    their_elapsed, their_processor = (None, None) if None in theirs else medians(theirs)
    versus("lordif", their_elapsed, elapsed)
    versus("lordif, processor time", their_processor, processor)

    timed("with thresholds from 999 draws", lambda: call(threshold="simulated").tidy(), least=1)


main()
