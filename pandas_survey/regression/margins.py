"""Predictive margins (Graubard and Korn), with the covariates' own sampling error."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.linearised import ScoresInMemory
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, collected_warnings, did_you_mean, listed, shown, warn
from pandas_survey.estimation.domains import refuse_reserved
from pandas_survey.estimation.table import tidy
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
from pandas_survey.regression.row_quantities import Prediction, RowQuantity
from pandas_survey.regression.specification import Specification
from pandas_survey.variance.result import Variance, blanked


@dataclass(frozen=True)
class Averages:
    estimate: Floats  # (quantities,)
    covariance: Floats  # (quantities, quantities)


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
        predictions = [self.prediction_at(column, value) for value in values]
        margins = self.averages(predictions, labels[[column]], "margin")
        dof = np.full(len(values), self.coefficients.dof)
        return tidy(
            labels,
            margins.estimate,
            Variance(np.diag(margins.covariance), dof, margins.covariance),
            np.full(len(values), self.rows.used.sum()),
            self.coefficients.conf_level,
        )

    def prediction_at(self, column: Name, value: Any) -> Prediction:
        """The fit's rows with one column set to one value."""
        changed = self.columns.frame.copy(deep=False)
        changed[column] = value
        with collected_warnings():  # `averages` warns once for all values, in its own words
            rows = self.specification.new_rows(Columns(changed), self.rows.used)
        self.specification.warn_of_probabilities_above_one(rows.eta(self.params))
        return Prediction(self.link, rows)

    def averages(self, wanted: Sequence[RowQuantity], labels: pd.DataFrame, noun: str) -> Averages:
        """The weighted mean of each quantity. `labels` and `noun` name them in warnings."""
        needs_omitted = np.array([quantity.needs_omitted for quantity in wanted])
        if needs_omitted.any():
            warn(
                f"There is no {noun} for {groups_named(labels, needs_omitted)}: it needs the "
                f"omitted terms {listed(self.specification.encoder.omitted)}. Merge categories."
            )
        stand_in = Prediction(self.link, self.rows)  # so that no NaN reaches the others
        quantities = [stand_in if quantity.needs_omitted else quantity for quantity in wanted]
        means = _means(quantities, self.params, self.weights)
        gradients = np.array([each.gradient(self.params, self.weights) for each in quantities])
        covariance, _ = design_covariance(
            self.columns,
            self.design,
            method="taylor" if self.refits is None else "replicates",
            scores=ScoresInMemory(self._influence(quantities, means, gradients), self.rows.used),
            bread=np.eye(len(quantities)),
            deviations=functools.partial(self._deviations, quantities, means),
        )
        is_hidden = self._in_blind_spot(gradients) & ~needs_omitted
        if is_hidden.any():
            warn_of_hidden(f"the {noun} of {groups_named(labels, is_hidden)}")
        covariance = blanked(covariance, is_hidden | needs_omitted)
        return Averages(np.where(needs_omitted, np.nan, means), covariance)

    def _influence(self, quantities: list[RowQuantity], means: Floats, gradients: Floats) -> Floats:
        """(used rows, quantities)."""
        x, names = self.rows.x, self.specification.encoder.names
        if "Intercept" in names:  # centring keeps the digits of a term such as the year squared
            intercept = names.index("Intercept")
            centre = np.ones(len(x)) @ x / len(x) * x.is_numeric
            centre[intercept] = 0
            x, gradients = x.centred(centre), gradients - np.outer(gradients[:, intercept], centre)
        terms = self.specification.family.row_terms(self.rows.eta(self.params), self.rows.y)
        bread = inverse(x.gram(self.weights * terms.information))
        through_fit = terms.slope[:, None] * (x @ (bread @ gradients.T))
        values = np.column_stack([quantity.values(self.params) for quantity in quantities])
        return (values - means + through_fit) / self.weights.sum()

    def _deviations(self, quantities: list[RowQuantity], means: Floats) -> Floats:
        """Each replicate's means less the full sample's, (replicates, quantities)."""
        assert self.refits is not None
        replicated = [
            _means(quantities, params, self.columns.stored(name)[self.rows.used])
            for params, name in zip(self.refits, self.design.replicate_columns, strict=True)
        ]
        return np.array(replicated) - means

    def _in_blind_spot(self, gradients: Floats) -> Mask:
        spots = self.coefficients.blind_spots
        return np.zeros(len(gradients), dtype=bool) if spots is None else spots.hides(gradients)


def _means(quantities: list[RowQuantity], params: Floats, weights: Floats) -> Floats:
    return np.array([weights @ quantity.values(params) for quantity in quantities]) / weights.sum()


def require_predictor(encoder: Encoder, column: Name) -> None:
    variables = encoder.formula_side.variables
    if not pd.api.types.is_hashable(column) or column not in list(variables.values()):
        hint = did_you_mean(column, variables)
        raise SurveyError(f"The model does not use {shown(column)}. {hint}")


def _values_to_set(encoder: Encoder, column: Name, at: Any) -> list[Any]:
    require_predictor(encoder, column)
    refuse_reserved([column])
    if at is not None:
        values = list(at) if pd.api.types.is_list_like(at) else [at]
        if not values or pd.isna(values).any() or len(set(values)) < len(values):
            raise SurveyError(f"at={at!r} must list one or more different values.")
        return values
    if str(column) not in encoder.levels:
        raise SurveyError(f"{shown(column)} is numeric in the model. Give its values with at=.")
    return encoder.levels[str(column)].iloc[:, 0].tolist()
