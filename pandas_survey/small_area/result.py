"""Fitted small-area models."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_option, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.numbers import is_number, to_numbers
from pandas_survey.inference.fit import Fit
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest, chi2_test
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.areas import Predicted, covariates_of_new_areas
from pandas_survey.small_area.measurement_error import error_covariances
from pandas_survey.small_area.model import AreaData, Parameters, blend
from pandas_survey.small_area.mse import synthetic_mse
from pandas_survey.small_area.scales import Transform, from_scale


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AreaFit(Fit):
    """`llf` is the full normal log-likelihood at the estimates, whatever the method."""

    method: str
    _estimates: pd.DataFrame

    @property
    def estimates(self) -> pd.DataFrame:
        """The area, direct, estimate, mse, se, ci_low, ci_high, cv and gamma, in input order."""
        return self._estimates.copy()

    @property
    def aic(self) -> float:
        """−2·llf + 2k, where k counts the coefficients and the variance parameters."""
        return -2 * self.llf + 2 * self._parameter_count()

    @property
    def bic(self) -> float:
        """−2·llf + k·log(nobs)."""
        return float(-2 * self.llf + np.log(self.nobs) * self._parameter_count())

    def _parameter_count(self) -> int:
        return len(self.params) + 1

    def _fit_facts(self) -> list[tuple[str, Any]]:
        return [("log-likelihood", self.llf), ("AIC", self.aic), ("BIC", self.bic)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FayHerriotFit(AreaFit):
    """The result of `fay_herriot()`. `nobs` counts the areas whose direct estimate was used."""

    sigma2: float
    _facts: list[tuple[str, Any]]
    _diagnostics: pd.DataFrame
    _brown: float
    _encoder: Encoder
    _x_variance: dict[Any, Any] | None
    _transform: Transform | None

    @property
    def diagnostics(self) -> pd.DataFrame:
        """By area: the standardised `residual`, `direct_cv`, and `cv_gain` = 1 − cv/direct_cv."""
        return self._diagnostics.copy()

    def goodness_of_fit(self) -> HypothesisTest:
        """Brown's Σ(direct − estimate)²/(ψ + mse), against chi-squared on `nobs`."""
        return chi2_test("Brown's goodness of fit", self._brown, self.nobs)

    def predict(self, data: pd.DataFrame | None = None) -> pd.Series:
        """The synthetic estimate of new areas; with no `data`, the fitted areas' estimates."""
        table = self.estimates if data is None else self.predictions(data)
        return table["estimate"].rename("prediction")

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """The synthetic estimate of new areas, with its mse, se, interval and cv."""
        columns, found = Columns(data), self._coefficients
        x = covariates_of_new_areas(columns, self._encoder)
        absent = np.full(len(data), np.nan)
        areas = AreaData(
            absent, absent, x, *error_covariances(columns, self._encoder, self._x_variance)
        )
        parameters = Parameters(found.values[None], np.array([self.sigma2]))
        mixed, mse = blend(areas, parameters), synthetic_mse(areas, parameters, found.covariance)
        on_scale = Predicted.normal(mixed.estimate[0], mse, found.conf_level)
        return pd.DataFrame(
            from_scale(self._transform, on_scale, mixed.g1[0]).columns(), data.index
        )

    def benchmark(
        self, total: float, *, sizes: Any = None, method: Literal["ratio", "difference"] = "ratio"
    ) -> pd.DataFrame:
        """`estimates`, moved so that Σ size · estimate is a published `total`.

        sizes: one for each area (default 1): populations, or shares if `total` is a mean.
        method: "ratio" multiplies all estimates by one factor; "difference" adds one amount.

        The squared adjustment is added to each MSE, and the interval moves and widens to match.
        """
        check_option("method", method, ("ratio", "difference"))
        if isinstance(total, bool) or not is_number(total) or not np.isfinite(float(total)):
            raise SurveyError(f"total={shown(total)} must be a finite number.")
        table, weights = self.estimates, self._sizes(sizes)
        estimate, mse, low, high = table[["estimate", "mse", "ci_low", "ci_high"]].to_numpy().T
        now = weights @ estimate
        if method == "ratio" and not now * total > 0:
            raise SurveyError(f"The estimates add up to {now:g}, so use method='difference'.")
        move = estimate * (total / now - 1) if method == "ratio" else (total - now) / weights.sum()
        new, wider = estimate + move, np.sqrt(1 + move**2 / mse)
        limits = new + (np.array([low, high]) - estimate) * wider
        floor, ceiling = self._range()
        outside = (new < floor) | (new > ceiling)
        if self._transform == "arcsine":  # its limits are always held to the range
            limits = np.where(outside, limits, np.clip(limits, floor, ceiling))
        outside |= ((limits[0] < floor) & (low >= floor)) | (
            (limits[1] > ceiling) & (high <= ceiling)
        )
        if outside.any():
            areas = groups_named(table.iloc[:, : table.columns.get_loc("direct")], outside)
            warn(
                f"Benchmarking takes the estimate or interval of {areas} outside {floor:g} to "
                f"{ceiling:g}, where the direct estimates lie. Check total= and sizes=, or try the "
                "other method=."
            )
        return table.assign(**Predicted(new, mse + move**2, *limits).columns())

    def _range(self) -> tuple[float, float]:
        """The values that an estimate can take: those of a proportion, if it looks like one."""
        direct = self._estimates["direct"].dropna()
        if self._transform == "arcsine" or direct.between(0, 1).all():
            return 0.0, 1.0
        return (0.0 if self._transform == "log" else -np.inf), np.inf

    def summary(self) -> Summary:
        """The model, its coefficients and its diagnostics, as text or HTML."""
        gains = self._diagnostics["cv_gain"].dropna()
        facts = [
            *self._facts,
            ("method", self.method),
            ("areas", f"{len(self._estimates):,}, of which {self.nobs:,} with a direct estimate"),
            ("sigma2", self.sigma2),
            *self._fit_facts(),
            ("Brown's test, p-value", self.goodness_of_fit().pvalue),
            ("median gain in CV", f"{gains.median():.0%}" if len(gains) else "none"),
        ]
        title = "Fay-Herriot model" + " with measurement error" * bool(self._x_variance)
        return Summary(title, facts, [self._table()], self._notes())

    def _sizes(self, sizes: Any) -> Floats:
        index = self._estimates.index
        if sizes is None:
            return np.ones(len(index))
        fits = np.ndim(sizes) == 1 and len(sizes) == len(index)
        if fits and (not isinstance(sizes, pd.Series) or sizes.index.equals(index)):
            values = to_numbers(pd.Series(sizes).rename("sizes"))
            if (values >= 0).all() and values.any():
                return values
        raise SurveyError(
            f"sizes= must hold a number from 0 up for each of the {len(index):,} areas, such as a "
            "column of the frame that was fitted."
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MultivariateFit(AreaFit):
    """The result of `multivariate_fay_herriot()`. `nobs` counts the direct estimates used."""

    _sigma: pd.DataFrame
    _encoders: list[Encoder]

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance of the area effects."""
        return self._sigma.copy()

    def predict(self, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """A column per response: new areas' synthetic estimates, or the fitted areas' estimates."""
        names = self._sigma.columns
        if data is None:
            values = self._estimates["estimate"].to_numpy().reshape(-1, len(names))
            return pd.DataFrame(values, range(len(values)), names, copy=True)
        columns, ends = Columns(data), np.cumsum([len(e.names) for e in self._encoders])
        found = []
        for encoder, beta in zip(
            self._encoders, np.split(self._coefficients.values, ends[:-1]), strict=True
        ):
            found.append(covariates_of_new_areas(columns, encoder) @ beta)
        return pd.DataFrame(np.column_stack(found), data.index, names)

    def summary(self) -> Summary:
        """The coefficients and Σ, as text or HTML."""
        areas = len(self._estimates) // len(self._sigma)
        facts = [("method", self.method), ("areas", areas), ("direct estimates", self.nobs)]
        tables = [self._table(), self._sigma.rename_axis(columns="sigma")]
        return Summary(
            "Multivariate Fay-Herriot model", facts + self._fit_facts(), tables, self._notes()
        )

    def _parameter_count(self) -> int:
        return len(self.params) + len(self._sigma) * (len(self._sigma) + 1) // 2
