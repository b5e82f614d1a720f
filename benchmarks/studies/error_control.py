"""A slice of the thesis's chapter 4: three tests, with eight ways to control errors."""

import jaxdif

WAYS = {"none": {}, "purify": {"purify": True}}
for adjust in ("holm", "bh"):
    WAYS[adjust] = {"adjust": adjust}
    WAYS[f"purify, then {adjust}"] = {"purify": True, "adjust": adjust}
    WAYS[f"{adjust} in each round"] = {"purify": True, "adjust": adjust, "adjust_each_round": True}
METHODS = {
    f"{test}: {way}": (test, WAYS[way])
    for test in ("mantel_haenszel", "logistic", "sibtest")
    for way in WAYS
}

if __name__ == "__main__":
    print(
        jaxdif.study({"n": 2000, "items": 20, "model": "3PL", "dif": 0.8, "n_dif": 6}, METHODS, 100)
    )
