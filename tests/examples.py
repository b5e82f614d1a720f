"""One small result of every type. `python -m tests.examples FOLDER` saves them as fixtures."""

import sys

import numpy as np
import pandas as pd

import jaxdif
from tests.support import exam

DATA = exam(400, 5, shift=1.2).assign(age=np.arange(400) % 37)
ITEMS = DATA.drop(columns="age")
RATINGS = ITEMS.assign(i0=ITEMS["i0"] + ITEMS["i1"])
TABLE = pd.DataFrame({"a": [1.0, 1.2, 0.8, 1.5], "b": [-1.0, 0.0, 0.5, 1.0]}, list("wxyz"))
RESULTS = {
    "logistic": lambda: jaxdif.logistic(
        ITEMS.assign(easy=1), "g", model="3PLcg", purify=True, alpha=0.001
    ),
    "ordinal": lambda: jaxdif.ordinal(RATINGS, "g"),
    "nominal": lambda: jaxdif.nominal(RATINGS, "g", key=[2, 1, 1, 1, 1], match="rest"),
    "nonparametric": lambda: jaxdif.nonparametric(ITEMS, "g"),
    "mantel_haenszel": lambda: jaxdif.mantel_haenszel(ITEMS, "g"),
    "delta_plot": lambda: jaxdif.delta_plot(ITEMS, "g"),
    "ml1": lambda: jaxdif.ml1(ITEMS, "g"),
    "lasso": lambda: jaxdif.lasso(ITEMS, "g", n_penalties=5),
    "calibrate": lambda: jaxdif.calibrate(ITEMS, "g"),
    "fit": lambda: jaxdif.fit(DATA, "score * g + center(age) + bs(age, df=3):score", model="2PL"),
    "by": lambda: jaxdif.mantel_haenszel(ITEMS, "g", by=np.arange(400) // 200),
    "study": lambda: jaxdif.study({"n": [200, 400], "items": 5, "dif": 0.8}, "mantel_haenszel", 5),
    "link": lambda: jaxdif.link(
        TABLE, TABLE * np.array([[1.1, 0.8], [1.2, 0.9], [1.0, 1.1], [1.1, 0.7]])
    ),
}

if __name__ == "__main__":
    for name in sys.argv[2:] or RESULTS:
        RESULTS[name]().save(f"{sys.argv[1]}/{name}.json")
