"""A fitted conditional logit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_survey.choice import comparisons
from pandas_survey.choice.coding import Coding
from pandas_survey.choice.effects import Effects, Utilities
from pandas_survey.choice.maximum import Space
from pandas_survey.choice.report import summary_of
from pandas_survey.choice.sample import Grouping, cases_holding
from pandas_survey.errors import SurveyError, check_flag, did_you_mean
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.frame.rank import independent_columns
from pandas_survey.inference.fit import Fit
from pandas_survey.inference.summary import Summary
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.kernels.types import Floats, Mask

if TYPE_CHECKING:
    from pandas_survey.choice.fitting import Model


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ChoiceFit(Fit):
    """The result of `asclogit()` or `clogit()`. It keeps a copy of the model's columns.

    A coefficient that is omitted, or fixed by a constraint, has the standard error 0 and no test.
    """

    n_cases: int
    n_clusters: int | None
    vce: str
    llnull: float  # with every subset of a case equally likely
    _model: Model
    _coding: Coding
    _space: Space
    _data: pd.DataFrame
    _used: Mask
    _weights: Floats
    _chosen: Mask
    _counts: pd.DataFrame
    _dropped: dict[str, int]
    _history: list[float]
    _gradient: Floats
    _model_covariance: Floats
    _sizes: tuple[int, int]

    @property
    def base(self) -> Any:
        """The base alternative."""
        return self._alternatives().iloc[self._coding.base, 0]

    @property
    def alternatives(self) -> pd.DataFrame:
        """Each alternative, the `cases` that offer it, times `chosen`, and its `share`."""
        return self._alternatives().copy()

    @property
    def sample(self) -> pd.Series:
        """True for the rows that were used."""
        return pd.Series(self._used, index=self._data.index, name="sample", copy=True)

    @property
    def dropped(self) -> dict[str, int]:
        """How many cases or rows were left out, by reason."""
        return dict(self._dropped)

    @property
    def iterations(self) -> pd.Series:
        """The log-likelihood at the start and after each iteration."""
        return pd.Series(self._history, name="llf").rename_axis("iteration")

    @property
    def gradient(self) -> pd.Series:
        """The log-likelihood's gradient in the free coefficients, at the estimates."""
        return pd.Series(self._gradient, index=self.params.index[self._space.free], copy=True)

    @property
    def rank(self) -> int:
        """The number of free coefficients."""
        return int(self._space.free.sum())

    @property
    def aic(self) -> float:
        """−2·llf + 2·rank."""
        return -2 * self.llf + 2 * self.rank

    @property
    def bic(self) -> float:
        """−2·llf + rank·log(nobs)."""
        return float(-2 * self.llf + self.rank * np.log(self.nobs))

    def model_cov_params(self) -> pd.DataFrame:
        """The inverse information, whatever `vce` was."""
        names = self.params.index
        return pd.DataFrame(self._model_covariance, names, names, copy=True)

    def odds_ratios(self, *, conf_level: float | None = None) -> pd.DataFrame:
        """`tidy()` with exp(b), its standard error exp(b)·se, and the interval's limits raised."""
        table = self._coefficients.table(conf_level)
        raised = np.exp(table[["estimate", "ci_low", "ci_high"]])
        return table.assign(**raised, se=raised["estimate"] * table["se"])

    def predict(self, data: pd.DataFrame | None = None, *, linear: bool = False) -> pd.Series:
        """Each row's probability if its case chooses one, or its `linear` utility.

        With no `data`, those of the estimation sample. Rows that the model would drop for a
        missing value get NaN.
        """
        check_flag("linear", linear)
        columns, coding = Columns(self._data if data is None else data), self._coding
        used = self._used if data is None else coding.complete(columns)
        if data is not None:
            coding.require_row_by_row()
        if data is not None and not self._model.altwise:
            key = columns.key(coding.case, ids=True)
            used &= ~lookup(cases_holding(key, ~used), key.codes, False)
        found = np.full(len(columns), np.nan)
        if used.any():
            utilities = Utilities.of(coding, columns, Grouping.of(columns, coding.case, used))
            eta = utilities(self._coefficients.values)
            found[utilities.grouping.rows] = eta if linear else utilities.shares(eta)
        return pd.Series(found, index=columns.frame.index, name="prediction")

    def marginal_effects(self, column: Name) -> pd.DataFrame:
        """The average change in each `outcome`'s probability per unit of a column.

        `changed` is the alternative whose value moves, or "all" for a case variable. For a factor
        the change is from its first level to each other one.
        """
        return self._effects(column).table(self._coefficients, elasticity=False)

    def elasticities(self, column: Name) -> pd.DataFrame:
        """As `marginal_effects`, for ∂log P/∂log value, over the cases that offer both."""
        return self._effects(column).table(self._coefficients, elasticity=True)

    def willingness_to_pay(
        self, cost: str, terms: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """−b/b_cost for these terms (default: all others), with errors by the delta method."""
        found, names = self._coefficients, list(self._coefficients.names)
        terms = [name for name in names if name != cost] if terms is None else terms
        asked = [terms] if isinstance(terms, str) else list(terms)
        for name in {cost, *asked} - set(names):
            raise SurveyError(f"The model has no coefficient {name!r}. {did_you_mean(name, names)}")
        at, rows = names.index(cost), [names.index(name) for name in asked]
        if not found.values[at]:
            raise SurveyError(f"The coefficient of {cost!r} is 0, so nothing can be priced in it.")
        ratios = -found.values[rows] / found.values[at]
        slopes = (
            -(np.eye(len(names))[rows] + np.outer(ratios, np.eye(len(names))[at]))
            / found.values[at]
        )
        covariance = slopes @ found.covariance @ slopes.T
        return replace(
            found, names=asked, values=ratios, covariance=covariance, blind_spots=None
        ).table()

    def lr_test(self, other: ChoiceFit) -> HypothesisTest:
        """The likelihood-ratio test against a model that this one nests, or that nests it."""
        return comparisons.likelihood_ratio(self, other)

    def iia_test(self, drop: Any) -> HypothesisTest:
        """Hausman and McFadden's test that leaving out these alternatives changes nothing."""
        return comparisons.hausman_mcfadden(self, drop)

    def summary(
        self, *, odds_ratios: bool = False, header: bool = True, conf_level: float | None = None
    ) -> Summary:
        """Stata's header, and its table grouped by alternative, as text or HTML."""
        check_flag("odds_ratios", odds_ratios)
        check_flag("header", header)
        table = self._coefficients.table(conf_level)
        return summary_of(
            self,
            self.odds_ratios(conf_level=conf_level) if odds_ratios else table,
            odds_ratios,
            header,
        )

    def _slopes(self) -> Mask:
        tested, directions = super()._slopes(), self._space.moves
        tested[tested] = independent_columns(directions[tested] @ directions[tested].T)
        return tested

    def _alternatives(self) -> pd.DataFrame:
        if self._coding.alternative is None:
            raise SurveyError("clogit() has no named alternatives. Fit the model with asclogit().")
        return self._counts

    def _effects(self, column: Name) -> Effects:
        self._alternatives()
        if self._chosen.sum() > len(self._weights):
            raise SurveyError(
                "Effects are on the probability of one choice, and cases have several."
            )
        grouping = Grouping.of(Columns(self._data), self._coding.case, self._used)
        return Effects(self._coding, self._data, grouping, self._weights, column)
