"""All of ml1 (fit, information, 10,000 draws), beside the two-group fit of PyPI's mirt."""

import functools
import importlib.util

import jaxdif
from benchmarks.measure import line, simulated, timed, versus, warm


def analyse(data):
    return jaxdif.ml1(data, "group").tidy()


def peer(data):
    if importlib.util.find_spec("mirt") is None:
        return None
    import mirt

    items, group = data.drop(columns="group").to_numpy().copy(), data["group"].to_numpy()
    return warm(lambda: mirt.fit_multigroup(items, group, model="2PL"), least=2)


def main():
    for people, items in ((1000, 25), (20_000, 40), (100_000, 40), (200_000, 40)):
        data = simulated(people, items, c=0, d=1)
        ours = timed(f"{people:,} x {items}", functools.partial(analyse, data))
        line("  for each 1,000 people", f"{ours / people * 1e6:.1f} ms")
        if people <= 20_000:
            versus("mirt.fit_multigroup, without errors", peer(data), ours)


main()
