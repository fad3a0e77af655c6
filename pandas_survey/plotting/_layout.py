"""Which label columns of a table of estimates become positions, colours and captions."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.estimation.overall import OVERALL
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Ints
from pandas_survey.plotting._axes import MOST_COLOURS, plain_label

_ORDERED_KINDS = ("period", "datetime64", "datetime", "date", "timedelta64")
_INTERVAL_AS_TEXT = re.compile(r"[(\[](-?(?:inf|\d+\.?\d*(?:e[+-]?\d+)?)), ?[^,]+[)\]]", re.I)


@dataclass(frozen=True)
class Levels:
    """The combinations that some label columns take."""

    title: str
    names: list[str]  # (levels,)
    codes: Ints  # (rows,)


@dataclass(frozen=True)
class Layout:
    """The job of each label column."""

    labels: pd.DataFrame
    along: Name | None  # the ordered key that lines run along
    colours: list[Name]
    rows: list[Name]  # the keys that name the rows, if there are no lines
    caption: str  # the labels that all estimates share


def labels_of(table: pd.DataFrame) -> pd.DataFrame:
    """The columns before `estimate`, but for a small-area table's other estimate."""
    labels = table.iloc[:, : list(table.columns).index("estimate")]
    return labels.drop(columns="direct", errors="ignore")


def varying(labels: pd.DataFrame) -> list[Name]:
    return [name for name in labels.columns if labels[name].nunique(dropna=False) > 1]


def caption_of(labels: pd.DataFrame, used: list[Name]) -> str:
    return plain_label(*(labels[name].iloc[0] for name in labels.columns if name not in used))


def levels_of(labels: pd.DataFrame, keys: list[Name]) -> Levels:
    """The levels in the order of their first rows. With no keys there is one."""
    row_names = [
        plain_label(*(labels[key].iloc[row] for key in keys)) for row in range(len(labels))
    ]
    codes = np.zeros(len(labels), dtype=np.intp)
    for key in keys:  # by value, since 1 and "1" print alike
        codes = pd.factorize(codes * (len(labels) + 1) + pd.factorize(labels[key])[0] + 1)[0]
    first_rows = np.unique(codes, return_index=True)[1]
    return Levels(plain_label(*keys), [row_names[row] for row in first_rows], codes)


def layout_of(table: pd.DataFrame, *, color: Any, along: Any) -> Layout:
    """`color` and `along` are each a label column, None to choose one, or False for none."""
    labels = labels_of(table)
    for option, name in {"color": color, "along": along}.items():
        if _is_named(name) and not (pd.api.types.is_hashable(name) and name in labels.columns):
            raise SurveyError(
                f"{option}={shown(name)} is not a column before 'estimate'. Use one of "
                f"{listed(list(labels.columns))}, or False."
            )
    named = [name for name in (color, along) if _is_named(name)]
    if len(named) == 2 and color == along:
        raise SurveyError(f"{shown(color)} is both color= and along=. Keep it in one.")
    free = [name for name in varying(labels) if name not in named]
    if len(levels_of(labels, [*named, *free]).names) < len(labels):
        if named:
            raise SurveyError(
                "Some rows have the same labels, so their points would hide each other. Add a "
                "column before 'estimate' that tells them apart."
            )
        along = color = False
    colours = [color] if _is_named(color) else []
    if along is None:
        along = _key_for_lines(labels, free, colours, may_colour=color is not False)
    if _is_named(along):
        colours += [name for name in free if name != along]
        if color is False and colours:
            raise SurveyError(f"Lines for {listed(colours)} need colours. Leave out color=False.")
        return Layout(labels, along, colours, [], caption_of(labels, [along, *colours]))
    if color is None and len(free) > 1:
        colours = [name for name in free if _count(labels, [name]) <= MOST_COLOURS][-1:]
    rows = [name for name in free if name not in colours]
    if not rows and not colours:
        rows = list(labels.columns)
    return Layout(labels, None, colours, rows, caption_of(labels, [*rows, *colours]))


def _is_named(option: Any) -> bool:
    return option is not None and option is not False


def _count(labels: pd.DataFrame, keys: list[Name]) -> int:
    return len(levels_of(labels, keys).names)


def _key_for_lines(
    labels: pd.DataFrame, free: list[Name], colours: list[Name], *, may_colour: bool
) -> Name | None:
    """The last ordered key that leaves few enough lines to tell apart."""
    for name in reversed(free):
        others = [other for other in free if other != name]
        is_legible = _count(labels, [*colours, *others]) <= MOST_COLOURS
        if (
            _is_ordered(labels[name])
            and is_legible
            and (not others or (may_colour and not colours))
        ):
            return name
    return None


def is_on_the_scale(key: pd.Series) -> pd.Series:
    """A missing key and the overall row have no place in a key's order."""
    return key.notna() & ~key.astype(object).isin([OVERALL])


def lower_ends(values: pd.Series) -> list[float] | None:
    """Where each interval starts, if all values are text such as "(0,19]", as files hold them."""
    matches = [_INTERVAL_AS_TEXT.fullmatch(str(value)) for value in values]
    return [float(match[1]) for match in matches if match] if all(matches) else None


def _is_ordered(key: pd.Series) -> bool:
    """Plain numbers are often codes, so they do not count. Nor do two levels make a trend."""
    values = key[is_on_the_scale(key)].astype(object)
    if values.nunique() < 3:
        return False
    if isinstance(key.dtype, pd.CategoricalDtype) and key.dtype.ordered:
        return True
    if key.name in ("q", "at") or lower_ends(values):
        return True
    return pd.api.types.infer_dtype(values) in _ORDERED_KINDS
