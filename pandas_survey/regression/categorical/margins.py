"""Predictive margins and marginal effects of every category, by the steps that glm's take."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.progress import progress
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.sandwich import CodedScores
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.averages import Averages, Directions
from pandas_survey.regression.categorical.models import CategoryModel
from pandas_survey.regression.categorical.response import CategorySpecification
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.regression.margins import PredictiveMargins


@dataclass(frozen=True)
class Solved:
    """A model's maximum on the columns X − centre."""

    model: CategoryModel
    centre: Floats  # (terms,)
    params: Floats  # (p,)
    bread: Floats  # (p, p), the inverse of the information

    @property
    def row_params(self) -> Floats:
        """Coefficients of X, (terms,), whose predictor tells the fit's rows from others."""
        return self.model.coefficients(self.params).sum(axis=0)


@dataclass(frozen=True)
class _Quantities:
    """Each category's probability in these rows, or with `slopes` its derivative in a column."""

    model: CategoryModel
    x: ModelMatrix
    slopes: ModelMatrix | None = None  # the derivatives of x

    @property
    def needs_omitted(self) -> bool:
        return (self.x if self.slopes is None else self.slopes).has_nan

    def values(self, params: Floats) -> Floats:
        """(categories, rows)."""
        fitted = self.model.probabilities(self.x, params)
        if self.slopes is None:
            return fitted.values
        return fitted.moves(self.model.eta(self.slopes, params))

    def gradients(self, params: Floats, weights: Floats) -> list[Floats]:
        """The derivative of each category's Σw · values in the parameters."""
        fitted, total = self.model.probabilities(self.x, params), self.model.total_gradient
        categories = range(len(self.model.categories))
        if self.slopes is None:
            return [total(self.x, weights * fitted.slopes(k)) for k in categories]
        direction = self.model.eta(self.slopes, params)
        return [
            total(self.x, weights * fitted.slopes_of_move(k, direction))
            + total(self.slopes, weights * fitted.slopes(k))
            for k in categories
        ]


class CategoryMargins(PredictiveMargins):
    """Margins with a row for each category, where a glm has one row."""

    def __init__(
        self,
        columns: Columns,
        *,
        specification: CategorySpecification,
        coefficients: Coefficients,
        refits: Floats | None,
        fitted_rows: FittedRows,
        solved: Solved,
    ) -> None:
        self.solved, self.model, self.categories = solved, solved.model, specification.categories
        super().__init__(
            columns,
            specification=specification,
            coefficients=coefficients,
            refits=refits,
            fitted_rows=fitted_rows,
        )

    def labelled(self, labels: pd.DataFrame) -> pd.DataFrame:
        count = len(self.categories)
        table = labels.iloc[np.repeat(np.arange(len(labels)), count)].reset_index(drop=True)
        table["category"] = self.categories.labels.array.take(np.arange(len(table)) % count)
        return table

    def averages_at(self, column: Name, values: list[Any]) -> Averages:
        frame, used = self.columns.frame, self.rows.used
        return self._averages(
            _Quantities(self.model, self._rows_with(frame, used, column, value).x)
            for value in progress(values, "margins")
        )

    def differences_at(self, column: Name, values: list[Any]) -> Averages:
        return self.averages_at(column, values).less_the_first(len(self.categories))

    def derivatives(self, slopes: Rows) -> Averages:
        return self._averages([_Quantities(self.model, self.rows.x, slopes.x)])

    def _row_params(self) -> Floats:
        return self.solved.row_params

    def _averages(self, wanted: Iterable[_Quantities]) -> Averages:
        weights, count = self.weights, len(self.categories)
        directions = Directions(len(weights))
        means, gradients, replicated, needs_omitted = [], [], [], []
        for each in wanted:
            require_memory(
                4.0 * (len(directions.basis) + count) * len(weights),
                "These margins",
                "Ask for fewer values with at=.",
            )
            needs_omitted += [each.needs_omitted] * count
            quantities = _Quantities(self.model, self.rows.x) if needs_omitted[-1] else each
            for values in quantities.values(self.params):
                means.append(weights @ values / weights.sum())
                directions.add(values, means[-1])
            gradients += quantities.gradients(self.params, weights)
            again = [quantities.values(at) @ shares for at, shares in self.weighting.replicates()]
            replicated.append(np.reshape(again, (-1, count)))
        return Averages(
            means=np.array(means),
            gradients=np.array(gradients),
            basis=directions.basis,
            loadings=directions.loadings(),
            replicated=np.hstack(replicated),
            needs_omitted=np.array(needs_omitted),
        )

    def _influence(self, averages: Averages) -> tuple[CodedScores, Floats]:
        solved, y = self.solved, self.rows.y.astype(np.int32)
        through_fit = solved.bread @ (averages.gradients @ self.model.uncentring(solved.centre)).T
        of_fit = self.model.scores(self.rows.x.centred(solved.centre), y, solved.params)
        scores = of_fit.preceded_by(averages.basis)
        bread = scores.table @ np.vstack([averages.loadings, through_fit]) / self.weights.sum()
        return CodedScores(scores, self.rows.used), bread
