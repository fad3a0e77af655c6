"""The areas' weights near a fit, as a power series, which makes the jackknife linear in areas.

A refit moves an area's variance V to V(1 + u). Here u = a·d, where a belongs to
the area and the shift d, in σ², the noisy slopes and their products, to the refit. A power of u
is a sum of monomials in a times monomials in d, so sums over areas and over refits come apart.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np

from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.small_area.model import AreaData, Parameters

_TRUNCATION = 1e-14  # the largest power of u that is left out
_HIGHEST_ORDER = 12
_MOST_TERMS = 2000
_HELD_AT_ONCE = 400_000  # cells of a table of monomials or moments


class VarianceShifts:
    """The two factors of u = a·d. They are scaled so that no entry of a exceeds 1 in size."""

    def __init__(self, data: AreaData, fit: Parameters) -> None:
        errors = data.errors
        self.weights = 1 / data.total_variances(fit)[0]
        first, second = np.triu_indices(len(errors.positions))
        cells = errors.covariances[:, first, second] * np.where(first == second, 1, 2)
        is_used = cells.any(axis=0)
        self._first = errors.positions[first[is_used]]
        self._second = errors.positions[second[is_used]]
        shared = np.zeros((len(data), 0)) if errors.with_response is None else errors.with_response
        is_shared = np.flatnonzero(shared.any(axis=0))
        self._correlated = errors.positions[is_shared]
        loadings = np.column_stack(
            [np.ones(len(data)), cells[:, is_used], -2 * shared[:, is_shared]]
        )
        loadings *= self.weights[:, None]
        self._scale = np.abs(loadings).max(axis=0)
        self.loadings = loadings / self._scale  # (areas, shifts) a
        self._origin = self._coordinates(fit)

    def of(self, refits: Parameters) -> Floats:
        """d, (fits, shifts)."""
        return (self._coordinates(refits) - self._origin) * self._scale

    def _coordinates(self, fits: Parameters) -> Floats:
        products = fits.beta[:, self._first] * fits.beta[:, self._second]
        return np.column_stack([fits.sigma2, products, fits.beta[:, self._correlated]])


def largest_change(shifts: Floats) -> Floats:
    """A bound on |u| over all areas, for each row of `shifts`."""
    return np.abs(shifts).sum(axis=1)


@dataclass(frozen=True)
class PowerSeries:
    """1/(1 + a·d) = Σ coefficient · monomial(a) · monomial(d), up to the degree `order`."""

    order: int
    terms: list[tuple[int, ...]]  # the variables that each monomial multiplies, by rising degree

    @classmethod
    def cheapest_for(cls, shifts: Floats) -> "PowerSeries":
        """The series with the fewest terms and `shifts` out of its reach, taken together."""
        n_variables, changes = shifts.shape[1], largest_change(shifts)
        costs = {
            order: n_terms + np.count_nonzero(changes > _radius(order))
            for order in range(1, _HIGHEST_ORDER + 1)
            if (n_terms := comb(order + n_variables, order)) <= _MOST_TERMS or order == 1
        }
        order = min(costs, key=costs.__getitem__)
        by_degree = (combinations_with_replacement(range(n_variables), n) for n in range(order + 1))
        return cls(order, [term for terms in by_degree for term in terms])

    @property
    def degrees(self) -> Floats:
        return np.array([len(term) for term in self.terms], dtype=float)

    @property
    def coefficients(self) -> Floats:
        """The multinomial coefficients, with the sign of (−u)ⁿ."""
        repeats = [prod(factorial(term.count(one)) for one in set(term)) for term in self.terms]
        signed = [(-1) ** len(term) * factorial(len(term)) for term in self.terms]
        return np.array(signed) / np.array(repeats)

    def reaches(self, shifts: Floats) -> Mask:
        """Where the series is exact to rounding error."""
        return largest_change(shifts) <= _radius(self.order)

    def rows_at_once(self, other_columns: int) -> int:
        """How many rows to work on together, when each has its monomials and other columns."""
        return max(_HELD_AT_ONCE // (len(self.terms) + other_columns), 1)

    def monomials(self, values: Floats) -> Floats:
        """(terms, rows), for `values` of (rows, variables)."""
        variables = np.ascontiguousarray(values.T)
        table = np.ones((len(self.terms), len(values)))
        positions = {term: position for position, term in enumerate(self.terms)}
        for position, term in enumerate(self.terms[1:], start=1):
            np.multiply(table[positions[term[:-1]]], variables[term[-1]], out=table[position])
        return table


def _radius(order: int) -> float:
    return float(_TRUNCATION ** (1 / (order + 1)))
