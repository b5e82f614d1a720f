"""Speed and accuracy studies. From the checkout's root, run ``python -m benchmarks --help``.

Every process that imports this package has an empty cache of compiled programs, which ends with
it. So a first call compiles, and the user's own cache is neither read nor filled.
"""

import atexit
import os
import shutil
import tempfile

os.environ["JAXDIF_CACHE"] = tempfile.mkdtemp(prefix="jaxdif-benchmark-")
atexit.register(shutil.rmtree, os.environ["JAXDIF_CACHE"], ignore_errors=True)
