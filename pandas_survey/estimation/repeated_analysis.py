"""`pooled()`: one analysis on each imputation or plausible value, then Rubin's rules."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.storage import stored_design
from pandas_survey.errors import SurveyError, check_fraction, shown, warn
from pandas_survey.estimation.imputations import imputations_of
from pandas_survey.estimation.pooling import pool
from pandas_survey.estimation.stored_covariance import KEY, attach_covariance, stored_covariance
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, as_names, one_name

Analysis = Callable[[pd.DataFrame], Any]
_NUMBER = "imputation number"


def pooled(
    columns: Columns, analysis: Analysis, values: Any, *, over: Name, conf_level: float
) -> pd.DataFrame:
    """The pooled table of what `analysis` gives on each completed frame."""
    check_fraction("conf_level", conf_level)
    if not callable(analysis):
        raise SurveyError(
            "pooled() takes a function of a frame, such as lambda d: d.survey.mean('score')."
        )
    if (values is None) == (over is None):
        raise SurveyError(
            "Give pooled() one of the two: values={'score': ['pv1', 'pv2']} for imputations in "
            "columns, or over='imputation' for a frame that stacks them."
        )
    frames = _side_by_side(columns, values) if over is None else _stacked(columns, over)
    tables = [_as_table(analysis(frame)) for frame in frames]
    if values is not None and all(table.equals(tables[0]) for table in tables[1:]):
        _warn_if_unused(columns, values)
    numbered = [without_attrs(table).assign(**{_NUMBER: i}) for i, table in enumerate(tables)]
    together = Columns(pd.concat(numbered, ignore_index=True))
    result = pool(together, _NUMBER, conf_level=conf_level)
    if all(KEY in table.attrs for table in tables):
        _attach_pooled_covariance(result, together, tables)
    return result


def _side_by_side(columns: Columns, values: Any) -> Iterator[pd.DataFrame]:
    """The frame with each name in `values` standing for its first column, then its second, …"""
    if not isinstance(values, Mapping) or not values:
        raise SurveyError(
            "values= maps the name that the analysis uses to its columns, as in "
            "{'score': ['pv1', 'pv2']}."
        )
    sets = {name: as_names(names, columns.frame) for name, names in values.items()}
    counts = {len(names) for names in sets.values()}
    if len(counts) > 1 or min(counts) < 2:
        sizes = ", ".join(f"{shown(name)} has {len(names)}" for name, names in sets.items())
        raise SurveyError(
            f"Each name in values= needs the same number of columns, two or more, but {sizes}. "
            "List one column for each imputation."
        )
    for number in range(min(counts)):
        frame = without_attrs(columns.frame)
        for name, names in sets.items():
            # Assigning by name to a frame of many replicates would warn of fragmentation.
            frame = _with_column(frame, name, columns.series(names[number]))
        frame.attrs = columns.frame.attrs
        yield frame


def _with_column(frame: pd.DataFrame, name: Name, values: pd.Series) -> pd.DataFrame:
    if name in frame.columns:
        frame[name] = values.array
        return frame
    return pd.concat([frame, pd.DataFrame({name: values.array}, index=frame.index)], axis=1)


def _stacked(columns: Columns, over: Name) -> Iterator[pd.DataFrame]:
    """The rows of each imputation."""
    one_name(over, columns.frame)
    if stored_design(columns.frame) is not None:
        raise SurveyError(
            f"The design was declared on all values of {shown(over)} together, so it counts each "
            "row several times. Start from the frame without a design, and call design() inside "
            "the function."
        )
    columns.require_key([over], None, "Keep only the rows of the completed data sets.")
    key = columns.key([over])
    sizes = np.bincount(key.codes)
    if len(sizes) < 2 or sizes.min() < sizes.max():
        raise SurveyError(
            f"Column {shown(over)} must mark two or more completed data sets of the same size, "
            f"and its groups have {', '.join(map(str, sizes[:6]))} rows. Keep only those sets."
        )
    for number in range(len(key)):
        yield columns.frame.iloc[np.flatnonzero(key.codes == number)]


def _as_table(result: Any) -> pd.DataFrame:
    if isinstance(result, pd.DataFrame):
        return result
    if not hasattr(result, "tidy"):
        raise SurveyError(
            "The function must return a table of estimates, a fit or a test, not a "
            f"{type(result).__name__}. Return the verb's whole result."
        )
    return result.tidy()


def _warn_if_unused(columns: Columns, values: Mapping[Name, Any]) -> None:
    """Equal results are sound where the name replaced a column, whose gaps may lie elsewhere."""
    if not any(name in columns.frame.columns for name in values):
        warn(
            "Every imputation gave the same result. Check that the function works on the frame "
            f"that it is given, and uses the name {shown(next(iter(values)))}."
        )


def _attach_pooled_covariance(
    result: pd.DataFrame, together: Columns, tables: list[pd.DataFrame]
) -> None:
    """Ū + (1 + 1/m)B as matrices."""
    try:
        covariances = [stored_covariance(table).matrix for table in tables]
    except SurveyError:  # the function edited its table, which is no reason to refuse to pool it
        return
    imputations = imputations_of(together, _NUMBER)
    positions = imputations.rows.T % len(result)
    pairs = zip(covariances, positions, strict=True)
    within = np.mean([matrix[np.ix_(rows, rows)] for matrix, rows in pairs], axis=0)
    between = (1 + 1 / imputations.count) * np.atleast_2d(np.cov(imputations.grid("estimate")))
    attach_covariance(result, list(imputations.labels.columns), within + between)
