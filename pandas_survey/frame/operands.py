"""Columns as a user's expression sees them, in `where` and in formulas.

numpy lets int8 overflow, adds booleans as "or", and compares a float32 by its binary digits. The
Series here compute with the numbers that the values stand for. They convert a column only when an
operator uses it, so a wide frame costs nothing.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import listed, shown, warn
from pandas_survey.frame.numbers import holds_numbers_as_categories
from pandas_survey.frame.values import (
    as_floats,
    as_thresholds,
    narrow_type,
    standard_column,
    widened,
    with_wide_numbers,
)

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
_ARITHMETIC_UFUNCS = (np.add, np.subtract, np.negative, np.square, np.power)


class _Indexed:
    """In `d[a + b]` and `d.loc[a + b]` the sum is a condition, and not the labels 0, 1 and 2."""

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_as_mask(key))  # type: ignore[misc]

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_as_mask(key), value)  # type: ignore[misc]


class _Loc(_Indexed, type(pd.Series().loc)):  # type: ignore[misc]
    pass


class _TakesConditions(_Indexed):
    """The ways of choosing rows that a Series and a DataFrame share."""

    @property
    def loc(self) -> _Loc:
        return _Loc("loc", self)

    def where(self, cond: Any, *arguments: Any, **options: Any) -> Any:
        return super().where(_as_mask(cond), *arguments, **options)  # type: ignore[misc]

    def mask(self, cond: Any, *arguments: Any, **options: Any) -> Any:
        return super().mask(_as_mask(cond), *arguments, **options)  # type: ignore[misc]


class Operand(_TakesConditions, pd.Series):  # type: ignore[misc]
    """A Series whose operators work on numbers, and not on the dtype that stores them."""

    # `a + b` on booleans holds a count, and means "or" where a condition is needed.
    _is_count = False
    # `-a` on booleans holds "not", as pandas needs within `x[mask] = 0`. Operators see -1 or 0.
    _is_negative = False

    @property
    def _constructor(self) -> type["Operand"]:
        return Operand

    @property
    def _constructor_expanddim(self) -> type["Operands"]:
        return Operands

    def _constructor_from_mgr(self, mgr: Any, axes: Any) -> "Operand":
        return _from_manager(mgr, axes)

    def diff(self, periods: int = 1) -> "Operand":
        return Operand(_numbers(as_plain(self)).diff(periods))

    def isin(self, values: Any) -> "Operand":
        column = as_plain(self)
        if narrow_type(column.dtype) is None and not _holds_narrow_floats(values):
            return Operand(column.isin(values))
        if pd.api.types.is_list_like(values):
            values = [_compared_with(column, value) for value in _items(values)]
        return Operand((_numbers(column) if narrow_type(column.dtype) else column).isin(values))

    def __neg__(self) -> "Operand":
        column = as_plain(self)
        if not _is_boolean(column):
            return Operand(-_numbers(column))
        negative = Operand(~column)
        negative._is_negative = True
        return negative

    def __invert__(self) -> "Operand":
        return Operand(~as_condition(self))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # numpy takes the logarithm of an int8 or of a boolean in float16.
        is_logical = any(map(_is_boolean, inputs)) and "?" in "".join(ufunc.types)
        if ufunc in _ARITHMETIC_UFUNCS or not is_logical:
            is_operator = ufunc.nin == 2 and ufunc.types[0].endswith("?")  # a comparison
            if not is_operator:
                inputs = tuple(_numbers(as_plain(value)) for value in inputs)
                result = getattr(ufunc, method)(*inputs, **options)
                return Operand(result) if isinstance(result, pd.Series) else result
        return super().__array_ufunc__(ufunc, method, *inputs, **options)


class Operands(_TakesConditions, pd.DataFrame):  # type: ignore[misc]
    """A DataFrame whose columns are `Operand`s."""

    _constructor_sliced = Operand

    def __getitem__(self, key: Any) -> Any:
        selected = super().__getitem__(key)
        # A frame's own operators would overflow, as in d[["a", "b"]] * 12.
        return with_wide_numbers(selected, ()) if isinstance(key, list) else selected

    @property
    def _constructor(self) -> type["Operands"]:
        return Operands

    def _constructor_from_mgr(self, mgr: Any, axes: Any) -> "Operands":
        return Operands._from_mgr(mgr, axes)

    def _constructor_sliced_from_mgr(self, mgr: Any, axes: Any) -> Operand:
        return _from_manager(mgr, axes)


def _from_manager(mgr: Any, axes: Any) -> Operand:
    """Without these hooks, pandas 2.2.0 warns of a deprecation whenever a subclass is indexed."""
    column = Operand._from_mgr(mgr, axes)
    column._name = None  # pandas sets it next
    return column


def as_condition(value: Any) -> Any:
    """The value of an expression as plain pandas, where it is to be read as True or False."""
    if isinstance(value, Operand) and (value._is_count or value._is_negative):
        return pd.Series(value, copy=False) != 0
    return as_plain(value)


def _as_mask(key: Any) -> Any:
    if type(key) is tuple:
        return tuple(map(_as_mask, key))
    return as_condition(key) if isinstance(key, Operand) else key


def has_own_order(series: pd.Series) -> bool:
    """Whether ordered categories of numbers do not simply ascend, as on a reversed scale."""
    return (
        holds_numbers_as_categories(series)
        and series.dtype.ordered
        and not series.dtype.categories.is_monotonic_increasing
    )


def _computed(name: str, column: Operand, other: Any, *arguments: Any, **options: Any) -> Any:
    left, right = as_plain(column), as_plain(other)
    if "mul" in name and _is_boolean(left) and _is_boolean(right):
        return Operand(left & right)  # the same numbers, and still a condition
    result = _call(name, _numbers(left), _numbers(right), *arguments, **options)
    if ("add" in name or "mul" in name) and isinstance(result, Operand):
        result._is_count = all(map(_is_count, (column, other)))
    return result


def _is_count(value: Any) -> bool:
    return _is_boolean(as_plain(value)) or (isinstance(value, Operand) and value._is_count)


def _updated(name: str, column: Operand, other: Any) -> Any:
    """As in `keep &= other`, after which the column is no longer what it was made as."""
    is_count = name in ("__iadd__", "__imul__") and _is_count(column) and _is_count(other)
    result = getattr(pd.Series, name)(column, other)
    result._is_count, result._is_negative = is_count, False
    return result


def _compared(name: str, column: Operand, other: Any, *arguments: Any, **options: Any) -> Any:
    left, right = as_plain(column), as_plain(other)
    if has_own_order(left):
        if getattr(right, "dtype", None) == left.dtype:
            return _call(name, left, right, *arguments, **options)
        categories = as_floats(pd.to_numeric(left.dtype.categories)).tolist()
        if pd.api.types.is_number(right) and (point := _compared_with(left, right)) in categories:
            category = left.dtype.categories[categories.index(point)]
            return _call(name, left, category, *arguments, **options)
        if name.strip("_") not in ("eq", "ne"):
            warn(
                f"Column {shown(left.name)} has its categories in the order {listed(categories)}, "
                "but is compared by size with a value that is not one of them. To follow the "
                "order, compare it with a category. For size, convert it with astype(float)."
            )
    right = _comparable(right) if isinstance(right, pd.Series) else _compared_with(left, right)
    return _call(name, _comparable(left), right, *arguments, **options)


def _combined(name: str, column: Operand, other: Any) -> Any:
    return _call(name, as_condition(column), as_condition(other))


def _call(name: str, column: pd.Series, *arguments: Any, **options: Any) -> Any:
    result = getattr(column, name)(*arguments, **options)
    return Operand(result) if isinstance(result, pd.Series) else result


def as_plain(value: Any) -> Any:
    """An `Operand` as an ordinary Series."""
    if not isinstance(value, pd.Series):
        return value
    if isinstance(value, Operand) and value._is_negative:
        return -widened(~pd.Series(value, copy=False))
    return standard_column(pd.Series(value, copy=False))


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


def _numbers(value: Any) -> Any:
    """A column, array or scalar in a dtype that is wide enough for arithmetic."""
    if isinstance(value, pd.Series):
        return widened(value)
    if isinstance(value, np.ndarray | np.generic) and narrow_type(value.dtype):
        return as_floats(np.asarray(value))[()]
    return value


def _comparable(column: pd.Series) -> pd.Series:
    """Whole numbers compare rightly in any width."""
    if narrow_type(column.dtype) or holds_numbers_as_categories(column):
        return widened(column)
    return column


def _compared_with(column: pd.Series, value: Any) -> Any:
    if getattr(getattr(value, "dtype", None), "kind", "") == "f" or isinstance(value, float):
        return as_thresholds(value, column.dtype)[()]
    return value


def _items(values: Any) -> Any:
    """The values one by one. Iterating over a Series would lose their dtype."""
    return as_floats(values) if hasattr(values, "dtype") and narrow_type(values.dtype) else values


def _holds_narrow_floats(values: Any) -> bool:
    if isinstance(values, list | tuple | set):
        return any(isinstance(value, np.float32 | np.float16) for value in values)
    return hasattr(values, "dtype") and narrow_type(values.dtype) is not None


def _method(operation: Callable[..., Any], name: str) -> Callable[..., Any]:
    @functools.wraps(getattr(pd.Series, name))  # clip() tells its two bounds apart by the name
    def method(column: Operand, *arguments: Any, **options: Any) -> Any:
        return operation(name, column, *arguments, **options)

    return method


for _operation, _names, _spellings in [
    (_computed, _ARITHMETIC, ("{}", "r{}", "__{}__", "__r{}__")),
    (_compared, _COMPARISONS, ("{}", "__{}__")),
    (_combined, ("and", "or", "xor"), ("__{}__", "__r{}__")),
    (_updated, (*_ARITHMETIC, "and", "or", "xor"), ("__i{}__",)),
]:
    for _name in (spelling.format(name) for name in _names for spelling in _spellings):
        setattr(Operand, _name, _method(_operation, _name))
