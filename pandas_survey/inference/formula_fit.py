"""The result of a model that was fitted from a formula, on a survey design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, did_you_mean, shown
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.parsing import matching_terms
from pandas_survey.inference.fit import Fit
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FormulaFit(Fit):
    """A fit with one coefficient for each column of a formula's model matrix."""

    _title: str
    _formula: str
    _encoder: Encoder
    _refits: Floats | None  # (replicates, terms); None under Taylor linearisation
    _incomplete: int  # the rows of the domain that lack a variable

    @property
    def df_resid(self) -> float:
        """The dof of tests and intervals: by default the design's + 1 − the coefficients.

        Under ``variance="bell_mccaffrey"`` each coefficient has its own, and this is the smallest.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.df_resid
        195.0
        """
        return self._coefficients.as_written().dof

    def test_terms(self, terms: str | Sequence[str], *, adjusted: bool = True) -> HypothesisTest:
        """Test that all the coefficients of some terms are 0.

        This is the adjusted F of `wald_test()`, for a factor or an interaction as a whole. With
        ``adjusted=False`` it is R's ``regTermTest``.

        Parameters
        ----------
        terms : str or list of str
            Terms as the formula writes them, such as ``"C(race)"`` or ``"age:sex"``.
        adjusted : bool, default True
            False leaves out the adjustment for the design's degrees of freedom, as R does. With few
            PSUs, that test rejects true hypotheses far too often.

        Returns
        -------
        HypothesisTest
            F on the number q of coefficients tested, and the smaller of `df_resid` and the
            design's degrees of freedom + 1 − q.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> schools.survey.glm("api00 ~ meals + stype").test_terms("stype")
        Wald test
        F(2, 194)  76.2710
        p-value    <0.0001
        """
        matrix = np.eye(len(self._coefficients.names))[self._positions_of_all(terms)]
        return self._wald(matrix, np.zeros(len(matrix)), adjusted=adjusted)

    def summary(self) -> Summary:
        """The model and its coefficient table, as the fit prints them.

        Returns
        -------
        Summary
            It shows as text in a terminal, and as HTML in a notebook.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
        >>> fit = schools.survey.glm("api00 ~ ell + meals")
        >>> fit.summary()
        Survey-weighted generalised linear model
        formula    api00 ~ ell + meals
        family     gaussian, identity link
        rows used  200
        variance   Taylor
        dof        195
        <BLANKLINE>
                  estimate      se       t   pvalue  ci_low  ci_high
        Intercept  823.858  8.7595   94.05  <0.0001  806.58  841.133
        ell         -0.506  0.3879   -1.30   0.1939   -1.27    0.259
        meals       -3.111  0.2758  -11.28  <0.0001   -3.65   -2.567
        """
        facts = [("formula", self._formula), *self._model_facts(), ("rows used", self.nobs)]
        if self._incomplete:
            facts.append(("rows with missing values", self._incomplete))
        variance = "Taylor" if self._refits is None else f"{len(self._refits)} replicates"
        facts.append(("variance", "Bell-McCaffrey" if self._coefficients.correction else variance))
        if self._coefficients.term_dof is None:
            facts.append(("dof", self.df_resid))
        return Summary(self._title, facts, [self._table()], self._notes())

    def _to_written(self) -> Floats | None:
        return self._encoder.to_written

    def _model_facts(self) -> list[tuple[str, Any]]:
        """The summary's lines about the kind of model."""
        return []

    def _refuse_lone_terms(self, is_tested: Mask) -> None:
        for term in self._coefficients.lone_terms:
            if (positions := self._positions_of(term)) and is_tested[positions].all():
                raise SurveyError(
                    f"The term {shown(term)} cannot be tested: one of its categories lies in one "
                    "PSU, so its error cannot be estimated. Merge that category with another."
                )

    def _positions_of_all(self, terms: str | Sequence[str]) -> list[int]:
        asked = terms if pd.api.types.is_list_like(terms) else [terms]
        positions = [position for term in asked for position in self._positions_of(term)]
        if not positions:
            raise SurveyError(f"{shown(terms)} has no coefficient in the fit. Name another term.")
        return positions

    def _positions_of(self, term: Any) -> list[int]:
        labels = matching_terms(term, self._encoder.formula_side) if isinstance(term, str) else []
        if not labels:
            hint = did_you_mean(term, self._encoder.columns_of_term)
            raise SurveyError(f"The model has no term {shown(term)}. {hint}")
        return [position for label in labels for position in self._encoder.columns_of_term[label]]
