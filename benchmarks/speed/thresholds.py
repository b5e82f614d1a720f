"""Simulated thresholds for lordif's own example: the PROMIS anxiety items by age."""

from benchmarks.measure import DATA, clock, line, once
from benchmarks.peers.jobs import anxiety, as_lordif


def main():
    if not DATA.exists():
        line("thresholds", "skipped: ../shared/data is absent")
        return
    (data,) = anxiety("age")
    first, again = (once(lambda: as_lordif(data, threshold="simulated").tidy()) for _ in range(2))
    label = "766 x 29 ratings, purified trait, thresholds from 999 draws"
    line(label, f"warm {clock(again)}, first call {clock(first)}")


main()
