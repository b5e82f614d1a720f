"""Sizes past which input is refused at once.

They lie well above real use, and catch a mistaken column.
"""

ITEMS = 50_000
ITEMS_IN_A_SCORE = 10_000
"""Each item is counted by every score, so the tables grow with the square of the items."""
CATEGORIES = 64
GROUPS = 200
ANALYSES = 10_000
"""In one call with ``by``."""
BOOKLETS = 200
PARAMETERS = 2_000
"""In one item's regression."""
LATENT_PARAMETERS = 100_000
"""Those of the items that are estimated, with their differences between groups."""
LATENT_COVARIANCES = 200_000_000
"""Items times the square of the groups times the longest item's coefficients: 1.6 GB."""
SCORE_TEST_ENTRIES = 100_000_000
"""Of the information between items and traits in `irt_score`: 0.8 GB, with a few copies."""
DEGREE = 100
"""Of a polynomial or a spline in a formula."""
FORMULA_CHARACTERS = 50_000
FORMULA_PRODUCTS = 200_000
"""The n**k products that a power of n terms multiplies out to."""
DESIGN_ENTRIES = 500_000_000
"""People times the columns of the formulas: 4 GB, of which there are a few copies."""
FIT_OPERATIONS = 1_000_000_000_000
"""Fits times distinct rows of covariates times parameters squared, the work of one Newton step."""
REPLICATES = 1_000_000
REFITS = 10_000_000
"""Items times draws, where each draw is fitted anew."""
DRAWN_CELLS = 5_000_000_000
"""Items times matching values in all groups times draws."""
SIMULATED_PEOPLE = 100_000_000
"""Each takes over 100 bytes while the answers are drawn."""
SIMULATED_OPTIONS = 400_000_000
"""People times the categories of an ordinal or nominal item."""
CONDITIONS = 100_000
DATA_SETS = 10_000_000
"""Conditions times replications. A study keeps the scores of them all."""
CHUNK_RESPONSES = 5_000_000_000
"""In the data sets that a study holds at once."""
STUDY_RESPONSES = 1_000_000_000_000
TABLE_ENTRIES = 1_000_000_000
SEED = 2**63 - 1
