"""How choice probabilities respond to a column, on average over the estimation sample."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.marginal_utilities import steps_around
from pandas_survey.choice.state import FittedState
from pandas_survey.choice.utilities import (
    ChoiceRule,
    ExactRule,
    Linearised,
    Slopes,
    Utilities,
    choice_probabilities,
)
from pandas_survey.errors import SurveyError, did_you_mean, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.jumps import has_jumps
from pandas_survey.frame.keys import varies_within
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.frame.values import printed_label, printed_values
from pandas_survey.inference.coefficients import Coefficients, coefficient_rows
from pandas_survey.inference.delta import jacobian
from pandas_survey.kernels.types import Floats


def average_effects(
    state: FittedState, coefficients: Coefficients, column: Name, *, elasticity: bool
) -> pd.DataFrame:
    """A row for each variable, changed alternative and outcome, with delta-method errors."""
    _check_request(state, column)
    coding, varied = state.coding, _VariedColumn(state, column)
    levels = (coding.x_encoder.levels | coding.z_encoder.levels).get(str(column))
    effects: Iterable[_Effect]
    if levels is None:
        _refuse_steps(state, column)
        variables = [str(column)]
        effects = [
            _Derivatives(varied, elasticity=elasticity)
            if state.rule is None
            else _Differences(varied, state.rule, elasticity=elasticity)
        ]
    elif elasticity:
        raise SurveyError(
            f"{shown(column)} is a factor, which has no elasticity. Use marginal_effects()."
        )
    else:
        first_level, *other_levels = levels.iloc[:, 0].tolist()
        variables = [f"{column}[{printed_label(level)}]" for level in other_levels]
        # One level's rows are coded at a time, so that nothing has the size rows × levels.
        at_first_level = varied.utilities_with(first_level)
        effects = (_LevelChange(varied, at_first_level, level) for level in other_levels)

    outcomes = printed_values(coding.alternatives.labels.iloc[:, 0])
    changed = ["all"] if varied.is_case_variable else outcomes
    keys = pd.DataFrame(
        list(product(variables, changed, outcomes)), columns=["variable", "changed", "outcome"]
    )
    return pd.concat([keys, _delta_method_rows(effects, coefficients)], axis=1)


class _VariedColumn:
    """The estimation sample, with one column whose values can be replaced."""

    def __init__(self, state: FittedState, name: Name) -> None:
        self.name, self.state = name, state
        self.sample, self.coding = state.sample, state.coding
        self.grouping = grouping = state.sample.grouping
        self.observed = Utilities.of(self.coding, Columns(self.sample.data), grouping)
        codes = pd.factorize(self.sample.data[name])[0][grouping.rows]
        varies = varies_within(codes, grouping.cases.codes, len(grouping.cases))
        self.is_case_variable = not varies.any()

    def utilities_with(self, values: Any) -> Utilities:
        data = self.sample.data.copy(deep=False)
        data[self.name] = values
        return Utilities.of(self.coding, Columns(data), self.grouping)

    def each_changed(self, replacement: Utilities) -> Iterator[Utilities]:
        """The sample with one alternative's rows replaced at a time, or all at once."""
        if self.is_case_variable:
            yield replacement
            return
        for changed in range(len(self.coding.alternatives)):
            yield self.observed.with_rows_of(
                replacement, self.observed.rows.alternatives == changed
            )

    def widened(self, row_values: Floats | float) -> Floats:
        """Rows as a (cases, alternatives) table, with 0 for what a case is not offered."""
        table = np.zeros((len(self.grouping.cases), len(self.coding.alternatives)))
        table[self.grouping.cases.codes, self.observed.rows.alternatives] = row_values
        return table


class _Effect(ABC):
    """Mean effects, (changed alternatives × outcomes,), as a function of the coefficients."""

    column: _VariedColumn

    @abstractmethod
    def __call__(self, params: Floats) -> Floats: ...

    @abstractmethod
    def exactly(self, rule: ExactRule, params: Floats) -> Linearised: ...

    def linearised(self, coefficients: Coefficients) -> Linearised:
        rule, params = self.column.state.rule, coefficients.values
        if isinstance(rule, ExactRule):
            return self.exactly(rule, params)
        return Linearised(self(params), jacobian(self, params, coefficients.se))


class _Derivatives(_Effect):
    """The mean effects of a numeric column v, as a function of the coefficients.

    The effect of alternative j's value on outcome k is ∂P_k/∂v_j = P_k (1[j = k] − P_j) ∂u_j/∂v_j,
    and the elasticity is that times v_j/P_k. A case variable moves for all j at once, so its effect
    is the sum over j. ∂u/∂v is a central difference, which follows v through any term.
    """

    def __init__(self, column: _VariedColumn, *, elasticity: bool) -> None:
        self.column, self.elasticity = column, elasticity
        values = Columns(column.sample.data).numbers(column.name)
        higher, lower = steps_around(values, column.grouping.used)
        self.higher, self.lower = column.utilities_with(higher), column.utilities_with(lower)
        scale = (values if elasticity else 1) / (higher - lower)
        self.scale = np.nan_to_num(scale[column.grouping.rows])  # a filled gap does not move
        self.is_offered = column.widened(1.0)

    def __call__(self, params: Floats) -> Floats:
        """(changed alternatives × outcomes,)."""
        column = self.column
        weights = column.sample.weights[:, None]
        utilities = column.observed.at(params)
        probabilities = column.widened(choice_probabilities(utilities, column.grouping))
        slopes = column.widened((self.higher.at(params) - self.lower.at(params)) * self.scale)
        outcome_weights = weights * (self.is_offered if self.elasticity else probabilities)
        direct = np.diag((outcome_weights * slopes).sum(axis=0))
        totals = direct - (probabilities * slopes).T @ outcome_weights
        if column.is_case_variable:
            totals = totals.sum(axis=0)
        return (totals / self._total_weights(weights)).ravel()

    def exactly(self, rule: ExactRule, params: Floats) -> Linearised:
        column, weights = self.column, self.column.sample.weights
        slopes = Slopes(self.higher, self.lower, self.scale, relative=self.elasticity)
        totals = rule.totals(column.observed, params, weights, slopes)
        count = len(column.coding.alternatives)
        table = np.column_stack([totals.values, totals.gradients]).reshape(count, count, -1)
        if column.is_case_variable:
            table = table.sum(axis=0)
        table = table / np.asarray(self._total_weights(weights[:, None]))[..., None]
        return Linearised(table[..., 0].ravel(), table[..., 1:].reshape(-1, len(params)))

    def _total_weights(self, weights: Floats) -> Floats:
        """An effect is a mean over all cases; an elasticity, over those offered both j and k."""
        if not self.elasticity:
            return weights.sum()
        weighted_offers = weights * self.is_offered
        if self.column.is_case_variable:
            totals = weighted_offers.sum(axis=0)
        else:
            totals = weighted_offers.T @ self.is_offered
        return np.where(totals != 0, totals, np.nan)


class _Differences(_Derivatives):
    """The same effects under any rule of choice, from central differences of log P_k in v_j."""

    def __init__(self, column: _VariedColumn, rule: ChoiceRule, *, elasticity: bool) -> None:
        super().__init__(column, elasticity=elasticity)
        self.rule = rule
        if column.is_case_variable:
            self.case_scales = self.scale[None, column.grouping.starts[:-1]]
        else:
            self.case_scales = column.widened(self.scale).T

    def __call__(self, params: Floats) -> Floats:
        column, log_probabilities = self.column, self.rule.log_probabilities
        cases, weights = column.grouping.cases.codes, column.sample.weights
        outcomes, count = column.observed.rows.alternatives, len(column.coding.alternatives)
        row_weights = weights[cases]
        if not self.elasticity:
            row_weights *= np.exp(log_probabilities(column.observed, params))
        totals, changed = [], map(column.each_changed, (self.higher, self.lower))
        for scales, higher, lower in zip(self.case_scales, *changed, strict=True):
            rise = log_probabilities(higher, params) - log_probabilities(lower, params)
            totals.append(np.bincount(outcomes, row_weights * rise * scales[cases], count))
        return (np.array(totals) / self._total_weights(weights[:, None])).ravel()


class _LevelChange(_Effect):
    """The mean effects of one level of a factor, as a function of the coefficients.

    Each is the change in P_k when the factor goes from its first level to this one: in alternative
    j's row alone, or in all rows if it is a case variable.
    """

    def __init__(self, column: _VariedColumn, at_first_level: Utilities, level: Any) -> None:
        self.column = column
        self.at_first_level, self.at_level = at_first_level, column.utilities_with(level)
        weights = column.sample.weights
        self.row_weights = (weights / weights.sum())[column.grouping.cases.codes]

    def __call__(self, params: Floats) -> Floats:
        """(changed alternatives × outcomes,)."""
        column, probabilities = self.column, self.column.state.probabilities
        alternatives, count = column.observed.rows.alternatives, len(column.coding.alternatives)
        effects, changed = [], map(column.each_changed, (self.at_first_level, self.at_level))
        for at_first_level, at_level in zip(*changed, strict=True):
            before, after = probabilities(at_first_level, params), probabilities(at_level, params)
            effects.append(np.bincount(alternatives, self.row_weights * (after - before), count))
        return np.concatenate(effects)

    def exactly(self, rule: ExactRule, params: Floats) -> Linearised:
        weights = self.column.sample.weights / self.column.sample.weights.sum()
        values, gradients = [], []
        changed = map(self.column.each_changed, (self.at_first_level, self.at_level))
        for pair in zip(*changed, strict=True):
            before, after = (rule.totals(utilities, params, weights) for utilities in pair)
            values.append(after.values - before.values)
            gradients.append(after.gradients - before.gradients)
        return Linearised(np.concatenate(values), np.vstack(gradients))


def _check_request(state: FittedState, column: Name) -> None:
    coding = state.coding
    coding.require_named_alternatives()
    if not state.sample.has_single_choices:
        raise SurveyError(
            "Effects are on the probability of one choice, and some cases chose several "
            "alternatives. Fit the model on the cases that chose one."
        )
    known = coding.x_encoder.formula_side.variables | coding.z_encoder.formula_side.variables
    if column not in list(known.values()):
        raise SurveyError(f"The model does not use {shown(column)}. {did_you_mean(column, known)}")
    coding.require_row_by_row()
    count = len(coding.alternatives)
    require_memory(
        8.0 * count * (len(state.sample.weights) + count * coding.n_coefficients),
        f"Effects among {count:,} alternatives",
        "Use fewer alternatives.",
    )


def _refuse_steps(state: FittedState, column: Name) -> None:
    columns, used = Columns(state.sample.data), state.sample.grouping.used
    for encoder in (state.coding.x_encoder, state.coding.z_encoder):
        if has_jumps(encoder, columns, used, column):
            raise SurveyError(
                f"The model cuts {shown(column)} into steps, which have no derivative. "
                "Make the steps a column, and use it as a factor with C()."
            )


def _delta_method_rows(effects: Iterable[_Effect], coefficients: Coefficients) -> pd.DataFrame:
    """Each effect with the variance g′Vg, where g is its gradient in the coefficients."""
    estimates: list[float] = []
    variances: list[float] = []
    for effect in effects:
        linearised = effect.linearised(coefficients)
        gradients = linearised.gradients
        variances.extend(((gradients @ coefficients.covariance) * gradients).sum(axis=1))
        estimates.extend(linearised.values)
    se = np.sqrt(np.maximum(variances, 0))
    return coefficient_rows(np.array(estimates), se, coefficients.dof, coefficients.conf_level)
