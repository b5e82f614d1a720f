"""The jobs that are compared: the data, our call, and each peer's."""

import dataclasses
import functools
from collections.abc import Callable

import pandas as pd

import jaxdif
from benchmarks.measure import DATA, LONG, simulated, yardstick
from benchmarks.peers.programs import InPython, InR, Peer

_ANCHORS = [f"Item{j}" for j in range(16, 21)]


@dataclasses.dataclass(frozen=True)
class Job:
    """One analysis, and the peers that do it too.

    Attributes
    ----------
    load
        Its data sets, each with a column ``group``. Times are means over them.
    ours
        Takes a data set to a result, whose ``tidy()`` is timed too.
    figure
        Takes that result to the figure that the peers report, where they fit the same model.
    """

    title: str
    load: Callable[[], list[pd.DataFrame]]
    ours: Callable
    peers: list[Peer]
    figure: Callable | None = None


def gmat(file="gmat.csv"):
    return [pd.read_csv(DATA / file).drop(columns="criterion")]


def anxiety(by):
    data = pd.read_csv(DATA / "anxiety.csv")
    return [data.filter(regex=r"^R\d").assign(group=data[by])]


def drawn(condition, sets):
    """The steps of `irt_score` vary with the data, so several data sets are timed together."""
    verdicts = yardstick("verdicts")
    return [verdicts.draw(seed, **verdicts.CONDITIONS[condition][1]) for seed in range(sets)]


@functools.cache
def gmat_key():
    return pd.read_csv(DATA / "gmat_key.csv")["key"].tolist()


def method(name, **keywords):
    """The method is looked up in the call, so that a first call includes what it imports."""
    return lambda data, **more: getattr(jaxdif, name)(data, "group", **keywords, **more)


def log_likelihood(fit):
    return fit.loglik


def summed_statistics(result):
    return result.tidy()["statistic"].sum()


def items_flagged(result):
    return len(result.flagged)


as_lordif = method(
    "ordinal",
    model="cumulative",
    match="theta",
    purify=True,
    criterion="any_test",
    alpha=0.01,
    min_category=5,
)


def pypi_mirt(what, invariance):
    def fit(data):
        import mirt

        items = data.drop(columns="group").to_numpy().copy()
        groups = data["group"].to_numpy()
        return mirt.fit_multigroup(items, groups, model="2PL", invariance=invariance).log_likelihood

    return InPython("PyPI mirt", "mirt", what, fit)


def score_prototype(data):
    yardstick("verdicts").prototype(data)


DIFNLR = InR("difNLR", "`mle`", "difNLR(Y, g, focal.name = 1, model = '4PL', method = 'mle')")
MULTIPLE_GROUP = InR(
    "mirt",
    "`multipleGroup`",
    "multipleGroup(Y, 1, factor(g), itemtype = '2PL', SE = TRUE, verbose = FALSE, "
    "invariance = c(names(Y), 'free_means', 'free_var'))",
    figure="extract.mirt(fit, 'logLik')",
)
MIRT_DIF = InR(
    "mirt",
    "`multipleGroup` and `DIF`",
    "DIF(multipleGroup(Y, 1, factor(g), itemtype = '2PL', verbose = FALSE, "
    "invariance = c(anchors, 'free_means', 'free_var')), "
    "c('a1', 'd'), items2test = which(!names(Y) %in% anchors), verbose = FALSE)",
    setup=f"anchors <- c{tuple(_ANCHORS)}",
    figure="sum(fit$X2)",
)
DDFMLR = InR(
    "difNLR",
    "`ddfMLR`",
    "ddfMLR(Y, g, focal.name = 1, key = key)",
    setup=f"Y[] <- lapply(Y, factor); key <- read.csv('{(DATA / 'gmat_key.csv').as_posix()}')$key",
)
SHARED_ITEMS = pypi_mirt("`fit_multigroup` on its 21 nodes, without errors", "scalar")
FIT_ALONE = pypi_mirt("only a two-group fit", "configural")
SCORE_TESTS = InPython("NumPy", "numpy", "a prototype of a simpler form", score_prototype)
SPARSE_EM = InPython(
    "NumPy",
    "numpy",
    "a prototype of EM without errors",
    lambda answers: yardstick("scale").baseline(answers),
)

JOBS = {
    "4pl": Job(
        "4PL by ML, `gmat.csv` (2,000 × 20)",
        gmat,
        method("logistic", model="4PL"),
        [dataclasses.replace(DIFNLR, turns=3)],
    ),
    "4pl-large": Job(
        "4PL by ML, 20,000 × 40",
        lambda: [simulated(20_000, 40)],
        method("logistic", model="4PL"),
        [DIFNLR],
    ),
    "ordinal": Job(
        "`ordinal`, `anxiety.csv` (766 × 29)",
        lambda: anxiety("gender"),
        method("ordinal"),
        [InR("difNLR", "`difORD`", "difORD(Y, g, focal.name = 1)")],
    ),
    "lordif": Job(
        "`ordinal` on a purified trait, `anxiety.csv` by age",
        lambda: anxiety("age"),
        as_lordif,
        [InR("lordif", "`lordif`", "lordif(Y, g)", figure="sum(fit$flag)")],
        figure=items_flagged,
    ),
    "nominal": Job(
        "`nominal`, `gmat_test.csv` (2,000 × 20)",
        lambda: gmat("gmat_test.csv"),
        lambda data: jaxdif.nominal(data, "group", key=gmat_key()),
        [DDFMLR],
    ),
    "mantel-haenszel": Job(
        "`mantel_haenszel`, 20,000 × 40",
        lambda: [simulated(20_000, 40)],
        method("mantel_haenszel"),
        [InR("difR", "`difMH`", "difMH(Y, g, focal.name = 1)")],
    ),
    "sibtest": Job(
        "`sibtest`, 20,000 × 40",
        lambda: [simulated(20_000, 40)],
        method("sibtest"),
        [InR("difR", "`difSIBTEST`", "difSIBTEST(Y, g, focal.name = 1)")],
    ),
    "irt-lr": Job(
        "`irt_lr`, 2PL, 15 tests and 5 anchors, `gmat.csv`",
        gmat,
        method("irt_lr", anchor=_ANCHORS, dif="both"),
        [MIRT_DIF],
        figure=summed_statistics,
    ),
    "calibrate": Job(
        "`calibrate`, 2PL, two groups, `gmat.csv`",
        gmat,
        method("calibrate"),
        [MULTIPLE_GROUP, SHARED_ITEMS],
        figure=log_likelihood,
    ),
    "calibrate-large": Job(
        "`calibrate`, 2PL, two groups, 20,000 × 40",
        lambda: [simulated(20_000, 40, c=0, d=1)],
        method("calibrate"),
        [MULTIPLE_GROUP, SHARED_ITEMS],
        figure=log_likelihood,
    ),
    "survey": Job(
        "`calibrate`, 40 groups × 2,000 people × 40 of 120 items",
        lambda: [yardstick("scale").survey()[0]],
        method("calibrate", long=LONG),
        [SPARSE_EM],
        figure=log_likelihood,
    ),
    "bank": Job(
        "`calibrate`, 100,000 people × 30 of 3,000 items",
        lambda: [yardstick("scale").bank()[0]],
        method("calibrate", long=LONG),
        [SPARSE_EM],
        figure=log_likelihood,
    ),
    "ml1": Job(
        "`ml1` with 10,000 draws, 1,000 × 25",
        lambda: [simulated(1000, 25, c=0, d=1)],
        method("ml1"),
        [FIT_ALONE],
    ),
    "irt-score": Job(
        "`irt_score`, 2,000 × 20",
        lambda: drawn("plain", sets=8),
        method("irt_score"),
        [SCORE_TESTS],
    ),
    "irt-score-large": Job(
        "`irt_score`, 40,000 × 20",
        lambda: drawn("large", sets=2),
        method("irt_score"),
        [SCORE_TESTS],
    ),
}
