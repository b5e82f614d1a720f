"""Strict JAX, so that a silent broadcast or cast fails a test, and what keeps the suite quick."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxdif.runtime import cache, programs
from jaxdif.runtime.cache import disable_cache

QUICK_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
"""Most tests compile a program and run it once. These make that quicker, and the program slower."""
USERS_OPTIONS = {
    "xla_backend_optimization_level": 3,
    "xla_llvm_disable_expensive_passes": False,
    "xla_cpu_use_fusion_emitters": True,
}
"""XLA's defaults, where the quick options change the machine code."""
LONG_FILES = [
    "tests/methods/test_linking.py",
    "tests/methods/test_latent.py",
    "tests/methods/test_fit.py",
    "tests/test_docs.py",
    "tests/methods/test_designs.py",
    "tests/irt/test_e_step.py",
    "tests/methods/test_logistic_reference.py",
    "tests/methods/test_logistic.py",
    "tests/runtime/test_cache.py",
    "tests/runtime/test_devices.py",
    "tests/cli/test_commands.py",
    "tests/test_contributing.py",
    "tests/test_limits.py",
]
"""These start first, so that no worker is left with one of them while the other stands idle."""
OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""Tracing makes many small objects. At Python's own threshold, a tenth of it is collecting them."""


def known_flags(options):
    """Return XLA_FLAGS for the options that this XLA has: an unknown flag ends the process.

    XLA reads the flags once, when it is first used, so another process has to ask it.
    """
    script = f"from jaxdif.runtime import programs; print(*programs.known_options({options}))"
    root = Path(__file__).resolve().parents[1]
    names = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).split()
    return " ".join(f"--{name}={options[name]}".lower() for name in names)


jax.config.update("jax_numpy_rank_promotion", "raise")
# Subprocesses inherit the flags. Set XLA_FLAGS to nothing to run all tests on the users' options.
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = known_flags(QUICK_OPTIONS)
# The workers fill the cores already, and XLA's idle threads would spin on them.
os.environ.setdefault("PJRT_NPROC", "1")


def pytest_configure(config):
    # Otherwise xdist hands out the files with the most tests first, however short they are.
    config.option.loadscopereorder = False


def pytest_collection_modifyitems(items):
    places = {file: place for place, file in enumerate(LONG_FILES)}
    items.sort(key=lambda item: places.get(item.nodeid.partition("::")[0], len(places)))


def pytest_collection_finish():
    gc.freeze()  # the imported libraries need not be searched for garbage again
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


@pytest.fixture(autouse=True, scope="session")
def programs_folder(tmp_path_factory):
    """The workers of one run share their compiled programs, and leave the user's cache alone."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "programs"
    folder.mkdir(mode=0o700, exist_ok=True)
    os.environ["JAXDIF_CACHE"] = str(folder)
    return folder


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def shared_programs(monkeypatch):
    """A test that chooses another folder must not pass it on to the next."""
    monkeypatch.setattr(cache, "_chosen", "default")


@pytest.fixture(scope="session")
def optimised_programs():
    return {}


@pytest.fixture
def full_compile(monkeypatch, shared_programs, optimised_programs):
    """Compile the package's programs as for a user. It pays where a test computes for seconds."""
    options = {effort: USERS_OPTIONS | own for effort, own in programs._CPU_OPTIONS.items()}
    monkeypatch.setattr(programs, "_CPU_OPTIONS", options)
    # Both caches would hand back a quickly compiled program of the same shapes.
    monkeypatch.setattr(programs, "_programs", optimised_programs)
    disable_cache()
