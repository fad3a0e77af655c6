"""A fitted generalised linear model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag, did_you_mean, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.parsing import matching_terms
from pandas_survey.inference.blind_spots import quadratic, warn_of_hidden
from pandas_survey.inference.fit import Fit
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.margins import predictive_margins
from pandas_survey.regression.sample import FittedSample
from pandas_survey.regression.specification import Specification
from pandas_survey.variance.intervals import t_multiplier


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GlmFit(Fit):
    """The result of `glm()`. `llf` is a weighted pseudo-likelihood, of no use for tests."""

    _specification: Specification
    _refits: Floats | None  # (replicates, terms)
    _incomplete: int
    _sample: FittedSample | None  # None after a fit on Dask

    @property
    def df_resid(self) -> float:
        """The dof of tests and intervals: the design's, plus 1, less the number of coefficients."""
        return self._coefficients.dof

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """The mean, or the `linear` predictor, for each row: NaN where a variable is missing.

        With no `data`, the fitted values of the rows that were used.
        """
        check_flag("linear", linear)
        specification = self._specification
        if data is not None:
            columns = Columns(data)
            rows = specification.predictors(columns)
            eta = specification.fitted(columns, rows, self._coefficients.values)
        else:
            eta = self._own_rows().eta
        return pd.Series(eta if linear else specification.mean(eta), name="prediction", copy=True)

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Each row's predicted mean with its se and interval, which is set on the link's scale."""
        columns, found, family = Columns(data), self._coefficients, self._specification.family
        rows = self._specification.predictors(columns)
        spots = found.blind_spots
        variance = quadratic(rows.x, spots.covariance if spots else found.covariance)
        if spots and (hidden := spots.hide(rows.x)).any():
            warn_of_hidden(f"the prediction of {int(hidden.sum()):,} rows")
            variance[hidden] = np.nan
        eta, se = rows.eta(found.values), np.sqrt(variance)
        margin = se * t_multiplier(found.conf_level, found.dof)
        ends = [eta - margin, eta + margin]
        if family.link == "inverse":  # the mean passes infinity where η passes 0
            ends = [np.maximum(end, 1e-308) for end in ends]
        limits = np.sort([family.mean(end) for end in ends], axis=0)
        table = np.full((len(data), 4), np.nan)
        table[rows.used] = np.column_stack(
            [self._specification.mean(eta), se * np.abs(family.slope(eta)), *limits]
        )
        return pd.DataFrame(
            table, index=data.index, columns=["estimate", "se", "ci_low", "ci_high"]
        )

    def margins(self, data: pd.DataFrame, column: Any, *, at: Any = None) -> pd.DataFrame:
        """Predictive margins: the weighted mean prediction if everyone had one value of `column`.

        `data` is the frame that the model was fitted on, and `at` the values (by default, a
        categorical column's own). Errors include the sampling of the other covariates, and the
        table keeps its covariance for `survey.contrast()`.
        """
        sample, found = self._own_rows(), self._coefficients
        return predictive_margins(
            Columns(data), self._specification, found, self._refits, sample, column, at
        )

    def test_terms(self, terms: str | Sequence[str]) -> HypothesisTest:
        """The Wald F test that all coefficients of these terms, such as "C(race)", are 0."""
        encoder, found = self._specification.encoder, self._coefficients
        positions = []
        for typed in terms if pd.api.types.is_list_like(terms) else [terms]:
            if not (labels := isinstance(typed, str) and matching_terms(typed, encoder.source)):
                hint = did_you_mean(typed, encoder.terms)
                raise SurveyError(f"The model has no term {shown(typed)}. {hint}")
            positions += [position for label in labels for position in encoder.terms[label]]
        if not positions:
            raise SurveyError(f"{shown(terms)} has no coefficient in the fit. Name another term.")
        matrix = np.eye(len(found.names))[positions]
        return found.wald(matrix, np.zeros(len(matrix)))

    def summary(self) -> Summary:
        """The model and its coefficient table, as text or HTML."""
        specification = self._specification
        facts = [
            ("formula", specification.formula),
            ("family", f"{specification.family.name}, {specification.family.link} link"),
            ("rows used", self.nobs),
            *[("rows with missing values", self._incomplete)] * bool(self._incomplete),
            ("variance", "Taylor" if self._refits is None else f"{len(self._refits)} replicates"),
            ("dof", self.df_resid),
        ]
        return Summary(
            "Survey-weighted generalised linear model", facts, [self._table()], self._notes()
        )

    def _own_rows(self) -> FittedSample:
        if self._sample is None:
            raise SurveyError("A fit on Dask keeps no rows. Use predict(data) on a pandas frame.")
        return self._sample
