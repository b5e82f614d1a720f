"""Sizes past which input is refused at once. They lie well above real use, to catch mistakes."""

ITEMS = 50_000
ITEMS_IN_A_SCORE = 10_000
"""The most items in a sum score. The tables of items by scores grow with their square."""
CATEGORIES = 64
GROUPS = 200
ANALYSES = 10_000
"""The most analyses in one call with ``by``."""
BOOKLETS = 200
PARAMETERS = 2_000
"""The most parameters in one item's regression."""
LATENT_PARAMETERS = 100_000
"""The most item parameters that a latent model estimates, DIF parameters included."""
LATENT_COVARIANCES = 200_000_000
"""The most covariances (1.6 GB): items × (groups × the longest item's coefficients)²."""
SCORE_TEST_ENTRIES = 100_000_000
"""The most entries of information between items and traits in `irt_score`: 0.8 GB a copy."""
DEGREE = 100
"""The highest degree of a polynomial or a spline in a formula."""
FORMULA_CHARACTERS = 50_000
FORMULA_PRODUCTS = 200_000
"""The most products in a formula: the kth power of n terms multiplies out to n**k."""
DESIGN_ENTRIES = 500_000_000
"""The most entries of the design matrices, people × columns: 4 GB, with a few copies."""
FIT_OPERATIONS = 1_000_000_000_000
"""The most work in one Newton step: fits × distinct rows of covariates × parameters²."""
REPLICATES = 1_000_000
REFITS = 10_000_000
"""The most fits, items × draws, where each draw is fitted anew."""
DRAWN_CELLS = 5_000_000_000
"""The most counts drawn: items × matching values in all groups × draws."""
SIMULATED_PEOPLE = 100_000_000
"""The most people in a simulation. Each takes over 100 bytes while the answers are drawn."""
SIMULATED_OPTIONS = 400_000_000
"""The most probabilities for a simulated ordinal or nominal item: people × categories."""
CONDITIONS = 100_000
DATA_SETS = 10_000_000
"""The most data sets in a study, conditions × replications. It keeps the evaluation of each."""
CHUNK_RESPONSES = 5_000_000_000
"""The most responses in the data sets that a study holds at once."""
STUDY_RESPONSES = 1_000_000_000_000
TABLE_ENTRIES = 1_000_000_000
SEED = 2**63 - 1
