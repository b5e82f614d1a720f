"""The impact and the RMSD against R's mirt 1.45.1, on anxiety.csv by gender.

With the 29 items Y, and TOL = 1e-6 and quadpts = 121, the two models are

    multipleGroup(Y, 1, gender, itemtype = "graded",
                  invariance = c(anchors, "free_means", "free_var"))

``anchored`` has the anchors R1 to R5, and ``pooled`` has all items. The groups by age would not do:
the older lacks a category of most items, and mirt then fits worse with DIF than without.
"""

import numpy as np
import pytest

import jaxdif
from tests.support import close, real

# RMSD_DIF(pooled), as the root of the mean square over the categories. Men first, then women.
OF_PROBABILITIES = """
    0.04995 0.04196 0.04503 0.05015 0.03908 0.05670 0.04723 0.04873 0.05541 0.04605
    0.04640 0.05215 0.04828 0.05027 0.04668 0.03809 0.03927 0.06557 0.04299 0.04585
    0.05167 0.02967 0.04166 0.04564 0.04999 0.04194 0.04090 0.04025 0.04176
    0.04493 0.05388 0.03883 0.03323 0.04616 0.06191 0.05113 0.05485 0.04986 0.03733
    0.03919 0.05691 0.05185 0.05899 0.05680 0.03814 0.03602 0.05399 0.03699 0.04706
    0.05208 0.03253 0.04381 0.04106 0.05419 0.05218 0.03726 0.05819 0.04180
"""
# RMSD_DIF(pooled, probfun = FALSE)
OF_SCORES = """
    0.07662 0.09191 0.12570 0.11885 0.09488 0.14289 0.11028 0.11833 0.14280 0.08754
    0.12223 0.13520 0.08238 0.13980 0.10023 0.07193 0.09440 0.14065 0.09708 0.11613
    0.12349 0.04632 0.09547 0.07141 0.10859 0.08076 0.06318 0.06448 0.08174
    0.09308 0.08927 0.07054 0.05637 0.15994 0.15277 0.11782 0.14231 0.15492 0.07489
    0.08842 0.11620 0.11298 0.12940 0.09879 0.09085 0.09373 0.09751 0.10591 0.09976
    0.11969 0.07109 0.07821 0.07104 0.14696 0.10588 0.06413 0.09837 0.07196
"""


@pytest.mark.parametrize(
    ("curve", "from_r"), [("probability", OF_PROBABILITIES), ("score", OF_SCORES)], ids=["p", "s"]
)
def test_the_rmsd_of_every_cell(curve, from_r):
    items, gender, _ = real("anxiety")
    result = jaxdif.rmsd(items, gender, model="GRM", curve=curve)
    by_group = result.contrasts()["rmsd"].to_numpy().reshape(-1, 2).T
    close(by_group.ravel(), np.array(from_r.split(), float), atol=0, rtol=0.01)
    close(result.trait()["mean"], [0, 0.1998068], rtol=0.01)


def test_the_impact_and_meades_sizes():
    items, gender, _ = real("anxiety")
    result = jaxdif.calibrate(items, gender, model="GRM", dif="both", anchor=items.columns[:5])
    close(result.loglik, -17342.03, atol=0.01)
    found = result.impact().loc[1]

    # DRF(anchored, den.type = "focal", best_fitting = TRUE, quadpts = 201), and with DIF = TRUE
    close(found[["signed", "unsigned"]], [-0.1873561, 0.3556785], atol=0, rtol=0.01)
    of_items = result.item_impact().xs(1, level="group").loc["R6":"R10"]
    close(of_items["signed"], [-0.164227, 0.104512, -0.025680, -0.093011, -0.052778], 0, 0.01)
    close(of_items["unsigned"], [0.165571, 0.104778, 0.027673, 0.100299, 0.083478], 0, 0.01)

    # empirical_ES(anchored, Theta.focal), at 397 quantiles of the women's fitted trait
    close(found[["utds", "etssd"]], [1.615959, -0.009053743], atol=0, rtol=0.01)
    close(of_items["essd"], [-0.221191, 0.134048, -0.050739, -0.144997, -0.073775], 0, 0.01)

    # coef(pooled) and coef(anchored)
    differences = found[["trait_difference", "trait_difference_corrected"]]
    close(differences, [0.1998068, 0.2026164], atol=0, rtol=0.01)
