"""What every fitted choice model can compute: predictions, effects, prices and comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from pandas_survey.choice import comparisons
from pandas_survey.choice.effects import average_effects
from pandas_survey.choice.prediction import predict
from pandas_survey.choice.stored_results import StoredResults
from pandas_survey.choice.willingness_to_pay import mean_prices
from pandas_survey.errors import SurveyError, check_flag
from pandas_survey.frame.names import Name
from pandas_survey.inference.tests import HypothesisTest


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Postestimation(StoredResults):
    """The methods that the results of all choice models share."""

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """Each row's probability of being chosen, if its case chooses one row.

        Parameters
        ----------
        data : DataFrame, optional
            One row per case and alternative. Default: the estimation sample.
        linear : bool, default False
            Give the utility x′β + z′α + offset, and not the probability.

        Returns
        -------
        Series
            On the data's index. NaN for rows outside the sample, or dropped for a missing value.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.predict(trips.head(4)).round(2).tolist()
        [0.08, 0.37, 0.17, 0.38]
        """
        check_flag("linear", linear)
        return predict(self._state, data, linear=linear)

    def marginal_effects(self, column: Name) -> pd.DataFrame:
        """The mean change in each alternative's probability per unit of a column.

        The mean is weighted, over all cases. Standard errors are by the delta method, and hold the
        covariates fixed.

        Parameters
        ----------
        column : column name
            A column that the model uses. A factor moves from its first level to each other one.

        Returns
        -------
        DataFrame
            `variable`, `changed` (the alternative whose value moves, or "all" for a case
            variable), `outcome` (the one whose probability responds), then as `tidy`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.marginal_effects("gc")[["changed", "outcome", "estimate", "se"]].head(2).round(4)
          changed outcome  estimate      se
        0     air     air   -0.0020  0.0006
        1     air     bus    0.0003  0.0001
        """
        return average_effects(self._state, self._coefficients, column, elasticity=False)

    def elasticities(self, column: Name) -> pd.DataFrame:
        """The mean of ∂log P/∂log value, for each alternative's probability P.

        Parameters
        ----------
        column : column name
            A numeric column that the model uses.

        Returns
        -------
        DataFrame
            As `marginal_effects`, over the cases that offer both `changed` and `outcome`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.elasticities("gc")[["changed", "outcome", "estimate", "se"]].head(2).round(2)
          changed outcome  estimate    se
        0     air     air     -1.16  0.32
        1     air     bus      0.46  0.14
        """
        return average_effects(self._state, self._coefficients, column, elasticity=True)

    def willingness_to_pay(
        self, cost: str, terms: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """What one more unit of each term is worth in units of cost: −b/b_cost.

        A column counts through every term that holds it, such as an interaction or a logarithm.
        The value is then the mean of −(∂u/∂term)/(∂u/∂cost) over the cases and their alternatives.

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
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.willingness_to_pay("gc", "ttme")[["term", "estimate", "se"]].round(2)
           term  estimate    se
        0  ttme     -6.15  1.84
        """
        return mean_prices(self._state, self._coefficients, cost, terms).table()

    def lr_test(self, other: "Postestimation") -> HypothesisTest:
        """The likelihood-ratio test against a model that this one nests, or that nests it.

        Parameters
        ----------
        other : fitted choice model
            A fit on the same cases, choices and weights. Both fits need `vce="oim"`. It is for you
            to know that one model nests the other: the formulas are not compared.

        Returns
        -------
        HypothesisTest
            Twice the gain in log-likelihood, chi-squared on the difference in `rank`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> larger = trips.survey.clogit("choice ~ gc + ttme", group="individual")
        >>> test = larger.lr_test(trips.survey.clogit("choice ~ gc", group="individual"))
        >>> round(test.statistic, 1), test.df
        (21.0, 1)
        """
        if not isinstance(other, Postestimation):
            raise SurveyError(
                "lr_test() compares two results of choice models, such as asclogit()."
            )
        return comparisons.likelihood_ratio(self._state, other._state)

    def _overall_test(self) -> HypothesisTest | None:
        try:
            return self.wald_test()
        except SurveyError:
            return None
