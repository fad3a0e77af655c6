"""Settings that the tests and the docstrings' examples share. Fixtures are in tests/conftest.py."""

import os
import sys

import pytest

# These are read when numpy and matplotlib load, and subprocesses inherit them. The workers already
# fill the cores, so threads in BLAS would only compete with them.
for variable in ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]:
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"


def pytest_xdist_auto_num_workers(config):
    """Run the whole suite on every core, and named files or tests in this process."""
    return 0 if config.args_source == pytest.Config.ArgsSource.ARGS else None


@pytest.fixture(autouse=True)
def _same_screen_for_every_docstring(request):
    """Hold the width that pandas prints to, and close the figures that an example leaves open."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLUMNS", "80")
        yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
