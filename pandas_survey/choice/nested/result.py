"""A fitted nested logit."""

from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.choice import report
from pandas_survey.choice.nested.nests import Nests
from pandas_survey.choice.postestimation import Postestimation
from pandas_survey.errors import SurveyError, check_flag
from pandas_survey.frame.rank import independent_columns
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Mask


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class NestedLogitFit(Postestimation):
    """The result of `nlogit`.

    It has what `ChoiceFit` has, but for odds ratios, which in this model depend on the other
    alternatives, and `iia_test`, whose place `lambda_test` takes. Each λ is a coefficient with a
    name like "ground:lambda". Its row in `tidy()` tests it against 0, as every row does.

    Attributes
    ----------
    nobs, n_cases : int
        The number of rows, and of cases, that were used. Frequency weights count.
    n_clusters : int or None
        The number of clusters behind the standard errors. None for "oim" and under a design.
    vce : str
        The `vce` that was used, or "design, Taylor" or "design, replicates".
    llf, llnull : float
        The weighted log-likelihood at the estimates, and with all of a case's rows equally likely.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> nests = {"fly": ["air"], "ground": ["train", "bus", "car"]}
    >>> options = {"case": "individual", "alternatives": "mode", "nests": nests}
    >>> fit = datasets.travel_mode().survey.nlogit("choice ~ gc + ttme", **options)
    >>> fit.params[["gc", "ground:lambda"]].round(3).to_dict()
    {'gc': -0.015, 'ground:lambda': 0.545}
    """

    _nests: Nests

    def lambda_test(self) -> HypothesisTest:
        """The Wald test that every estimated λ is 1, so that `asclogit` would do.

        It uses the fit's own covariance, and so holds under weights, clusters and designs. A λ
        that a constraint fixes is left out.

        Returns
        -------
        HypothesisTest
            Chi-squared or F, as from `wald_test()`. A small p-value speaks
            against the independence of irrelevant alternatives.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nests = {"fly": ["air"], "ground": ["train", "bus", "car"]}
        >>> options = {"case": "individual", "alternatives": "mode", "nests": nests}
        >>> fit = datasets.travel_mode().survey.nlogit("choice ~ gc + ttme", **options)
        >>> test = fit.lambda_test()
        >>> round(test.statistic, 1), test.df
        (13.1, 1)
        """
        is_tested = self._is_lambda
        directions = self._state.maximum.space.reported_directions[is_tested]
        is_tested[is_tested] = independent_columns(directions @ directions.T)
        if not is_tested.any():
            raise SurveyError("constraints= fixes every λ, so none can be tested. Leave one free.")
        matrix = np.eye(len(is_tested))[is_tested]
        test = self._coefficients.wald(matrix, np.ones(len(matrix)))
        return replace(test, title="Wald test of lambda = 1")

    def summary(self, *, header: bool = True, conf_level: float | None = None) -> Summary:
        """The sample, the overall test, the table and the nests. Printing the fit shows this.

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
        >>> nests = {"fly": ["air"], "ground": ["train", "bus", "car"]}
        >>> options = {"case": "individual", "alternatives": "mode", "nests": nests}
        >>> fit = datasets.travel_mode().survey.nlogit("choice ~ gc + ttme", **options)
        >>> str(fit.summary(header=False)).splitlines()[-1]
        'Nests: fly (air); ground (bus, car, train).'
        """
        check_flag("header", header)
        table = self._table(self._coefficients.table(conf_level))
        facts = report.header_of(self._state, self._overall_test()) if header else []
        notes = [
            *self._notes(),
            f"Nests: {self._nests.description(self._state.coding.alternatives)}.",
        ]
        return report.summary_of(self._state, table, header=facts, notes=notes)

    @property
    def _is_lambda(self) -> Mask:
        return np.arange(len(self._coefficients.names)) >= self._state.coding.n_coefficients

    def _slopes(self) -> Mask:
        return super()._slopes() & ~self._is_lambda
