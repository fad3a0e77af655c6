"""A fitted mixed logit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pandas_survey.choice import report
from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.choice.mixed.willingness_to_pay import tastes_for
from pandas_survey.choice.postestimation import Postestimation
from pandas_survey.choice.prediction import predict
from pandas_survey.choice.willingness_to_pay import mean_prices
from pandas_survey.errors import SurveyError, check_flag, listed, warn
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True)
class BoundedCoefficients(Coefficients):
    """A standard deviation at 0 has no standard error. The covariance holds it fixed."""

    at_boundary: tuple[bool, ...] = ()

    @property
    def se(self) -> Floats:
        return np.where(self.at_boundary, np.nan, super().se)

    def wald(
        self, matrix: Floats, values: Floats, *, adjusted: bool = True, has_lr_test: bool = False
    ) -> HypothesisTest:
        is_named = np.array(self.at_boundary) & matrix.any(axis=0)
        if held := [self.names[int(place)] for place in np.flatnonzero(is_named)]:
            raise SurveyError(
                f"{listed(held)} is estimated at 0 and has no standard error, so a Wald test "
                "would take it as known. Fit again with the equation as constraints=, and use "
                "lr_test()."
            )
        return super().wald(matrix, values, adjusted=adjusted, has_lr_test=has_lr_test)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MixedLogitFit(Postestimation):
    """The result of `mixlogit`.

    `params` has each coefficient or its mean, as "time", then the standard deviations, as
    "time:sd", and any correlations, as "cost:time:corr". For a log-normal taste they describe the
    logarithm of its size. It is immutable and picklable, and keeps a copy of the model's columns.

    Attributes
    ----------
    nobs, n_cases, n_people : int
        The number of rows, cases and people that were used. Frequency weights count.
    n_draws : int
        The number of draws for each person.
    n_clusters : int or None
        The number of clusters behind the standard errors. None for "oim" and under a design.
    vce : str
        The `vce` that was used, or "design, Taylor" or "design, replicates".
    llf, llnull : float
        The weighted simulated log-likelihood, and that with all of a case's rows equally likely.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> options = {"case": "individual", "alternatives": "mode", "random": {"ttme": "normal"}}
    >>> fit = datasets.travel_mode().survey.mixlogit("choice ~ gc + ttme", **options)
    >>> fit.n_people, fit.n_draws, round(fit.llf)
    (210, 500, -183)
    """

    _mixing: Mixing
    _tastes: pd.DataFrame
    n_people: int
    n_draws: int

    def tastes(self) -> pd.DataFrame:
        """Each person's posterior tastes: their mean, given that person's choices.

        The estimates are taken as known. Posterior means vary less than tastes do.

        Returns
        -------
        DataFrame
            A row for each person, sorted: the columns of `panel`, or else of `case`, and then one
            for each random term. A log-normal taste is the coefficient, not its logarithm.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> options = {"case": "individual", "alternatives": "mode", "random": {"ttme": "normal"}}
        >>> fit = datasets.travel_mode().survey.mixlogit("choice ~ gc + ttme", **options)
        >>> fit.tastes().head(2).round(2)
           individual  ttme
        0           1 -0.31
        1           2 -0.28
        """
        return self._tastes.copy()

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """Each row's probability of being chosen, averaged over the population's tastes.

        It does not use what a person's other choices say about their tastes.

        Parameters
        ----------
        data : DataFrame, optional
            One row per case and alternative. Default: the estimation sample.
        linear : bool, default False
            Give the utility at the mean tastes, and not the probability.

        Returns
        -------
        Series
            On the data's index. NaN for rows outside the sample, or dropped for a missing value.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> options = {"case": "individual", "alternatives": "mode", "random": {"ttme": "normal"}}
        >>> fit = datasets.travel_mode().survey.mixlogit("choice ~ gc + ttme", **options)
        >>> fit.predict().head(4).round(1).tolist()
        [0.1, 0.4, 0.1, 0.4]
        """
        check_flag("linear", linear)
        means = self._mixing.means(self._coefficients.values) if linear else None
        return predict(self._state, data, linear=linear, params=means)

    def willingness_to_pay(
        self, cost: str, terms: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """What one more unit of each term is worth in units of cost: the mean of −b/b_cost.

        The mean is over the population's tastes. The cost's taste must be fixed or log-normal:
        under a normal one the ratio has no mean, and is refused. A column counts through every
        term that holds it, and the mean is then over the cases and their alternatives too.

        Parameters
        ----------
        cost : str
            The cost's column, or the name of a coefficient that is to be taken alone.
        terms : str or list of str, optional
            The columns or coefficients to price. Default: all coefficients without the cost.

        Returns
        -------
        DataFrame
            As `tidy`, with standard errors by the delta method.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> options = {"case": "individual", "alternatives": "mode", "random": {"ttme": "normal"}}
        >>> fit = datasets.travel_mode().survey.mixlogit("choice ~ gc + ttme", **options)
        >>> fit.willingness_to_pay("gc", "ttme")[["term", "estimate", "se"]].round()
           term  estimate   se
        0  ttme      -7.0  2.0
        """
        tastes = partial(tastes_for, self._coefficients, self._mixing)
        return mean_prices(self._state, self._coefficients, cost, terms, tastes).table()

    def lr_test(self, other: Postestimation) -> HypothesisTest:
        """The likelihood-ratio test against a model that nests this one, or is nested in it.

        Two mixed logits must have the same people, and should have as many draws. The test of a
        standard deviation is conservative, because 0 is the edge of its range.

        Parameters
        ----------
        other : fit of a choice model
            Fitted on the same cases. Both fits must have `vce="oim"`.

        Returns
        -------
        HypothesisTest
            Chi-squared, on the difference in the numbers of parameters.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips, options = datasets.travel_mode(), {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.mixlogit("choice ~ gc + ttme", random={"ttme": "normal"}, **options)
        >>> round(fit.lr_test(trips.survey.asclogit("choice ~ gc + ttme", **options)).statistic)
        33
        """
        test = super().lr_test(other)
        if isinstance(other, MixedLogitFit):
            if other.n_people != self.n_people:
                raise SurveyError(
                    f"The models have {self.n_people:,} and {other.n_people:,} people, so neither "
                    "nests the other. Give both the same panel=, or compare them by aic or bic."
                )
            if other.n_draws != self.n_draws:
                warn(
                    f"The models have {self.n_draws:,} and {other.n_draws:,} draws. Fewer draws "
                    "lower a simulated likelihood, which biases the test: use the same n_draws=."
                )
        return test

    def summary(self, *, header: bool = True, conf_level: float | None = None) -> Summary:
        """The sample, the overall test and the table of estimates. Printing the fit shows this.

        Parameters
        ----------
        header : bool, default True
            Show the sample's size, the Wald test and the log-likelihood above the table.
        conf_level : float, optional
            The level of the intervals. Default: the fit's.

        Returns
        -------
        Summary
            Text in a terminal, and HTML in a notebook.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> options = {"case": "individual", "alternatives": "mode", "random": {"ttme": "normal"}}
        >>> fit = datasets.travel_mode().survey.mixlogit("choice ~ gc + ttme", **options)
        >>> str(fit.summary()).splitlines()[0]
        'Mixed logit'
        """
        check_flag("header", header)
        facts = report.header_of(self._state, self._overall_test())
        facts += [("people", self.n_people), ("draws per person", self.n_draws)]
        table = self._table(self._coefficients.table(conf_level))
        return report.summary_of(
            self._state, table, header=facts if header else [], notes=self._notes()
        )

    def _notes(self) -> list[str]:
        notes, mixing = super()._notes(), self._mixing
        for term, sign in zip(mixing.terms, mixing.signs, strict=True):
            if sign:
                size = "coefficient" if sign > 0 else "-coefficient"
                notes.append(f"{term} is log-normal: its estimates describe log({size}).")
            if self.params[f"{term}:sd"] == 0 and np.isnan(self.bse[f"{term}:sd"]):
                notes.append(f"{term}:sd is estimated at 0, and the other errors hold it there.")
        return notes

    def _slopes(self) -> Mask:
        """The overall test leaves out spreads, and log-normal tastes, which cannot be 0."""
        is_tested, mixing = super()._slopes(), self._mixing
        is_tested[len(mixing.coefficients) :] = False
        is_tested[mixing.positions[mixing.signs != 0]] = False
        return is_tested
