"""Predictive margins (Graubard and Korn), with the covariates' own sampling error."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.linearised import ScoresInMemory
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, collected_warnings, did_you_mean, listed, shown, warn
from pandas_survey.estimation.domains import refuse_reserved
from pandas_survey.estimation.table import tidy
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.fitting.newton import inverse
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.inference.blind_spots import warn_of_hidden
from pandas_survey.inference.fit import Coefficients
from pandas_survey.inference.sandwich import design_covariance
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.regression.specification import Specification
from pandas_survey.variance.result import Variance, blanked


class PredictiveMargins:
    """The margin m = Σw μ(x*)/Σw, which moves as Σw [(μ − m)/Σw + score · I⁻¹ ∂m/∂β].

    I is the information. A scenario is the fit's rows, x*, with one column set to one value.
    """

    def __init__(
        self,
        columns: Columns,
        *,
        specification: Specification,
        coefficients: Coefficients,
        refits: Floats | None,
        fitted_rows: FittedRows,
    ) -> None:
        self.columns, self.design = columns, checked_design(columns)
        self.specification, self.link = specification, specification.family.link
        self.coefficients, self.params, self.refits = coefficients, coefficients.values, refits
        specification.encoder.require_row_by_row()
        self.rows = fitted_rows.find_in(
            columns, self.design, specification, self.params, by_replicates=refits is not None
        )
        self.weights = current_weights(columns, self.design)[self.rows.used]

    def table(self, column: Name, at: Any) -> pd.DataFrame:
        """A table of estimates, with a row for each value of the column."""
        encoder = self.specification.encoder
        values = _values_to_set(encoder, column, at)
        response = self.specification.variables.response
        labels = pd.DataFrame({column: values, "variable": response.label})
        scenarios = [self._scenario(column, value) for value in values]
        needs_omitted = np.array([np.isnan(scenario.x).any() for scenario in scenarios])
        if needs_omitted.any():
            warn(
                f"There is no margin for {groups_named(labels[[column]], needs_omitted)}: it needs "
                f"the omitted terms {listed(encoder.omitted)}. Merge categories."
            )
            for position in np.flatnonzero(needs_omitted):
                scenarios[position] = self.rows  # a stand-in, so that no NaN reaches the others
        margins = self._margins(scenarios, self.params, self.weights)
        covariance = self._covariance(scenarios, margins)
        is_hidden = self._in_blind_spot(scenarios) & ~needs_omitted
        if is_hidden.any():
            warn_of_hidden(f"the margin of {groups_named(labels[[column]], is_hidden)}")
        covariance = blanked(covariance, is_hidden | needs_omitted)
        dof = np.full(len(values), self.coefficients.dof)
        return tidy(
            labels,
            np.where(needs_omitted, np.nan, margins),
            Variance(np.diag(covariance), dof, covariance),
            np.full(len(values), self.rows.used.sum()),
            self.coefficients.conf_level,
        )

    def _scenario(self, column: Name, value: Any) -> Rows:
        changed = self.columns.frame.copy(deep=False)
        changed[column] = value
        with collected_warnings():  # `table` warns once for all scenarios, in its own words
            return self.specification.new_rows(Columns(changed), self.rows.used)

    def _margins(self, scenarios: list[Rows], params: Floats, weights: Floats) -> Floats:
        totals = [weights @ self.link.mean(scenario.eta(params)) for scenario in scenarios]
        return np.array(totals) / weights.sum()

    def _gradient(self, scenario: Rows) -> Floats:
        """The derivative of Σw μ(x*) in the coefficients."""
        return (self.weights * self.link.slope(scenario.eta(self.params))) @ scenario.x

    def _covariance(self, scenarios: list[Rows], margins: Floats) -> Floats:
        covariance, _ = design_covariance(
            self.columns,
            self.design,
            method="taylor" if self.refits is None else "replicates",
            scores=ScoresInMemory(self._influence(scenarios, margins), self.rows.used),
            bread=np.eye(len(scenarios)),
            deviations=functools.partial(self._deviations, scenarios, margins),
        )
        return covariance

    def _influence(self, scenarios: list[Rows], margins: Floats) -> Floats:
        """(used rows, scenarios)."""
        x = self.rows.x
        terms = self.specification.family.row_terms(self.rows.eta(self.params), self.rows.y)
        scores = x * terms.slope[:, None]
        bread = inverse(x.T @ (x * (self.weights * terms.information)[:, None]))
        influence = []
        for scenario, margin in zip(scenarios, margins, strict=True):
            through_covariates = self.link.mean(scenario.eta(self.params)) - margin
            through_fit = scores @ (bread @ self._gradient(scenario))
            influence.append((through_covariates + through_fit) / self.weights.sum())
        return np.column_stack(influence)

    def _deviations(self, scenarios: list[Rows], margins: Floats) -> Floats:
        """Each replicate's margins less the full sample's, (replicates, scenarios)."""
        assert self.refits is not None
        replicated = [
            self._margins(scenarios, params, self.columns.stored(name)[self.rows.used])
            for params, name in zip(self.refits, self.design.replicate_columns, strict=True)
        ]
        return np.array(replicated) - margins

    def _in_blind_spot(self, scenarios: list[Rows]) -> Mask:
        spots = self.coefficients.blind_spots
        if spots is None:
            return np.zeros(len(scenarios), dtype=bool)
        return spots.hides(np.array([self._gradient(scenario) for scenario in scenarios]))


def _values_to_set(encoder: Encoder, column: Name, at: Any) -> list[Any]:
    variables = encoder.formula_side.variables
    if not pd.api.types.is_hashable(column) or column not in list(variables.values()):
        hint = did_you_mean(column, variables)
        raise SurveyError(f"The model does not use {shown(column)}. {hint}")
    refuse_reserved([column])
    if at is not None:
        values = list(at) if pd.api.types.is_list_like(at) else [at]
        if not values or pd.isna(values).any() or len(set(values)) < len(values):
            raise SurveyError(f"at={at!r} must list one or more different values.")
        return values
    if str(column) not in encoder.levels:
        raise SurveyError(f"{shown(column)} is numeric in the model. Give its values with at=.")
    return encoder.levels[str(column)].iloc[:, 0].tolist()
