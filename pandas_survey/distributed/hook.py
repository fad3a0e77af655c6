"""Registers the Dask accessor when dask.dataframe is imported, before this package or after."""

import functools
import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_DASK = "dask.dataframe"


def register_with_dask() -> None:
    if _DASK in sys.modules:
        _register(sys.modules[_DASK])
    else:
        sys.meta_path.insert(0, _Watcher())


def _register(module: ModuleType) -> None:
    def accessor(frame: Any) -> Any:
        return importlib.import_module("pandas_survey.distributed.accessor").DaskAccessor(frame)

    module.DataFrame.survey = property(accessor, doc="Complex-survey statistics on this frame.")
    _tell_designs_apart()
    _keep_designs_in_compute(module.DataFrame)


def _keep_designs_in_compute(frame_class: Any) -> None:
    """A shuffle strips the partitions of their attrs, though the Dask frame keeps its design."""
    plain = frame_class.compute

    @functools.wraps(plain)
    def compute(frame: Any, *arguments: Any, **options: Any) -> Any:
        computed = plain(frame, *arguments, **options)
        design = frame._meta.attrs.get("survey")
        if design is not None and hasattr(computed, "attrs"):
            computed = computed.copy(deep=False)  # it may be a partition that Dask still holds
            computed.attrs = {**computed.attrs, "survey": design}
        return computed

    frame_class.compute = compute


def _tell_designs_apart() -> None:
    """Dask takes frames with equal data for one and the same, whatever their attrs. Then
    `from_pandas` of a frame could come back with the design of another.
    """
    import pandas as pd
    from dask.base import normalize_token

    plain = normalize_token.dispatch(pd.DataFrame)

    def with_design(frame: pd.DataFrame) -> Any:
        return [plain(frame), frame.attrs["survey"]] if "survey" in frame.attrs else plain(frame)

    normalize_token.register(pd.DataFrame, with_design)


class _Watcher:
    """Lets Python find dask.dataframe as usual, and registers once that module has run."""

    def __init__(self) -> None:
        self.searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _DASK or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None and spec.loader is not None:
            run = spec.loader.exec_module

            def run_and_register(module: ModuleType) -> None:
                run(module)
                if module.__name__ == _DASK:
                    _register(module)

            spec.loader.exec_module = run_and_register  # type: ignore[method-assign]
        return spec
