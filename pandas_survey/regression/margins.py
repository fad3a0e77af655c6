"""Predictive margins (Graubard and Korn), with the covariates' own sampling error."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, collected_warnings, did_you_mean, listed, shown, warn
from pandas_survey.estimation.domains import refuse_reserved
from pandas_survey.estimation.limits import as_shares
from pandas_survey.estimation.table import tidy
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.fitting.newton import inverse
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.names import Name
from pandas_survey.frame.progress import progress
from pandas_survey.frame.terms import names_in
from pandas_survey.frame.values import printed_values
from pandas_survey.inference.blind_spots import warn_of_hidden
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.sandwich import CodedScores, design_covariance
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.averages import Averages, Weighting, averages_of
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.regression.row_quantities import Derivative, Prediction, RowQuantity
from pandas_survey.regression.shifts import ShiftedRows
from pandas_survey.regression.specification import Specification
from pandas_survey.variance.result import Variance, blanked

_FEWEST_SHIFTS = 3  # fewer values are as quick one by one


@dataclass(frozen=True)
class Estimates:
    estimate: Floats  # (quantities,)
    covariance: Floats  # (quantities, quantities)
    dof: Floats  # (quantities,)


class PredictiveMargins:
    """The margin m = Σw μ(x*)/Σw, which moves as Σw [(μ − m)/Σw + score · I⁻¹ ∂m/∂β].

    I is the information. x* is a row with one column set to one value. A marginal effect
    averages another quantity in place of μ(x*).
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
        self.design = checked_design(columns)
        self.specification, self.link = specification, specification.family.link
        self.coefficients, self.params, self.refits = coefficients, coefficients.values, refits
        specification.encoder.require_row_by_row()
        self.rows = fitted_rows.find_in(
            columns,
            self.design,
            specification,
            self._row_params(),
            by_replicates=refits is not None,
        )
        self.columns = columns.restricted(self.rows.used)
        self.weights = current_weights(columns, self.design)[self.rows.used]
        self.weighting = Weighting(
            columns,
            self.rows.used,
            self.weights,
            self.params,
            replicate_columns=() if refits is None else self.design.replicate_columns,
            refits=np.zeros((0, len(self.params))) if refits is None else refits,
        )

    def table(self, column: Name, at: Any) -> pd.DataFrame:
        """A table of estimates, with a row for each value of the column."""
        encoder = self.specification.encoder
        values = _values_to_set(encoder, self.columns, column, at)
        response = self.specification.variables.response
        labels = self.labelled(pd.DataFrame({column: values, "variable": response.label}))
        keys = labels.drop(columns="variable")
        margins = self.estimates(self.averages_at(column, values), keys, "margin")
        table = tidy(
            labels,
            margins.estimate,
            Variance(np.diag(margins.covariance), margins.dof, margins.covariance),
            np.full(len(labels), self.rows.used.sum()),
            self.coefficients.conf_level,
        )
        return as_shares(table) if self.specification.family.name == "binomial" else table

    def labelled(self, labels: pd.DataFrame) -> pd.DataFrame:
        """The labels of the estimates, from those of the values that the column is set to."""
        return labels

    def differences_at(self, column: Name, values: list[Any]) -> Averages:
        """The margin at each of the other values, less that at the first."""
        return self.averages_at(column, values).less_the_first()

    def derivatives(self, slopes: Rows) -> Averages:
        """The mean derivative of the prediction, where x and the offset have these `slopes`."""
        return self.averages([Derivative(self.link, self.rows, slopes)])

    def averages(self, quantities: Iterable[RowQuantity]) -> Averages:
        return averages_of(quantities, Prediction(self.link, self.rows), self.weighting)

    def averages_at(self, column: Name, values: list[Any]) -> Averages:
        """The mean prediction with the column set to each value in turn."""
        if shifted := self._shifted_rows(column, values):
            if self.specification.family.needs_negative_eta:
                eta = shifted.base.eta(self.params)
                for shift in shifted.steps[~shifted.needs_omitted] @ self.params:
                    self.specification.warn_of_probabilities_above_one(eta + shift)
            return shifted.averages(self.weighting)
        return self.averages(
            self._prediction_at(column, value) for value in progress(values, "margins")
        )

    def estimates(self, averages: Averages, labels: pd.DataFrame, noun: str) -> Estimates:
        """The means with their covariance. `labels` and `noun` name them in warnings."""
        needs_omitted = averages.needs_omitted
        if needs_omitted.any():
            warn(
                f"There is no {noun} for {groups_named(labels, needs_omitted)}: it needs the "
                f"omitted terms {listed(self.specification.encoder.omitted)}. Merge categories."
            )
        scores, bread = self._influence(averages)
        covariance, _ = design_covariance(
            self.columns,
            self.design,
            method="taylor" if self.refits is None else "replicates",
            scores=scores,
            bread=bread,
            deviations=functools.partial(np.subtract, averages.replicated, averages.means),
        )
        gradients = averages.gradients / self.weights.sum()
        if self.coefficients.correction:  # only the coefficients' part has leverage
            covariance = covariance + self.coefficients.correction.added(gradients)
        is_hidden = self._in_blind_spot(averages.gradients) & ~needs_omitted
        if is_hidden.any():
            warn_of_hidden(f"the {noun} of {groups_named(labels, is_hidden)}")
        covariance = blanked(covariance, is_hidden | needs_omitted)
        means = np.where(needs_omitted, np.nan, averages.means)
        return Estimates(means, covariance, self.coefficients.dof_of(gradients))

    def _row_params(self) -> Floats:
        """The coefficients of x that the fit's rows were remembered under."""
        return self.params

    def _prediction_at(self, column: Name, value: Any) -> Prediction:
        rows = self._rows_with(self.columns.frame, self.rows.used, column, value)
        self.specification.warn_of_probabilities_above_one(rows.eta(self.params))
        return Prediction(self.link, rows)

    def _rows_with(self, frame: pd.DataFrame, used: Mask, column: Name, value: Any) -> Rows:
        changed = frame.copy(deep=False)
        changed[column] = value
        with collected_warnings():  # `estimates` warns once for all values, in its own words
            return self.specification.new_rows(Columns(changed).restricted(used), used)

    def _shifted_rows(self, column: Name, values: list[Any]) -> ShiftedRows | None:
        """None unless each value changes x in the same way in every row."""
        if len(values) < _FEWEST_SHIFTS or not _stands_alone(self.specification, column):
            return None
        copies = self.columns.frame.iloc[np.full(len(values), self.rows.used.argmax())]
        try:
            x = self._rows_with(copies, np.ones(len(values), bool), column, values).x
        except SurveyError:  # it is raised again for the frame's own rows, which it then names
            return None
        needs_omitted = np.isnan(x.numeric.sum(axis=0) + x.values.sum(axis=0))
        first = int(needs_omitted.argmin())
        base = self._rows_with(self.columns.frame, self.rows.used, column, values[first])
        if base.x.has_nan:
            return None
        at_values = x.toarray()
        steps = np.where(needs_omitted[:, None], 0, at_values - at_values[first])
        return ShiftedRows(self.link, base, steps, needs_omitted)

    def _influence(self, averages: Averages) -> tuple[CodedScores, Floats]:
        """Scores and a bread: for the rows' own values first, and then for the coefficients."""
        x, names, gradients = self.rows.x, self.specification.encoder.names, averages.gradients
        if "Intercept" in names:  # centring keeps the digits of a term such as the year squared
            intercept = names.index("Intercept")
            centre = np.ones(len(x)) @ x / len(x) * x.is_numeric
            centre[intercept] = 0
            x, gradients = x.centred(centre), gradients - np.outer(gradients[:, intercept], centre)
        terms = self.specification.family.row_terms(self.rows.eta(self.params), self.rows.y)
        through_fit = inverse(x.gram(self.weights * terms.information)) @ gradients.T
        scores = x.scaled(terms.slope).preceded_by(averages.basis)
        bread = scores.table @ np.vstack([averages.loadings, through_fit]) / self.weights.sum()
        return CodedScores(scores, self.rows.used), bread

    def _in_blind_spot(self, gradients: Floats) -> Mask:
        spots = self.coefficients.blind_spots
        return np.zeros(len(gradients), dtype=bool) if spots is None else spots.hides(gradients)


def _stands_alone(specification: Specification, column: Name) -> bool:
    """Whether the column is not the offset, and shares no term with another column."""
    side = specification.encoder.formula_side
    for term in side.formula:
        read = {side.variables[name] for name in names_in(term.factors) if name in side.variables}
        if column in read and len(read) > 1:
            return False
    return specification.variables.offset != column


def require_predictor(encoder: Encoder, column: Name) -> None:
    variables = encoder.formula_side.variables
    if not pd.api.types.is_hashable(column) or column not in list(variables.values()):
        hint = did_you_mean(column, variables)
        raise SurveyError(f"The model does not use {shown(column)}. {hint}")


def _values_to_set(encoder: Encoder, columns: Columns, column: Name, at: Any) -> list[Any]:
    require_predictor(encoder, column)
    refuse_reserved([column])
    if at is not None:
        values = list(at) if pd.api.types.is_list_like(at) else [at]
        if not values or pd.isna(values).any() or len(set(values)) < len(values):
            raise SurveyError(f"at={at!r} must list one or more different values.")
        return values
    if str(column) not in encoder.levels:
        if pd.api.types.infer_dtype(columns.series(column)) == "boolean":
            return [False, True]
        raise SurveyError(f"{shown(column)} is numeric in the model. Give its values with at=.")
    return printed_values(encoder.levels[str(column)].iloc[:, 0])
