"""Fits a polynomial in a column far from 0, such as a calendar year, about a nearer origin.

Over 2007 to 2019, the lower powers explain all but 1e-12 of year³, which leaves a fit three digits
and its standard errors none. The powers of year − 2013 span the same space and lose nothing. A
model is fitted on those, and predicts with them. Only its reported coefficients are carried back.
"""

from __future__ import annotations

import ast
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.frame.formula import Encoder, encode_coded
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.reader import ColumnReader
from pandas_survey.frame.terms import Terms, is_computed, term_label
from pandas_survey.kernels.types import Floats, Mask

# The highest power of |origin|/half-range past which the origin is moved. Below these, a variance
# of a prediction keeps several digits as it is.
_FAR_FOR_A_SQUARE, _FAR_FOR_HIGHER = 1e7, 1e5


def encode_to_fit(terms: Terms, columns: ColumnReader, rows: Mask) -> tuple[Encoder, ModelMatrix]:
    """`encode_coded`, with each polynomial that is far from 0 taken about its column's middle.

    The caller must report its coefficients through `Encoder.to_written`.
    """
    encoder, x = encode_coded(terms, columns, rows)
    if not any(map(is_computed, terms.factors)):
        return encoder, x
    for variable, name in terms.variables.items():
        polynomial = Polynomial.of(terms, variable)
        if polynomial.degree < 2 or variable in encoder.levels:
            continue
        if (origin := polynomial.origin_for(columns.numbers(name)[rows])) is None:
            continue
        if (expansion := polynomial.expansion(terms, encoder.columns_of_term, origin)) is None:
            continue
        origins = encoder.formula_side.origins | dict.fromkeys(polynomial.powers, origin)
        moved = replace(encoder, formula_side=replace(terms, origins=origins))
        moved_x = moved.coded(columns, rows)
        # A factor may be coded in one way beside one power, and in another beside the next.
        trial = np.linspace(1, 2, x.shape[1]) / np.abs(expansion).max(axis=0)
        if np.allclose(moved_x @ (expansion @ trial), x @ trial, rtol=1e-9):
            earlier = np.eye(len(trial)) if encoder.expansion is None else encoder.expansion
            encoder, x = replace(moved, expansion=expansion @ earlier), moved_x
    return encoder, x


@dataclass(frozen=True)
class Monomial:
    """multiplier · x^degree."""

    multiplier: float
    degree: int


@dataclass(frozen=True)
class Polynomial:
    """The factors of a formula that are powers of one variable."""

    variable: str
    powers: dict[str, list[Monomial]]  # by the factor's expression: one for each of its columns

    @classmethod
    def of(cls, terms: Terms, variable: str) -> Polynomial:
        powers = {}
        for label, expression in terms.expressions.items():
            if {read.variable for read in expression.inputs.values()} == {variable}:
                node = ast.parse(expression.code, mode="eval").body
                if found := _monomials(node, expression.constants):
                    powers[label] = found
        return cls(variable, powers)

    @property
    def degree(self) -> int:
        return max((each.degree for found in self.powers.values() for each in found), default=0)

    def origin_for(self, values: Floats) -> float | None:
        """The middle of the values, if they are so far from 0 that the powers need it."""
        low, high = float(values.min()), float(values.max())
        limit = _FAR_FOR_A_SQUARE if self.degree == 2 else _FAR_FOR_HIGHER
        is_far = abs(high + low) > limit ** (1 / self.degree) * (high - low) > 0
        return (low + high) / 2 if is_far else None

    def expansion(
        self, terms: Terms, columns_of_term: dict[str, list[int]], origin: float
    ) -> Floats | None:
        """M, for which X = (X about the origin) · M. None if some lower power is not in X."""
        # For each product of other factors, and each degree: the multiplier and the columns.
        groups: dict[tuple[str, ...], dict[int, tuple[float, list[int]]]] = defaultdict(dict)
        for term in terms.formula:
            labels = [factor.expr for factor in term.factors if factor.expr != "1"]
            own = [self.powers[label] for label in labels if label in self.powers]
            others = tuple(label for label in labels if label not in self.powers)
            monomials, columns = (own or [[Monomial(1, 0)]])[0], columns_of_term[term_label(term)]
            if len(own) > 1 or (len(monomials) > 1 and others):
                return None
            for k, monomial in enumerate(monomials):
                if monomial.degree in groups[others]:
                    return None
                groups[others][monomial.degree] = monomial.multiplier, columns[k :: len(monomials)]
        expansion = np.eye(sum(map(len, columns_of_term.values())))
        for group in groups.values():
            for degree, (multiplier, columns) in group.items():
                for lower in range(degree):
                    if lower not in group or len(group[lower][1]) != len(columns):
                        return None
                    binomial = math.comb(degree, lower) * origin ** (degree - lower)
                    expansion[group[lower][1], columns] = binomial * multiplier / group[lower][0]
        return expansion


def _monomials(node: ast.expr, constants: dict[str, object]) -> list[Monomial]:
    """The columns of a factor that is a power of its variable, or poly(x, k, raw=True)."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "poly":
        given = dict(zip(("x", "degree", "raw"), node.args, strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        x, degree, raw = (_monomial(given.get(name), constants) for name in ("x", "degree", "raw"))
        if x == Monomial(1, 1) and raw == Monomial(1, 0) and degree:
            return [Monomial(1, k) for k in range(1, int(degree.multiplier) + 1)]
    monomial = _monomial(node, constants)
    return [monomial] if monomial and monomial.degree > 0 else []


def _monomial(node: ast.expr | None, constants: dict[str, object]) -> Monomial | None:
    if isinstance(node, ast.Name) and node.id not in constants:
        return Monomial(1, 1)
    if isinstance(node, ast.Name | ast.Constant):
        value = constants[node.id] if isinstance(node, ast.Name) else node.value
        is_number = isinstance(value, int | float | np.integer) and value != 0
        return Monomial(float(value), 0) if is_number else None  # type: ignore[arg-type]
    if isinstance(node, ast.BinOp):
        operation, operands = type(node.op).__name__, [node.left, node.right]
    elif isinstance(node, ast.Call) and not node.keywords:
        operation, operands = ast.unparse(node.func), node.args
    else:
        return None
    match operation, *(_monomial(operand, constants) for operand in operands):
        case "I", Monomial() as first:
            return first
        case "np.square", Monomial(multiplier, degree):
            return Monomial(multiplier**2, 2 * degree)
        case "Mult", Monomial(multiplier, degree), Monomial(other, more):
            return Monomial(multiplier * other, degree + more)
        case "Div", Monomial(multiplier, degree), Monomial(divisor, 0):
            return Monomial(multiplier / divisor, degree)
        case "Pow" | "np.power" | "pow", Monomial(multiplier, degree), Monomial(power, 0):
            if power > 0 and power == int(power):
                return Monomial(multiplier**power, degree * int(power))
    return None
