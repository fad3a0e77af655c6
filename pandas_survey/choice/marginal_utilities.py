"""How utility moves with a column or a term, as a combination of the coefficients in each row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pandas_survey.choice.state import FittedState
from pandas_survey.errors import SurveyError, did_you_mean, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.jumps import has_jumps
from pandas_survey.frame.keys import varies_within
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.terms import is_computed, names_in, term_label
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True)
class MarginalUtility:
    """`multipliers` · β[`positions`] + `offset`, in the sample's rows."""

    positions: Ints  # (k,) among the coefficients
    multipliers: Floats  # (rows, k), or (1, k) if all rows have the same
    offset: float = 0.0
    rows: Mask | None = None  # the rows to which it applies, if not to all

    def at(self, coefficients: Floats) -> Floats:
        return self.multipliers @ coefficients[self.positions] + self.offset


class MarginalUtilities:
    """Reads a name as a numeric column of the formula if it is one, and else as a coefficient.

    Rows are those of the estimation sample, in the frame's order.
    """

    def __init__(self, state: FittedState, to_written: Floats | None) -> None:
        self.to_written = to_written
        self.coding, self.encoder = state.coding, state.coding.x_encoder
        self.names = self.coding.names
        self.columns, self.grouping = Columns(state.sample.data), state.sample.grouping
        self.terms = self.encoder.formula_side
        self._contrasts: dict[str, Floats] = {}  # by factor: (levels, its own columns)
        self.term_of = {
            self.encoder.names[column]: term
            for term, columns in self.encoder.columns_of_term.items()
            for column in columns
        }

    def of_cost(self, name: str) -> MarginalUtility:
        """A coefficient is taken alone, with a warning if that is not the slope in its column."""
        if self._is_numeric_attribute(name):
            return self._of_column(name)
        position = self._position(name)
        for variable in filter(self._is_numeric_attribute, self._variables_in(name)):
            if not self._is_whole_slope(name, variable):
                fix = self._obstacle_to_derivative(variable) or (
                    f"For values in units of {variable!r}, through every term that holds it, "
                    f"write willingness_to_pay({variable!r})."
                )
                warn(
                    f"The values are in units of the term {name!r} alone, and one of those is not "
                    f"a fixed amount of {variable!r}. {fix}"
                )
                break
        return self._of_coefficient(position)

    def of_attribute(self, name: str, *, by_row: bool) -> MarginalUtility:
        """`by_row` says whether it matters to which rows a coefficient applies."""
        if self._is_numeric_attribute(name):
            return self._of_column(name)
        position, variables = self._position(name), self._variables_in(name)
        is_level = len(variables) == 1 and variables[0] in self.encoder.levels
        if is_level and self.terms.variables[variables[0]] != self.coding.variables.alternative:
            return self._of_level(name, variables[0])
        return self._of_coefficient(position, self._rows_with(name) if by_row else None)

    def _of_coefficient(self, position: int, rows: Mask | None = None) -> MarginalUtility:
        """As it is reported, which differs if a polynomial was fitted about another origin."""
        if self.to_written is None:
            return MarginalUtility(np.array([position]), np.ones((1, 1)), rows=rows)
        positions = np.flatnonzero(self.to_written[position])
        return MarginalUtility(positions, self.to_written[None, position, positions], rows=rows)

    def _of_column(self, variable: str) -> MarginalUtility:
        """The derivative, by a central difference, which follows the column through any term."""
        column, holders = self.terms.variables[variable], self._coefficients_using(variable)
        offset = float(self.coding.variables.offset == column)
        if holders == [variable]:
            return MarginalUtility(self._positions(holders), np.ones((1, 1)), offset)
        if problem := self._obstacle_to_derivative(variable):
            if variable not in holders:
                raise SurveyError(f"{problem} Name one of the coefficients {listed(holders)}.")
            others = [name for name in holders if name != variable]
            warn(f"{problem} Its own coefficient is used alone, without {listed(others)}.")
            return replace(self._of_coefficient(self._position(variable)), offset=offset)
        slopes = self._slopes(variable, holders)
        has_value = ~np.isnan(self.columns.numbers(column)[self.grouping.used])
        return MarginalUtility(self._positions(holders), slopes, offset, rows=has_value)

    def _obstacle_to_derivative(self, variable: str) -> str | None:
        column = self.terms.variables[variable]
        if self._uses_all_rows(variable):
            return f"A term with {shown(column)} depends on all rows, and has no derivative in one."
        if has_jumps(self.encoder, self.columns, self.grouping.used, column):
            return f"The model cuts {shown(column)} into steps, which have no derivative."
        if self._ends_at_a_value(variable):
            return f"A term with {shown(column)} has no derivative at an end of its range."
        return None

    def _ends_at_a_value(self, variable: str) -> bool:
        """Whether a term is undefined just past some row's value, as a square root is below 0."""
        values = self.columns.numbers(self.terms.variables[variable])
        try:
            for each in steps_around(values, self.grouping.used):
                self._matrix(self._coefficients_using(variable), variable, each)
        except SurveyError:
            return True
        return False

    def _uses_all_rows(self, variable: str) -> bool:
        """Whether it is inside an expression such as I(x - x.mean()), and not just beside one."""
        return any(
            variable in names_in(filter(is_computed, term.factors))
            for term in self.terms.formula
            if term_label(term) in self.encoder.terms_using_all_rows
        )

    def _of_level(self, name: str, variable: str) -> MarginalUtility:
        """The change from the base level to the one that the coefficient marks."""
        holders, alone = self._coefficients_using(variable), self._position(name)
        own = [each for each in holders if self.term_of[each] == self.term_of[name]]
        if own == holders:
            return self._of_coefficient(alone)
        levels = self.encoder.levels[variable].iloc[:, 0].tolist()
        if variable not in self._contrasts:
            rows = (self._matrix(own, variable, level).take(slice(1)) for level in levels)
            self._contrasts[variable] = np.vstack([row.toarray() for row in rows])
        contrasts = self._contrasts[variable]
        is_base, is_marked = ~contrasts.any(axis=1), (contrasts == np.isin(own, name)).all(axis=1)
        if not (is_base.any() and is_marked.any()):  # the contrast is not between two levels
            return self._of_coefficient(alone)
        base, marked = (
            self._matrix(holders, variable, levels[each.argmax()]) for each in (is_base, is_marked)
        )
        # Few columns are not 0 at two levels, so nothing needs the size rows × levels.
        ones = np.ones(len(base))
        changed = np.flatnonzero(np.diag(base.gram(ones) + marked.gram(ones)))
        change = marked.select(changed).toarray() - base.select(changed).toarray()
        return MarginalUtility(self._positions(holders)[changed], change)

    def _slopes(self, variable: str, holders: list[str]) -> Floats:
        values, used = self.columns.numbers(self.terms.variables[variable]), self.grouping.used
        task = f"The derivatives of {len(holders):,} terms in {variable!r}"
        require_memory(3.0 * used.sum() * len(holders), task, "Name a coefficient instead.")
        higher, lower = steps_around(values, used)
        above, below = (self._matrix(holders, variable, each).toarray() for each in (higher, lower))
        # A gap that a term fills does not move.
        return np.nan_to_num((above - below) / (higher - lower)[used, None])

    def _is_whole_slope(self, name: str, variable: str) -> bool:
        """Whether the term is a fixed multiple of the column, in rows where no other holds it."""
        if self._uses_all_rows(variable):
            return len(self._coefficients_using(variable)) == 1
        if self._ends_at_a_value(variable):
            return False
        holders = self._coefficients_using(variable)
        slopes = self._slopes(variable, holders)
        slopes = slopes[slopes[:, holders.index(name)] != 0]
        own = slopes[:, holders.index(name)]
        return np.count_nonzero(slopes) == len(own) and np.allclose(own, own[:1], atol=0)

    def _rows_with(self, name: str) -> Mask | None:
        """The rows of the alternative, or of the factor's level, that a coefficient belongs to."""
        used, coding = self.grouping.used, self.coding
        if (place := self._position(name) - len(coding.x_names)) >= 0:
            alternative = place // len(coding.z_names)
            alternative += alternative >= coding.alternatives.base
            codes = coding.alternative_codes(self.columns, self.grouping)
            return in_frame_order(codes == alternative, self.grouping.rows)
        if not any(variable in self.encoder.levels for variable in self._variables_in(name)):
            return None
        matrix = self.encoder.coded(self.columns, used, of_the_fit=True)
        return matrix @ (np.array(self.encoder.names) == name).astype(float) != 0

    def _matrix(self, names: list[str], variable: str, values: Any) -> ModelMatrix:
        """Some columns of the model matrix, with other values for one variable."""
        data = self.columns.frame.copy(deep=False)
        data[self.terms.variables[variable]] = values
        matrix = self.encoder.coded(Columns(data), self.grouping.used, of_the_fit=True)
        return matrix.select(np.array([self.encoder.names.index(name) for name in names]))

    def _is_numeric_attribute(self, variable: str) -> bool:
        """Whether it is a numeric column of the formula that differs between a case's rows."""
        if variable not in self.terms.variables or variable in self.encoder.levels:
            return False
        holders, cases = self._coefficients_using(variable), self.grouping.cases
        if variable in holders or not holders:
            return bool(holders)
        values = self.grouping.take(self.columns.numbers(self.terms.variables[variable]))
        return bool(varies_within(values, cases.codes, len(cases)).any())

    def _coefficients_using(self, variable: str) -> list[str]:
        terms = self.terms.terms_using(variable)
        return [name for name, term in self.term_of.items() if term in terms]

    def _variables_in(self, name: str) -> list[str]:
        term = self.term_of.get(name)
        return [each for each in self.terms.variables if term in self.terms.terms_using(each)]

    def _positions(self, names: list[str]) -> Ints:
        return np.array([self.names.index(name) for name in names])

    def _position(self, name: str) -> int:
        if name not in self.names:
            hint = did_you_mean(name, self.names)
            raise SurveyError(f"The model has no coefficient {name!r}. {hint}")
        return self.names.index(name)


def steps_around(values: Floats, used: Mask) -> tuple[Floats, Floats]:
    """Values just above and below. A step is small against the value, so log(v) stays defined."""
    spread = np.nanstd(values[used]) or 1.0
    size = np.where(values != 0, np.clip(np.abs(values), 1e-4 * spread, spread), spread)
    return values + 1e-5 * size, values - 1e-5 * size


def in_frame_order(grouped: Any, rows: Ints) -> Any:
    """Values that lie case by case, in the order of their `rows` in the frame."""
    return grouped[np.argsort(rows, kind="stable")]
