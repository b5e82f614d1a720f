"""Ordinal, nominal and classical tests, beside difNLR and difR."""

import jaxdif
from benchmarks.measure import in_r, shared, simulated, timed, versus


def main():
    if (anxiety := shared("anxiety.csv")) is not None:
        items, group = anxiety.iloc[:, :29], anxiety["gender"]
        ours = timed("ordinal, anxiety.csv", lambda: jaxdif.ordinal(items, group).tidy())
        versus("difNLR difORD", in_r("difNLR", "difORD(Y, g, focal.name = 1)", items, group), ours)
    if (gmat := shared("gmat_test.csv")) is not None:
        items, group, key = gmat.iloc[:, :20], gmat["group"], shared("gmat_key.csv")["key"].tolist()
        ours = timed("nominal, gmat_test.csv", lambda: jaxdif.nominal(items, group, key=key).tidy())
        setup = f"Y[] <- lapply(Y, factor); key <- c{tuple(key)}"
        versus(
            "difNLR ddfMLR",
            in_r("difNLR", "ddfMLR(Y, g, focal.name = 1, key = key)", items, group, setup),
            ours,
        )
    data = simulated(20_000, 40)
    for function, peer in ((jaxdif.mantel_haenszel, "difMH"), (jaxdif.sibtest, "difSIBTEST")):
        ours = timed(
            f"{function.__name__}, 20,000 x 40",
            lambda function=function: function(data, "group").tidy(),
        )
        call = f"{peer}(Y, g, focal.name = 1)"
        versus(f"difR {peer}", in_r("difR", call, data.drop(columns="group"), data["group"]), ours)


main()
