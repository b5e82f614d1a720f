"""Which code is running."""

import time

__version__ = "0.2.0"
IMPORTED_AT = time.time()
"""A source file that changed later may not be the code that this process holds."""
