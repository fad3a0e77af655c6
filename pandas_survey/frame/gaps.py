"""Finds the rows in which an expression has no value because a column is missing.

Its result cannot tell: numpy takes NaN > 5 for False, so np.where(x > 5, 1, 0) is 0 where x is
missing. Missingness is therefore followed through the expression, as R's NA is. It spreads from
each part to the whole, unless a branch is not taken or something fills the gap.
"""

from __future__ import annotations

import ast
import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from pandas_survey.errors import warn
from pandas_survey.frame.expressions import (
    CHOOSERS,
    FILLERS,
    Expression,
    function_name,
    is_own_function,
)
from pandas_survey.kernels.types import Mask

_DECIDING_VALUE = {"logical_or": True, "logical_and": False, ast.BitOr: True, ast.BitAnd: False}
_SUMMARIES = ("sum", "prod", "mean", "median", "min", "max", "std", "var", "count")


def may_fill_gaps(expression: Expression) -> bool:
    """Whether the expression can have a value in a row that lacks one of its columns."""
    words = {*FILLERS, *CHOOSERS, *_DECIDING_VALUE, "map", "apply", "transform", "concat", None}
    return any(
        type(node) in _DECIDING_VALUE
        or _has_fill_value(node)
        or _is_test_for_nan(node)
        or (isinstance(node, ast.Call) and function_name(node, expression.constants) in words)
        for node in ast.walk(ast.parse(expression.code))
    )


def rows_without_value(
    expression: Expression, values: Mapping[str, pd.Series], missing: Mapping[str, Mask], label: str
) -> Mask:
    """The rows whose value would rest on a missing one. The mappings have each of the inputs."""
    with np.errstate(all="ignore"):
        tree = ast.parse(expression.code, mode="eval")
        return _Gaps(expression, values, missing, label).of(tree.body)


class _Gaps:
    def __init__(
        self,
        expression: Expression,
        values: Mapping[str, pd.Series],
        missing: Mapping[str, Mask],
        label: str,
    ) -> None:
        self._constants, self._missing, self._label = expression.constants, missing, label
        self._names = {**TRANSFORMS, **expression.constants, **values}
        self._none = np.zeros_like(next(iter(missing.values())))
        self._found: dict[ast.AST, Mask] = {}

    def of(self, node: ast.AST) -> Mask:
        """The rows in which this part of the expression is unknown."""
        if isinstance(node, ast.Name):
            return self._missing.get(node.id, self._none)
        if node not in self._found:
            parts = map(self.of, ast.iter_child_nodes(node))
            unknown = functools.reduce(np.logical_or, parts, self._none)
            if unknown.any():
                # A part that cannot be evaluated fills nothing. The fit reports its error.
                with contextlib.suppress(_NotEvaluatedError):
                    unknown = unknown & ~self._known_all_the_same(node)
            self._found[node] = unknown
        return self._found[node]

    def _known_all_the_same(self, node: ast.AST) -> Mask:
        if isinstance(node, ast.BinOp) and type(node.op) in _DECIDING_VALUE:
            return self._decided([node.left, node.right], by=_DECIDING_VALUE[type(node.op)])
        if isinstance(node, ast.Compare) and _is_test_for_nan(node):
            return ~self._disguised([node.left])
        if not isinstance(node, ast.Call):
            return self._none
        name, operands = function_name(node, self._constants), _operands(node)
        functions = [
            self._constants.get(getattr(part, "id", "")) for part in (node.func, *operands)
        ]
        if function := next(filter(is_own_function, functions), None):
            return self._filled_by_own(function, node)
        if name in _DECIDING_VALUE:
            return self._decided(operands, by=_DECIDING_VALUE[name])
        if name in CHOOSERS:
            return self._chosen(name, operands, is_method=_is_method(node))
        if name == "transform":  # a group's summary, which skips the gaps
            return self._has_value(node)
        side_by_side = _concatenated(operands[0], self._constants) if operands else []
        if name in _SUMMARIES and side_by_side:
            return self._has_value(node) & ~self._disguised(side_by_side)
        is_table = name == "map" and not callable(self._value(operands[-1]))
        if not (name in FILLERS or is_table or _has_fill_value(node)):
            return self._none
        is_known = self._has_value(node) & ~self._disguised(operands)
        if name == "fillna" and isinstance(fill := operands[-1], ast.Constant):
            # In (x > 5).fillna(False) the gaps hold what was asked for, though none was filled.
            is_known |= self._column(node).isin([fill.value]).to_numpy(dtype=bool)
        return is_known

    def _decided(self, operands: list[ast.expr], *, by: bool) -> Mask:
        """True | x is True, and False & x is False, whatever x is."""
        is_logical = [part for part in operands if self._column(part).dtype.kind == "b"]
        decisive = [~self.of(part) & (self._truth(part) == by) for part in is_logical]
        return functools.reduce(np.logical_or, decisive, self._none)

    def _chosen(self, name: str, operands: list[ast.expr], *, is_method: bool) -> Mask:
        """The rows in which the conditions are known up to the first true one, and its branch."""
        if name == "select":
            conditions, branches = (getattr(part, "elts", []) for part in operands[:2])
            if not conditions or len(conditions) != len(branches):
                return self._none
            branches = [*branches, *(operands[2:3] or [ast.Constant(0)])]
        elif len(operands) != 3:
            return self._none
        elif is_method:
            own, *conditions, other = operands
            branches = [own, other] if name == "where" else [other, own]
        else:
            conditions, branches = operands[:1], operands[1:]
        known = self._is_usable(branches[-1])
        for condition, branch in reversed(list(zip(conditions, branches, strict=False))):
            is_taken = self._truth(condition)
            known = (is_taken & self._is_usable(branch) | ~is_taken & known) & ~self.of(condition)
        return known

    def _is_usable(self, branch: ast.expr) -> Mask:
        """A summary such as x.mean() skips the gaps, and a written NaN is one."""
        if np.ndim(value := self._value(branch)) == 0:
            return self._none | pd.notna(value)
        return ~self.of(branch)

    def _disguised(self, operands: list[ast.expr]) -> Mask:
        """The rows in which an operand is unknown and yet no NaN, as x > 5 can be."""
        operands = [each for part in operands for each in getattr(part, "elts", [part])]
        parts = [part for part in operands if self.of(part).any() and np.ndim(self._value(part))]
        disguised = [self.of(part) & self._has_value(part) for part in parts]
        return functools.reduce(np.logical_or, disguised, self._none)

    def _filled_by_own(self, function: Any, call: ast.Call) -> Mask:
        """The user's function fills a gap if its code speaks of gaps, and it gives NA a value.

        Unlike NaN, NA spreads through a comparison, or stops the function.
        """
        words, operands = set(function.__code__.co_names), _operands(call)
        filled = self._has_value(call) & ~self._disguised(operands)
        inputs = [name for name in self._missing if name in ast.unparse(call)]
        patterns = sum(self._missing[name] * 2**place for place, name in enumerate(inputs))
        for pattern in np.unique(np.where(filled, patterns, 0)).tolist():
            rows = np.equal(patterns, pattern) & filled
            if not pattern:
                continue
            nullable = {name: _with_na(self._names[name][rows]) for name in inputs}
            try:
                filled[rows] = np.asarray(pd.notna(self._value(call, nullable)))
            except (_NotEvaluatedError, ValueError):
                filled[rows] = bool(words & FILLERS)
        if words & (FILLERS | CHOOSERS):
            return filled
        if (filled & np.greater(patterns, 0)).any():
            warn(
                f"The function in {self._label!r} gives a value to rows that lack one of its "
                "columns, though it does not seem to look for gaps, so those rows count as "
                "missing. If their values are right, make the term a column with assign()."
            )
        return self._none

    def _value(self, node: ast.expr, changed: Mapping[str, Any] | None = None) -> Any:
        try:
            return eval(ast.unparse(node), {**self._names, **(changed or {})})
        except Exception as error:
            raise _NotEvaluatedError from error

    def _column(self, node: ast.expr) -> pd.Series:
        value = self._value(node)
        if np.shape(value) not in ((), self._none.shape) or isinstance(value, dict):
            raise _NotEvaluatedError
        return pd.Series(value, pd.RangeIndex(len(self._none)))

    def _has_value(self, node: ast.expr) -> Mask:
        return self._column(node).notna().to_numpy()

    def _truth(self, node: ast.expr) -> Mask:
        column = self._column(node)
        if column.dtype == bool:
            return column.to_numpy()
        return column.to_numpy(dtype=object, na_value=False).astype(bool)


class _NotEvaluatedError(Exception):
    """A part of an expression gives no column."""


def _has_fill_value(node: ast.AST) -> bool:
    """As in a.add(b, fill_value=0)."""
    return isinstance(node, ast.Call) and any(each.arg == "fill_value" for each in node.keywords)


def _concatenated(node: ast.expr, constants: Mapping[str, Any]) -> list[ast.expr]:
    """The columns of pd.concat([a, b], axis=1), whose summaries by row skip the gaps."""
    is_concat = isinstance(node, ast.Call) and function_name(node, constants) == "concat"
    return node.args[:1] if is_concat else []  # type: ignore[attr-defined]


def _is_test_for_nan(node: ast.AST) -> bool:
    """As in x != x."""
    return isinstance(node, ast.Compare) and ast.dump(node.left) == ast.dump(node.comparators[0])


def _is_method(call: ast.Call) -> bool:
    return isinstance(call.func, ast.Attribute) and ast.unparse(call.func.value) != "np"


def _operands(call: ast.Call) -> list[ast.expr]:
    """A method's own object, and then the arguments."""
    own = [call.func.value] if _is_method(call) else []  # type: ignore[attr-defined]
    return [*own, *call.args, *(keyword.value for keyword in call.keywords)]


def _with_na(values: pd.Series) -> pd.Series:
    """Only a column with gaps is converted, since numpy cannot take every nullable one."""
    if not values.hasnans:
        return values
    if values.dtype.kind == "f":
        return values.astype("Float64")
    return values.astype("string") if values.dtype == object else values
