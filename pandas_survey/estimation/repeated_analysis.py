"""`pooled()`: one analysis on each imputation or plausible value, then Rubin's rules."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.storage import stored_design
from pandas_survey.errors import SurveyError, check_fraction, listed, shown, warn
from pandas_survey.estimation.imputations import imputations_of
from pandas_survey.estimation.limits import SHARES, as_shares, conf_level_of
from pandas_survey.estimation.pooling import FEWEST_LACKING, pool
from pandas_survey.estimation.stored_covariance import KEY, attach_covariance, stored_covariance
from pandas_survey.frame.attrs import without_attrs
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, as_names, one_name
from pandas_survey.frame.output import of_same_class, with_column
from pandas_survey.frame.where import is_expression
from pandas_survey.inference.ratios import with_ratio_name
from pandas_survey.kernels.types import Ints

Analysis = Callable[[pd.DataFrame], Any]
_NUMBER = "imputation number"


def pooled(
    columns: Columns, analysis: Analysis, values: Any, *, over: Name, conf_level: float | None
) -> pd.DataFrame:
    """The pooled table of what `analysis` gives on each completed frame."""
    if conf_level is not None:
        check_fraction("conf_level", conf_level)
    if not callable(analysis) or is_expression(analysis):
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
    numbered = [without_attrs(table).assign(**{_NUMBER: i}) for i, table in enumerate(tables, 1)]
    together = Columns(pd.concat(numbered, ignore_index=True))
    if all(SHARES in table.attrs for table in tables):
        as_shares(together.frame)
    conf_level = conf_level_of(tables[0]) if conf_level is None else conf_level
    result = pool(together, _NUMBER, conf_level=conf_level)
    if all(KEY in table.attrs for table in tables):
        _attach_pooled_covariance(result, together, tables)
    return with_ratio_name(result, *tables)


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
    gaps = [[columns.series(each).isna().sum() for each in names] for names in sets.values()]
    titles = [f"The set with {listed(names)}" for names in zip(*sets.values(), strict=True)]
    for number in _completed(np.array(gaps).T, list(sets), titles):
        frame = without_attrs(columns.frame)
        for name, names in sets.items():
            frame = with_column(frame, name, columns.series(names[number]).array)
        frame = of_same_class(frame, columns.frame)
        frame.attrs = columns.frame.attrs
        yield frame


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
    gaps = [
        np.bincount(key.codes[column.isna().to_numpy()], minlength=len(key))
        for _, column in without_attrs(columns.frame).items()
    ]
    titles = [f"The data set with {over} = {shown(value)}" for value in key.labels.iloc[:, 0]]
    for number in _completed(np.array(gaps).T, list(columns.frame.columns), titles):
        yield columns.frame.iloc[np.flatnonzero(key.codes == number)]


def _completed(gaps: Ints, names: list[Name], titles: list[str]) -> list[int]:
    """The numbers of the data sets, without the original that Stata and mice store beside them.

    `gaps` counts missing values, (data sets, names). The original has more than the others, which
    all have the same. A column that is derived from imputed ones may have gaps that come and go,
    so a few more prove nothing unless the others have none.
    """
    fewest = gaps.min(axis=0)
    has_more = gaps > fewest
    is_clear = (fewest == 0) | ((gaps.max(axis=0) - fewest >= FEWEST_LACKING) & (len(gaps) > 2))
    has_more &= is_clear & (has_more.sum(axis=0) == 1)
    originals = np.flatnonzero(has_more.any(axis=1))
    if len(originals) != 1:
        return list(range(len(gaps)))
    original = int(originals[0])
    unfilled = [name for name, more in zip(names, has_more[original], strict=True) if more]
    cause = (
        f"{titles[original]} lacks values of {listed(unfilled)} that the others have, so it seems "
        "to be the data before imputation"
    )
    if len(gaps) == 2:
        warn(f"{cause}. The pooled results are then wrong. Pool two or more completed data sets.")
        return [0, 1]
    warn(f"{cause}, and is left out. Pass only the completed data sets.")
    return [number for number in range(len(gaps)) if number != original]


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
