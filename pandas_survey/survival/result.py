"""The result of `cox()`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_flag, check_fraction
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.inference.blind_spots import warn_of_hidden
from pandas_survey.inference.conf_level import with_conf_level
from pandas_survey.inference.formula_fit import FormulaFit
from pandas_survey.inference.lone_groups import warn_of_lone_categories, with_lone_category
from pandas_survey.inference.model_variance import WeightedFit, guarded_coefficients
from pandas_survey.inference.ratios import as_ratios
from pandas_survey.kernels.types import Floats
from pandas_survey.survival.baseline import Baseline
from pandas_survey.survival.curve import log_log_interval
from pandas_survey.survival.follow_up import checked_times
from pandas_survey.survival.model import CoxModel, Specification
from pandas_survey.survival.predicted import PredictedSurvival
from pandas_survey.variance.intervals import t_multiplier


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxFit(FormulaFit):
    """A fitted proportional hazards model, as ``cox()`` returns it.

    The coefficients are log hazard ratios. There is no intercept.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    n_events : int
        How many of them end in an event.
    llf : float
        The weighted log partial likelihood, which is of no use for tests.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
    >>> people.survey.cox("years ~ age + smoker", event="died").n_events
    427
    """

    _specification: Specification
    _baseline: Baseline
    _fitted_eta: pd.Series  # x′β on the frame's index, NaN in the rows not used
    n_events: int

    def hazard_ratios(self, *, conf_level: float | None = None) -> pd.DataFrame:
        """The coefficients as hazard ratios, exp(β).

        Parameters
        ----------
        conf_level : float, optional
            The confidence level of the intervals. By default, that of the fit.

        Returns
        -------
        DataFrame
            The columns of `tidy()`. The limits are those of β transformed, ``se`` is by the delta
            method, and the test is of β = 0.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> fit = people.survey.cox("years ~ age + smoker", event="died")
        >>> fit.hazard_ratios()[["term", "estimate", "ci_low", "ci_high"]].round(2)
             term  estimate  ci_low  ci_high
        0     age      1.07    1.06     1.08
        1  smoker      1.81    1.44     2.26
        """
        if conf_level is not None:
            check_fraction("conf_level", conf_level)
        return as_ratios(self._coefficients.table(conf_level), "hazard ratio")

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """Each row's hazard relative to a row whose terms are all 0, exp(x′β).

        Parameters
        ----------
        data : DataFrame, optional
            Rows with the model's predictors. They need no design. By default, the rows that the
            model was fitted on.
        linear : bool, default False
            Give x′β in place of the relative hazard.

        Returns
        -------
        Series
            On the rows' index. It is NaN where a variable is missing and, with no `data`, in the
            rows that the fit did not use.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> fit = people.survey.cox("years ~ center(age) + smoker", event="died")
        >>> fit.predict(people.head(2)).round(2).tolist()
        [0.65, 0.36]
        """
        check_flag("linear", linear)
        eta = self._fitted_eta if data is None else pd.Series(self._eta(Columns(data)), data.index)
        return pd.Series(eta if linear else np.exp(eta), name="prediction", copy=True)

    def predictions(self, data: pd.DataFrame) -> pd.DataFrame:
        """Each row's relative hazard, with its standard error and confidence interval.

        The comparison is with a row whose terms are all 0, so centre the numeric ones at a value
        that means something. The interval is that of x′β, transformed.

        Parameters
        ----------
        data : DataFrame
            Rows with the model's predictors. They need no design.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_low`` and ``ci_high`` on the index of `data`. A row is NaN
            where a variable is missing.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> fit = people.survey.cox("years ~ I(age - 60) + smoker", event="died")
        >>> fit.predictions(people.head(2)).round(2)
           estimate    se  ci_low  ci_high
        0      0.72  0.02    0.69     0.76
        1      0.40  0.03    0.35     0.46
        """
        columns, coefficients = Columns(data), self._coefficients
        self._encoder.require_row_by_row()
        complete = self._encoder.formula_side.complete(columns)
        x = self._encoder.coded(columns, complete)
        eta = x @ coefficients.values
        se = np.sqrt(np.maximum(x.quadratic(coefficients.unblanked_covariance), 0))
        if coefficients.blind_spots and (hidden := coefficients.blind_spots.hides(x)).any():
            warn_of_hidden("some predictions")
            se[hidden] = np.nan
        margin = se * t_multiplier(coefficients.conf_level, coefficients.dof)
        table = np.full((len(data), 4), np.nan)
        table[complete] = np.exp(np.column_stack([eta, eta, eta - margin, eta + margin]))
        table[complete, 1] *= se
        names = ["estimate", "se", "ci_low", "ci_high"]
        predicted = pd.DataFrame(table, index=data.index, columns=names)
        return with_conf_level(predicted, self._coefficients.conf_level)

    def predict_survival(self, data: pd.DataFrame, at: float | Sequence[float]) -> pd.DataFrame:
        """Each row's probability of having had no event by some times, exp(−Λ(t) · exp(x′β)).

        Λ is the weighted baseline hazard of the row's stratum, with ties taken as in the fit.

        Parameters
        ----------
        data : DataFrame
            Rows with the model's predictors, and its strata. They need no design.
        at : number or list of numbers
            The times. Past the last that was observed in a stratum, the result is NaN, with a
            warning.

        Returns
        -------
        DataFrame
            A column for each time, on the index of `data`. `survival_predictions()` gives
            standard errors.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> fit = people.survey.cox("years ~ age + smoker", event="died")
        >>> fit.predict_survival(people.head(2), [5, 10]).round(2)
        at  5.0   10.0
        0   0.92  0.85
        1   0.96  0.92
        """
        columns, times = Columns(data), checked_times(at)
        what = f"Survival of {len(data):,} rows at {len(times):,} times"
        require_memory(4.0 * len(data) * len(times), what, "Give fewer times in at=.")
        survival = self._baseline.survival(columns, self._eta(columns), times)
        return pd.DataFrame(survival, index=data.index, columns=pd.Index(times, name="at"))

    def survival_predictions(
        self, data: pd.DataFrame, at: float | Sequence[float], *, sample: pd.DataFrame
    ) -> pd.DataFrame:
        """The survival of `predict_survival()`, with its standard error and confidence interval.

        The error is design-based, by the fit's method, and includes those of β and of the baseline
        hazard. The interval is symmetric in log(−log S).

        Parameters
        ----------
        data : DataFrame
            Rows with the model's predictors, and its strata. They need no design.
        at : number or list of numbers
            The times.
        sample : DataFrame
            The frame that the model was fitted on, with its design.

        Returns
        -------
        DataFrame
            ``at``, ``estimate``, ``se``, ``ci_low`` and ``ci_high``. The index of `data` is
            repeated for each time.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> people = datasets.follow_up().survey.design("weight", strata="stratum", psu="psu")
        >>> fit = people.survey.cox("years ~ age + smoker", event="died")
        >>> fit.survival_predictions(people.head(1), 10, sample=people)["se"].round(2).tolist()
        [0.01]
        """
        survival, times = self.predict_survival(data, at).to_numpy(), checked_times(at)
        model, fit = self._fitted_again(sample)
        columns, known = Columns(data), ~np.isnan(survival).all(axis=1)
        se = np.full(survival.shape, np.nan)
        if known.any():
            x, strata = self._encoder.coded(columns, known), self._baseline.strata_of(columns)
            se[known] = np.sqrt(PredictedSurvival(model, fit, x, strata[known], times).variance())
            if (spots := self._coefficients.blind_spots) and (hidden := spots.hides(x)).any():
                warn_of_hidden("some predictions")
                se[np.flatnonzero(known)[hidden]] = np.nan
        estimate, se = survival.ravel(), np.where(np.isnan(survival), np.nan, se).ravel()
        multiplier = t_multiplier(self._coefficients.conf_level, self._coefficients.dof)
        low, high = log_log_interval(estimate, se * multiplier)
        table = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
        rows = {"at": np.tile(times, len(data)), **table}, data.index.repeat(len(times))
        return with_conf_level(pd.DataFrame(*rows), self._coefficients.conf_level)

    def _fitted_again(self, sample: pd.DataFrame) -> tuple[CoxModel, WeightedFit]:
        """The model on its own frame, which the result does not keep."""
        columns, coefficients = Columns(sample), self._coefficients
        if sample.index.equals(self._fitted_eta.index):
            model = self._specification.model(columns, self._fitted_eta.notna().to_numpy())
            fit, llf = model.fit()
            again = guarded_coefficients(model.sample, fit, coefficients.conf_level)
            if list(again.names) == list(coefficients.names) and np.allclose(
                np.r_[llf, np.diag(again.covariance)],
                np.r_[self.llf, np.diag(coefficients.covariance)],
                rtol=1e-7,
                atol=0,
                equal_nan=True,
            ):
                warn_of_lone_categories(with_lone_category(model.sample, model.used))
                return model, fit
        raise SurveyError(
            "sample= is not the frame that the model was fitted on. Pass that frame, with the same "
            "design and the rows in the same order."
        )

    def _eta(self, columns: Columns) -> Floats:
        self._encoder.require_row_by_row()
        complete, eta = self._encoder.formula_side.complete(columns), np.full(len(columns), np.nan)
        eta[complete] = self._encoder.coded(columns, complete) @ self._coefficients.values
        return eta

    def _model_facts(self) -> list[tuple[str, Any]]:
        labels = self._baseline.labels
        strata = [] if labels is None else [("strata", ", ".join(map(str, labels.columns)))]
        return [("ties", self._specification.ties.capitalize()), *strata, ("events", self.n_events)]
