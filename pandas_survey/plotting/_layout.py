"""Which label columns of a table of estimates become positions, colours and captions."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, counted, listed, shown
from pandas_survey.estimation.overall import OVERALL
from pandas_survey.estimation.presenting import NO_KEY, is_suppressed, labels_first, published
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Ints
from pandas_survey.plotting._axes import MOST_COLOURS, Axes, plain_label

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


def plotted(table: pd.DataFrame) -> pd.DataFrame:
    """The table with all its labels before `estimate`, and without what `flag` suppressed."""
    return labels_first(published(table))


def note_suppressed(ax: Axes, table: pd.DataFrame) -> None:
    if count := int(is_suppressed(table).sum()):
        ax.set_title(f"{counted(count, 'estimate')} suppressed", loc="right", fontsize="small")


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
    codes = np.zeros(len(labels), dtype=np.intp)
    for key in keys:  # by value, since 1 and "1" print alike
        codes = pd.factorize(codes * (len(labels) + 1) + pd.factorize(labels[key])[0] + 1)[0]
    first_rows = np.unique(codes, return_index=True)[1]
    stacked = [key for key in keys if _has_gaps(labels[key])]
    names = [_row_name(labels, row, keys, stacked) for row in first_rows]
    return Levels(plain_label(*(key for key in keys if str(key).strip())), names, codes)


def _has_gaps(key: pd.Series) -> bool:
    """Whether only some of the stacked tables had this key."""
    return key.dtype == object and bool((key == NO_KEY).any())


def _row_name(labels: pd.DataFrame, row: int, keys: list[Name], stacked: list[Name]) -> str:
    """Where stacked tables have different keys, a bare "Yes" would not say of which."""
    values = {key: labels[key].iloc[row] for key in keys}
    values |= {key: "Missing" for key, value in values.items() if pd.isna(value) is True}
    parts = [
        f"{key} = {value}" if key in stacked and len(stacked) > 1 else value
        for key, value in values.items()
        if not (key in stacked and isinstance(value, str) and value == NO_KEY)
    ]
    return plain_label(*parts) if parts or not keys else OVERALL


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
        whole = [] if any(_has_gaps(labels[name]) for name in free) else free
        colours = [name for name in whole if _count(labels, [name]) <= MOST_COLOURS][-1:]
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
    return key.notna() & ~key.astype(object).isin([OVERALL, NO_KEY])


def lower_ends(values: pd.Series) -> list[float] | None:
    """Where each interval starts, if all values are text such as "(0,19]", as files hold them."""
    matches = [_INTERVAL_AS_TEXT.fullmatch(str(value)) for value in values]
    return [float(match[1]) for match in matches if match] if all(matches) else None


def _is_ordered(key: pd.Series) -> bool:
    """Plain numbers are often codes, so they do not count. Nor do two levels make a trend."""
    values = key[is_on_the_scale(key)].astype(object)
    if values.nunique() < 3 or _has_gaps(key):
        return False
    if isinstance(key.dtype, pd.CategoricalDtype) and key.dtype.ordered:
        return True
    if key.name in ("q", "at") or lower_ends(values):
        return True
    return pd.api.types.infer_dtype(values) in _ORDERED_KINDS
