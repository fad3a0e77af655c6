"""Progress bars show to someone who watches, and only for work that takes long."""

import io
import sys
import types

import dask
import pytest

from pandas_survey.distributed.running import Passes
from pandas_survey.frame import progress
from pandas_survey.kernels import compile


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def wait(monkeypatch):
    """A function that moves a made-up clock on by five seconds."""
    now = [0.0]
    for module in ("frame.progress", "kernels.compile", "distributed.running"):
        clock = types.SimpleNamespace(time=lambda: now[0])
        monkeypatch.setattr(f"pandas_survey.{module}.time", clock)
    monkeypatch.setattr(compile, "_compilations", [])

    def wait():
        now[0] += 5
        return 1

    return wait


def in_a_loop(step):
    assert sum(step() for _ in progress.progress(range(3), "steps")) == 3


def on_dask(step):
    with dask.config.set(scheduler="synchronous"):
        assert Passes().sum_of([dask.delayed(step, pure=False)() for _ in range(3)]) == 3


@pytest.mark.parametrize("run", [in_a_loop, on_dask])
@pytest.mark.parametrize("place", ["terminal", "notebook", "log"])
def test_a_bar_shows_where_someone_watches(monkeypatch, wait, run, place):
    monkeypatch.setattr(sys, "stderr", Terminal() if place == "terminal" else io.StringIO())
    shell = types.SimpleNamespace(kernel=1) if place == "notebook" else None
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    run(wait)
    assert (sys.stderr.getvalue() == "") if place == "log" else ("1/3" in sys.stderr.getvalue())


@pytest.mark.parametrize("run", [in_a_loop, on_dask])
def test_compiling_brings_no_bar(monkeypatch, wait, run):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(compile, "_compiled_for", lambda function, *rest: wait() and function)
    run(lambda: compile.kernel(lambda: 1)())
    assert sys.stderr.getvalue() == ""
