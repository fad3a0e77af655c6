"""Tries what this package takes from Dask's internals, before a verb relies on it."""

import functools

import dask
import dask.dataframe as dd
import pandas as pd

from pandas_survey.errors import SurveyError


@functools.cache
def require_working_dask() -> None:
    """Refuse a release of Dask on which a design or a step would be lost or mixed up."""
    try:
        _try_two_designs()
        _try_a_step()
    except Exception as cause:
        raise SurveyError(
            f"pandas-survey cannot work with Dask {dask.__version__}, whose internals have changed "
            f"({type(cause).__name__}: {cause}). Upgrade pandas-survey, or install a release of "
            "Dask from 2025.1 to 2026.11."
        ) from cause


def _try_two_designs() -> None:
    first, second = pd.DataFrame({"a": [1.0]}), pd.DataFrame({"a": [1.0]})
    first.attrs["survey"], second.attrs["survey"] = "first", "second"
    if dask.base.tokenize(first) == dask.base.tokenize(second):
        raise RuntimeError("it takes frames with different designs for the same")


def _try_a_step() -> None:
    from pandas_survey.distributed.mapped import Change

    frame = dd.from_pandas(pd.DataFrame({"a": [1.0], "unread": [0.0]}), npartitions=1)
    changed = Change(_doubled, needs=["a"], makes=["b"]).on(frame)
    (partition,) = changed[["b"]].to_delayed()
    computed = partition.compute(scheduler="synchronous")
    if computed["b"].tolist() != [2.0] or changed._meta.attrs != {"survey": "kept"}:
        raise RuntimeError("a step on a partition loses its result or its design")


def _doubled(partition: pd.DataFrame, wanted: int) -> pd.DataFrame:
    result = partition.assign(b=2 * partition["a"])
    result.attrs = {"survey": "kept"}
    return result
