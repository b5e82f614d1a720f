"""How many people do I need to detect this DIF?

Here, 2 of 20 items are 0.4 harder for the focal group.
"""

import jaxdif

conditions = {"n": [500, 1000, 2000, 4000], "items": 20, "model": "3PL", "dif": 0.4, "n_dif": 2}
result = jaxdif.study(
    conditions, {"mantel_haenszel": {"purify": True, "adjust": "bh"}}, replications=100
)
print(result)

power = result.tidy()["power"].droplevel("method")
print(f"The smallest of these samples with 80% power: {power.index[power >= 0.8].min():,} people.")
