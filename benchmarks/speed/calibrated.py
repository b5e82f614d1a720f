"""The cost of null="irt": a latent fit, and the draws."""

import jaxdif
from benchmarks.measure import clock, line, once, warm


def main():
    sets = [
        jaxdif.simulate(40_000, 20, model="3PL", gap=1, dif=0.3, n_dif=3, seed=seed).data
        for seed in range(4)
    ]
    line(
        "40,000 x 20, first call",
        clock(once(lambda: jaxdif.logistic(sets[0], "group", null="irt"))),
    )
    jaxdif.calibrate(sets[0], "group", model="3PL")
    for data, name in zip(sets[1:], ("mantel_haenszel", "logistic", "nonparametric")):

        def analyse(data=data, name=name):
            return getattr(jaxdif, name)(data, "group", null="irt")

        whole, draws = once(analyse), warm(analyse, 0, 1)  # a repeated call finds its latent fit
        plain = once(lambda data=data: jaxdif.calibrate(data, "group", model="3PL"))
        line(
            name, f"{clock(whole)}; 999 draws alone {clock(draws)}; a plain 3PL fit {clock(plain)}"
        )
        line("  against twice that fit plus the draws", f"{whole / (2 * plain + draws):.2f}")


main()
