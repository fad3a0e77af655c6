"""Registers the Dask accessor when dask.dataframe is imported, before this package or after."""

import contextlib
import functools
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import pandas as pd

_DASK = "dask.dataframe"


def register_with_dask() -> None:
    """Give Dask DataFrames `.survey`, now or once Dask is imported. Importing it is slow."""
    if _DASK in sys.modules:
        _register(sys.modules[_DASK])
    else:
        sys.meta_path.insert(0, _ImportWatcher())


def _register(module: ModuleType) -> None:
    module.DataFrame.survey = property(_accessor)
    # Importing Dask must not fail on our account. The accessor refuses a release that breaks these.
    with contextlib.suppress(Exception):
        _keep_designs_in_compute(module.DataFrame)
        _tell_designs_apart()


def _accessor(frame: Any) -> Any:
    """Complex-survey statistics on this frame."""
    from pandas_survey.distributed.compatibility import require_working_dask

    require_working_dask()
    from pandas_survey.distributed.accessor import DaskAccessor

    return DaskAccessor(frame)


def _keep_designs_in_compute(frame_class: Any) -> None:
    """A shuffle strips the partitions of their attrs, though the Dask frame keeps its design."""
    dask_compute = frame_class.compute

    @functools.wraps(dask_compute)
    def compute(frame: Any, *arguments: Any, **options: Any) -> Any:
        computed = dask_compute(frame, *arguments, **options)
        design = frame._meta.attrs.get("survey")
        if design is not None and hasattr(computed, "attrs"):
            computed = computed.copy(deep=False)  # it may be a partition that Dask still holds
            computed.attrs = {**computed.attrs, "survey": design}
        return computed

    frame_class.compute = compute


def _tell_designs_apart() -> None:
    """Make the design part of the token by which Dask knows a pandas frame.

    Dask takes frames with equal data for one and the same, whatever their attrs. Then `from_pandas`
    of a frame could come back with the design of another.
    """
    from dask.base import normalize_token

    token_of_data = normalize_token.dispatch(pd.DataFrame)
    normalize_token.register(pd.DataFrame, functools.partial(_token_with_design, token_of_data))


def _token_with_design(token_of_data: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> Any:
    token = token_of_data(frame)
    return [token, frame.attrs["survey"]] if "survey" in frame.attrs else token


class _ImportWatcher:
    """Lets Python find dask.dataframe as usual, and registers once that module has run."""

    def __init__(self) -> None:
        self.is_searching = False  # the usual search asks this finder too

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _DASK or self.is_searching:
            return None
        self.is_searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.is_searching = False
        if spec is not None and spec.loader is not None:
            run = functools.partial(_run_and_register, spec.loader.exec_module)
            spec.loader.exec_module = run  # type: ignore[method-assign]
        return spec


def _run_and_register(run: Callable[[ModuleType], None], module: ModuleType) -> None:
    run(module)
    if module.__name__ == _DASK:  # one loader may serve many modules
        _register(module)
