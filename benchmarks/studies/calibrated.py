"""False positives and power with null="irt", where its model holds and where it does not."""

import jaxdif

TESTS = ("mantel_haenszel", "logistic", "nonparametric")
METHODS = {
    f"{name}, {null}": (name, {"null": null, "n_boot": 399})
    for name in TESTS
    for null in ("irt", None)
}
LARGE = {"n": 40_000, "items": 20, "model": "3PL", "gap": 1}
# Every second item measures another trait, on which the groups differ by 0.7 SD and not by 1.
OTHER_GAP = {"correlation": 0.7, "dif": {f"Item{j}": -0.3 for j in range(2, 21, 2)}}

if __name__ == "__main__":
    print(jaxdif.study(LARGE | {"dif": [0, 0.3], "n_dif": 3}, METHODS, 20, chunk=10), flush=True)
    print(
        jaxdif.study(LARGE | {"n": 1000, "gap": 0, "dif": 0.5, "n_dif": 3}, METHODS, 60), flush=True
    )
    misfit = [LARGE | {"skew": 1.0}, LARGE | {"correlation": 0.7}]
    print(jaxdif.study(misfit, METHODS, 6), flush=True)
    print(
        jaxdif.study([LARGE | {"skew": 2.0}, LARGE | OTHER_GAP], METHODS, 4)
        .tidy()[["size", "power"]]
        .droplevel("dif")
    )
