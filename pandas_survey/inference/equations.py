"""Reads linear equations in coefficient names, such as "2 * Japan:income - wait = 0.1".

Names can hold any character, so each is first replaced by a placeholder: _0 for the first
coefficient, _1 for the second. Python's parser then reads the text, which is never evaluated.
An expression becomes a row: its multiplier of each coefficient, followed by its constant.
"""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, did_you_mean
from pandas_survey.kernels.types import Floats

# A word that is neither a placeholder nor the exponent of a number.
_UNKNOWN_NAME = re.compile(r"(?<![\w.])(?!_\d+\b)[^\W\d][^\s=+*/,()-]*")
_LEVEL_IN_BRACKETS = re.compile(r"(\[.*?\])")
_ESCAPED_SPACE_BY_A_SYMBOL = re.compile(r"(?<=\W)\\ |\\ (?=\W)")


def linear_equations(equations: str | Sequence[str], names: Sequence[str]) -> tuple[Floats, Floats]:
    """The matrix R and vector r of Rβ = r.

    Equations come as a list, or separated by commas, or as {name: value}. "a = b = c" makes two,
    and an expression with no "=" is set to 0.
    """
    if isinstance(equations, Mapping):
        equations = [f"{name} = {value}" for name, value in equations.items()]
    is_list = isinstance(equations, Iterable) and not isinstance(equations, str)
    texts: list[Any] = list(equations) if is_list else [equations]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise SurveyError("Give linear equations as text, such as 'wait = -0.1'.")
    rows = np.array([row for text in texts for row in _rows_equal_to_zero(text, names)])
    return rows[:, :-1], -rows[:, -1]


def _rows_equal_to_zero(text: str, names: Sequence[str]) -> list[Floats]:
    rows = []
    for equation in _with_placeholders(text, names).split(","):
        try:
            first, *others = [
                _row_of(ast.parse(side.strip(), mode="eval").body, len(names))
                for side in re.split("==?", equation)
            ]
        except (SyntaxError, ValueError, IndexError) as error:
            raise SurveyError(
                f"{text!r} is not a linear equation in the coefficients. Use +, -, and * or / by a "
                "number, as in '2 * a - b = 0.1'."
            ) from error
        rows += [first - other for other in others] if others else [first]
    if any(_is_constant(row) for row in rows):
        raise SurveyError(f"{text!r} holds an equation with no coefficient in it. Remove it.")
    return rows


def _with_placeholders(text: str, names: Sequence[str]) -> str:
    # The longest names are tried first, since one name can begin with another.
    longest_first = np.argsort([-len(name) for name in names], kind="stable")
    any_name = "|".join(f"(?P<_{j}>{_name_pattern(names[j])})" for j in longest_first)
    coded = re.sub(rf"(?<![\w.:])`?(?:{any_name})`?(?![\w.:\[(])", _placeholder, text)
    if unknown := _UNKNOWN_NAME.search(coded):
        hint = did_you_mean(unknown[0], names)
        raise SurveyError(f"{text!r} names {unknown[0]!r}, which is not a coefficient. {hint}")
    return coded


def _placeholder(match: re.Match[str]) -> str:
    return str(match.lastgroup)


def _name_pattern(name: str) -> str:
    """A pattern for a name, as formulaic prints I(x ** 2) and as users type I(x**2).

    The level in brackets is the data's own text, and must match exactly.
    """
    pattern = ""
    for position, piece in enumerate(_LEVEL_IN_BRACKETS.split(name)):
        is_level = position % 2 == 1
        if is_level or "(" not in piece:
            pattern += re.escape(piece)
        else:
            pattern += _ESCAPED_SPACE_BY_A_SYMBOL.sub(" *", re.escape(piece))
    return pattern


def _row_of(node: ast.expr, coefficients: int) -> Floats:
    row = np.zeros(coefficients + 1)
    match node:
        case ast.Constant(value=int() | float() as constant):
            row[-1] = constant
            return row
        case ast.Name(id=placeholder):
            multipliers = row[:-1]
            multipliers[int(placeholder[1:])] = 1
            return row
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _row_of(operand, coefficients)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_row_of(operand, coefficients)
        case ast.BinOp(left=left, op=operator, right=right):
            return _combined(_row_of(left, coefficients), operator, _row_of(right, coefficients))
    raise ValueError("not linear")


def _combined(first: Floats, operator: ast.operator, second: Floats) -> Floats:
    match operator:
        case ast.Add():
            return first + second
        case ast.Sub():
            return first - second
        case ast.Mult() if _is_constant(first):
            return second * first[-1]
        case ast.Mult() if _is_constant(second):
            return first * second[-1]
        case ast.Div() if _is_constant(second) and second[-1] != 0:
            return first / second[-1]
    raise ValueError("not linear")


def _is_constant(row: Floats) -> bool:
    return not row[:-1].any()
