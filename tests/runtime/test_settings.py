"""The engine's settings are its own."""

import subprocess
import sys

SCRIPT = """
import sys, jax
before = dict(jax.config.values)
import jaxdif, jaxdif.core
assert "pandas" not in sys.modules
jaxdif.logistic(jaxdif.read("examples/exam.csv"), "gender")
assert before == jax.config.values
"""


def test_importing_and_running_change_no_jax_setting():
    assert subprocess.run([sys.executable, "-c", SCRIPT]).returncode == 0
