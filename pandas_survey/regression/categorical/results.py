"""The results of ``mlogit()`` and ``ologit()``."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Mask
from pandas_survey.regression.categorical.category_fit import CategoryFit
from pandas_survey.regression.categorical.models import Multinomial
from pandas_survey.regression.categorical.proportional_odds import brant_test


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MlogitFit(CategoryFit):
    """The result of ``mlogit()``.

    Each category but the base has an equation, whose terms have names such as "2:age".
    `test_terms()` tests a term in all the equations together.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    llf : float
        The weighted pseudo-log-likelihood. It is of no use for tests.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> fit = schools.survey.mlogit("stype ~ meals + awards")
    >>> fit.test_terms("meals").df
    2
    """

    def _model_facts(self) -> list[tuple[str, Any]]:
        model = self._solved.model
        assert isinstance(model, Multinomial)
        return [("base", model.categories[model.base])]

    def _positions_of(self, term: Any) -> list[int]:
        columns, model = super()._positions_of(term), self._solved.model
        return [k * len(model.terms) + j for k in range(model.equations) for j in columns]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class OlogitFit(CategoryFit):
    """The result of ``ologit()``.

    The slopes come first. The cut points follow, each named for the two categories that it parts.

    Attributes
    ----------
    nobs : int
        The number of rows used.
    llf : float
        The weighted pseudo-log-likelihood. It is of no use for tests.

    Examples
    --------
    >>> from pandas_survey import datasets
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> schools["band"] = (schools["api00"] // 100).clip(5, 7)
    >>> fit = schools.survey.ologit("band ~ meals + ell")
    >>> list(fit.params.index)
    ['meals', 'ell', '5|6', '6|7']
    """

    _chosen_dof: float | None

    def test_proportional_odds(
        self, data: pd.DataFrame, terms: str | Sequence[str] | None = None
    ) -> HypothesisTest:
        """Test that the slopes are the same at every cut point, as the model assumes.

        This is Brant's test, made design-based. A logit of y > k is fitted for each cut point, and
        their slopes are compared by a Wald statistic W, with the design's covariance of them all.

        Parameters
        ----------
        data : DataFrame
            The frame that the model was fitted on, with its design.
        terms : str or list of str, optional
            Terms as the formula writes them. By default, all of them together.

        Returns
        -------
        HypothesisTest
            For q restrictions, F = W (d − q + 1)/(d q) on q and d − q + 1 degrees of freedom. Here
            d is the design's degrees of freedom, or the `dof` that ``ologit()`` was given.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools["band"] = (schools["api00"] // 100).clip(5, 7)
        >>> fit = schools.survey.ologit("band ~ meals + ell")
        >>> fit.test_proportional_odds(schools)
        Test of proportional odds
        F(2, 196)  2.1008
        p-value    0.1251
        >>> fit.test_proportional_odds(schools, "ell").df
        1
        """
        columns = np.flatnonzero(self._solved.model.is_slope)
        if terms is not None:
            positions = self._positions_of_all(terms)
            self._coefficients.require_same_terms(np.isin(range(len(self.params)), positions))
            columns = columns[positions]
        return brant_test(self._margins(data), columns.tolist(), self._chosen_dof)

    def _ratio_name(self) -> str:
        return "odds ratio"

    def _ratio_count(self) -> int:
        return len(self._solved.model.terms) - 1

    def _slopes(self) -> Mask:
        return np.arange(len(self._coefficients.names)) < self._ratio_count()

    def _model_facts(self) -> list[tuple[str, Any]]:
        return [("categories", " < ".join(self._solved.model.categories))]

    def _positions_of(self, term: Any) -> list[int]:
        intercept = self._solved.model.terms.index("Intercept")
        return [j - (j > intercept) for j in super()._positions_of(term) if j != intercept]
