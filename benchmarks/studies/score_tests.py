"""The error rates of `irt_score` and of an audit's verdicts, on simulated data.

python -m benchmarks.studies.score_tests [STUDY ...]
"""

import sys
import warnings

import numpy as np

import jaxdif
from benchmarks.studies.known_truth import Truth

SETS = 200
TESTS = {
    "2,000 people, 20 binary items": {},
    "600 people, a gap of 1": {"sizes": (300, 300), "gap": 1},
    "150 focal people of 2,000": {"sizes": (1850, 150)},
    "10,000 people, a gap of 1": {"sizes": (5000, 5000), "gap": 1},
    "2,000 people, 10 ratings": {"items": 10, "rated": 10},
    "3 groups of 700": {"sizes": (700, 700, 700)},
}


def limit(truth, item):
    return 0.17 if truth.is_rated(item) else 1.0


def report(label, **shares):
    figures = ", ".join(f"{name} {np.mean(values):.1%}" for name, values in shares.items())
    print(f"{label:<44}{figures}", flush=True)


def intervals():
    """Two items are at the limit of class A, one each way, and one is of class C."""
    for label, design in TESTS.items():
        covered = {"irt_score": [], "audit": []}
        at_limit, false_review, cleared = [], [], []
        for seed in range(SETS):
            truth = Truth(seed=seed, **design)
            for item, size in enumerate([-1, 1, -1.6]):
                truth.give(item, size * limit(truth, item))
            data = truth.draw()
            last = len(truth.sizes) - 1
            true = np.array([truth.effect(item) for item in range(truth.items)])
            audited = jaxdif.audit(data, "group").tidy().loc[("group", last)]
            tested = jaxdif.irt_score(data, "group").contrasts().xs(last, level="group")
            for name, table in (("irt_score", tested), ("audit", audited)):
                covered[name].append((table.ci_low < true) & (true < table.ci_high))
            at_limit.append(audited.verdict.iloc[:2] == "negligible")
            false_review.append((audited.verdict.iloc[3:] == "review").any())
            cleared.append(audited.verdict.iloc[3:] == "negligible")
        for name, hits in covered.items():
            hits = np.array(hits)
            report(f"{label}: {name}", all=hits, with_dif=hits[:, :3], fair=hits[:, 3:])
        report("", at_limit_cleared=at_limit, fair_cleared=cleared, any_false_review=false_review)


def crossing():
    for ratio in (0.3, 3):
        verdicts = []
        for seed in range(SETS // 2):
            truth = Truth(sizes=(2000, 2000), seed=seed)
            truth.give(0, 0, slope_ratio=ratio)
            verdicts.append(jaxdif.audit(truth.draw(), "group").tidy().verdict.iloc[0])
        verdicts = np.array(verdicts)
        shares = {name: verdicts == name for name in ("review", "undecided", "negligible")}
        report(f"No mean gap, a slope {ratio} times as steep", **shares)


def _schools(truth, spans_groups):
    """50 schools, which differ in ability and in what they teach."""
    people = sum(truth.sizes)
    school = np.arange(people) * 50 // people
    group = np.arange(people) % 2 if spans_groups else school % 2
    of_school = truth.rng.normal(0, 0.5, 50)[school]
    theta = truth.means[group] + of_school + truth.rng.normal(0, 0.87, people)
    taught = truth.rng.normal(0, 0.3, (50, truth.items))[school]
    return truth.draw(theta, group, taught).assign(school=school), {"cluster": "school"}


def _weighted(truth):
    data = truth.draw()
    ability = data.iloc[:, :-1].mean(axis=1).rank(pct=True)
    return data.assign(weight=truth.rng.lognormal(ability, 0.7)), {"weights": "weight"}


def _aged(truth):
    group = np.repeat([0, 1], truth.sizes)
    age = truth.rng.gamma(4, size=len(group)) / 2 + 0.5 * group
    theta = truth.rng.normal(truth.means[group] + 0.5 * (age - age.mean()))
    return truth.draw(theta, group).assign(age=age), {"covariates": "age"}


def _few_anchors(truth):
    for item in range(4, 12):
        truth.give(item, -1.5)
    return truth.draw(), {"anchor": ["Q0", "Q1", "Q2", "Q3"]}


def designs():
    """The share of fair items that are flagged, and of their intervals that hold zero."""
    makers = {
        "Schools within groups": lambda truth: _schools(truth, spans_groups=False),
        "Schools across groups": lambda truth: _schools(truth, spans_groups=True),
        "Unequal weights": _weighted,
        "A skewed covariate": _aged,
        "4 anchors, and 8 items with DIF": _few_anchors,
    }
    for label, make in makers.items():
        flagged, covered = [], []
        for seed in range(SETS // 2):
            data, keywords = make(Truth(seed=seed))
            result = jaxdif.irt_score(data, "group", **keywords)
            fair = data.columns[12:20] if "anchor" in keywords else data.columns[:20]
            flagged.append(result.tidy().dif[fair])
            contrasts = result.contrasts().loc[fair]
            covered.append(contrasts.ci_low * contrasts.ci_high < 0)
        report(label, flagged=flagged, covered=covered)


STUDIES = {study.__name__: study for study in (intervals, crossing, designs)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxdif.JaxdifWarning)
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
