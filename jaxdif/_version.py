"""The version of the package, and the time of its import."""

import time

__version__ = "0.2.0"
IMPORTED_AT = time.time()
"""The time of import. A source file that changed later may not be the code that is running."""
