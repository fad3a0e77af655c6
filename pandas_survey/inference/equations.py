"""Reads linear equations in coefficient names, such as "2 * Japan:income - wait = 0.1"."""

import ast
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pandas_survey.errors import SurveyError, did_you_mean
from pandas_survey.kernels.types import Floats


def linear_equations(equations: str | Sequence[str], names: Sequence[str]) -> tuple[Floats, Floats]:
    """The matrix R and vector r of Rβ = r.

    Equations come as a list, or separated by commas, or as {name: value}.
    "a = b = c" makes two, and an expression with
    no "=" is set to 0. Names are matched as they are written, and are never evaluated.
    """
    if isinstance(equations, Mapping):
        equations = [f"{name} = {value}" for name, value in equations.items()]
    is_list = isinstance(equations, Iterable) and not isinstance(equations, str)
    texts: list[Any] = list(equations) if is_list else [equations]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise SurveyError("Give linear equations as text, such as 'wait = -0.1'.")
    rows = [row for text in texts for row in _rows(text, names)]
    table = np.array(rows)
    return table[:, :-1], -table[:, -1]


def _rows(text: str, names: Sequence[str]) -> list[Floats]:
    longest_first = sorted(range(len(names)), key=lambda j: len(names[j]), reverse=True)
    choices = "|".join(f"(?P<_{j}>{_any_spacing(names[j])})" for j in longest_first)
    pattern = rf"(?<![\w.:])`?(?:{choices})`?(?![\w.:\[(])"
    coded = re.sub(pattern, lambda match: str(match.lastgroup), text)
    if stray := re.search(r"(?<![\w.])(?!_\d+\b)[^\W\d][^\s=+*/,()-]*", coded):
        hint = did_you_mean(stray[0], names)
        raise SurveyError(f"{text!r} names {stray[0]!r}, which is not a coefficient. {hint}")
    rows = []
    for equation in coded.split(","):
        try:
            sides = [
                _linear(ast.parse(side.strip(), mode="eval").body, len(names))
                for side in re.split("==?", equation)
            ]
        except (SyntaxError, ValueError, IndexError) as error:
            raise SurveyError(
                f"{text!r} is not a linear equation in the coefficients. Use +, -, and * or / by a "
                "number, as in '2 * a - b = 0.1'."
            ) from error
        rows += [sides[0] - side for side in sides[1:]] or sides
    if not all(row[:-1].any() for row in rows):
        raise SurveyError(f"{text!r} holds an equation with no coefficient in it. Remove it.")
    return rows


def _any_spacing(name: str) -> str:
    """A pattern for a name, as formulaic prints I(x ** 2) and as users type I(x**2).

    The level in brackets is the data's own text, and must match exactly.
    """
    pieces = re.split(r"(\[.*?\])", name)
    exact, loose = map(re.escape, pieces[1::2]), pieces[::2]
    spaced = [
        re.sub(r"(?<=\W)\\ |\\ (?=\W)", " *", re.escape(piece))
        if "(" in piece
        else re.escape(piece)
        for piece in loose
    ]
    return "".join(a + b for a, b in itertools.zip_longest(spaced, exact, fillvalue=""))


def _linear(node: ast.expr, count: int) -> Floats:
    """An expression's multiplier of each coefficient, then its constant."""
    row = np.zeros(count + 1)
    match node:
        case ast.Constant(value=int() | float() as number):
            row[-1] = number
            return row
        case ast.Name(id=name):
            row[:-1][int(name[1:])] = 1
            return row
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _linear(operand, count) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=operator, right=right):
            a, b = _linear(left, count), _linear(right, count)
            if isinstance(operator, ast.Add | ast.Sub):
                return a + b if isinstance(operator, ast.Add) else a - b
            if isinstance(operator, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                return a * b[-1] if a[:-1].any() else b * a[-1]
            if isinstance(operator, ast.Div) and b[-1] and not b[:-1].any():
                return a / b[-1]
    raise ValueError("not linear")
