"""How many fair items a test flags if it matches on the estimated trait, and how often it warns."""

import jaxdif

TEST = {"items": 20, "model": "3PL", "dif": 0.6, "n_dif": 3}
PEOPLE = [
    {"n": 2000, "gap": 0, "skew": 0},
    {"n": 2000, "gap": 1, "skew": 0},
    {"n": 40_000, "gap": 1, "skew": 0},
    {"n": 10_000, "gap": 1, "skew": 1},
]
METHODS = {
    name: (name, {"match": "theta", "purify": True}) for name in ("logistic", "mantel_haenszel")
}
DATA_SETS = 20

if __name__ == "__main__":
    result = jaxdif.study([TEST | people for people in PEOPLE], METHODS, DATA_SETS)
    print(result.tidy()[["size", "size_error", "warned"]].round(3).to_string())
