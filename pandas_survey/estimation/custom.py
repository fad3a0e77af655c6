"""`apply()`: a user's own function of a domain's rows and weights, with replicate variance."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.design.weights import NO_REPLICATES
from pandas_survey.errors import SurveyError, listed
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.no_variance import ROUNDING
from pandas_survey.estimation.ratios import ArrayMeasure, ratio_statistic
from pandas_survey.estimation.recomputing import recomputed_deviations
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.tabulator import Tabulator
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.numbers import with_true_zeros
from pandas_survey.frame.values import with_wide_numbers
from pandas_survey.kernels.types import Floats, Mask

Function = Callable[[pd.DataFrame, pd.Series], Any]
# One domain's numbers by name, or None if it has no weight to work on.
Answer: TypeAlias = pd.Series | None
_UNNAMED = "statistic"
_SLIGHT = 1e-6  # a factor on a weight that all but drops its row


def apply(columns: Columns, func: Function, request: Request) -> pd.DataFrame:
    """The table of the numbers that `func` gives in each domain."""
    if not callable(func):
        raise SurveyError(
            "apply() takes a function of (frame, weights), such as "
            "lambda frame, weights: weights @ frame['income']."
        )
    tabulator = Tabulator(columns, request)
    if not tabulator.domains.design.replicates:
        raise SurveyError(NO_REPLICATES)
    return tabulator.tabulate(partial(_function_statistic, func=func))


def _function_statistic(domains: Domains, func: Function) -> Statistic:
    function = _FunctionByDomain(domains, func)
    domain = np.repeat(np.arange(len(domains)), [len(names) for names in function.names])
    labels = domains.labels.iloc[domain].reset_index(drop=True)
    labels["variable"] = pd.Series([name for names in function.names for name in names])
    # The function has no influence values. A constant's mean marks the same rows, which is all
    # that replicate variance asks of a linearisation.
    constant = ratio_statistic(domains, "constant", ArrayMeasure(ONES)).take(domain)
    deviations = recomputed_deviations(domains, function.estimates, function.estimate)
    is_still = ~_exceeds_rounding(deviations, function.estimate[:, None]).any(axis=1)
    is_still &= ~np.isnan(function.estimate)
    ignores_weights = np.zeros_like(is_still)
    if is_still.any():
        follows_weights, ignores_weights = function.response_to_weights()
        ignores_weights &= is_still
        deviations[is_still & follows_weights] *= 0  # fixed, as by calibration; NaN stays NaN
    return Statistic(
        labels=labels,
        domain=domain,
        estimate=function.estimate,
        n=constant.n,
        linear=constant.linear,
        deviations=deviations.copy,
        ignores_weights=ignores_weights,
        rescaled=function.rescaled,
        needs_replicates=True,
    )


def _exceeds_rounding(change: Floats, estimate: Floats) -> Mask:
    return np.abs(change) > ROUNDING * np.abs(estimate)


class _FunctionByDomain:
    """Runs the function on each domain, under weights that are given for all the frame's rows.

    Its answers under the current weight settle the `names` of each domain's numbers, and give
    `estimate`. Under other weights, a name that the function leaves out is undefined.
    """

    def __init__(self, domains: Domains, func: Function) -> None:
        columns = domains.in_memory()
        frame = with_wide_numbers(with_true_zeros(columns.frame), domains.design.replicate_columns)
        frame.attrs = {}  # pandas would copy the design at each step that the function takes
        self._func = func
        self._rows = domains.row_positions()
        self._frames = [
            frame if len(rows) == len(frame) else frame.iloc[rows] for rows in self._rows
        ]
        self._weights = domains.weights(columns)
        answers = self._answers(self._weights)
        self.names = _names_by_domain(answers)
        self.estimate = self._flattened(answers)

    def estimates(self, weights: Floats) -> Floats:
        """All domains' numbers in one array, NaN where undefined."""
        return self._flattened(self._answers(weights))

    def rescaled(self, factor: float) -> Floats:
        return self.estimates(factor * self._weights)

    def response_to_weights(self) -> tuple[Mask, Mask]:
        """Which numbers follow the weights, and which surely ignore them.

        A number that no replicate moves may be fixed by calibration, or be the mean of a constant.
        One that ignores the weights stays put when half of the rows lose their weight, and yet
        moves when they are taken out of the frame. Or it needs no weight at all.
        """
        in_first_half = np.random.default_rng(0).random(len(self._weights)) < 0.5
        follows_weights, follows_rows = np.zeros((2, len(self.estimate)), dtype=bool)
        is_steady = np.ones_like(follows_rows)
        for half in (in_first_half, ~in_first_half):
            change = self._trial(self._weights * np.where(half, 1, _SLIGHT)) - self.estimate
            follows_weights |= _exceeds_rounding(change, self.estimate)
            is_steady &= ~np.isnan(change)
            change = self._trial(self._weights, keep=half) - self.estimate
            follows_rows |= _exceeds_rounding(change, self.estimate)
        is_steady &= ~follows_weights
        if is_steady.all() and not follows_rows.any():  # it may read another frame than its own
            unweighted = self._trial(np.zeros_like(self._weights))
            return follows_weights, (unweighted == self.estimate) & (self.estimate != 0)
        return follows_weights, is_steady & follows_rows

    def _trial(self, weights: Floats, keep: Mask | None = None) -> Floats:
        """The numbers on rows or weights that the user never asked for, so any failure is NaN."""
        answers: list[Answer] = []
        for frame, rows in zip(self._frames, self._rows, strict=True):
            kept = slice(None) if keep is None else np.flatnonzero(keep[rows])
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    answers.append(_answer(self._func, frame.iloc[kept], weights[rows][kept]))
            except Exception:
                answers.append(None)
        return self._flattened(answers)

    def _answers(self, weights: Floats) -> list[Answer]:
        return [
            _answer(self._func, frame, weights[rows])
            for frame, rows in zip(self._frames, self._rows, strict=True)
        ]

    def _flattened(self, answers: list[Answer]) -> Floats:
        pairs = zip(answers, self.names, strict=True)
        return np.concatenate([_aligned(answer, names) for answer, names in pairs])


def _answer(func: Function, frame: pd.DataFrame, weights: Floats) -> Answer:
    """The function's numbers by name, or None if it fails on weights that are all 0."""
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            returned = func(frame.copy(deep=False), pd.Series(weights, index=frame.index))
    except Exception:
        if weights.any():
            raise
        return None
    return _as_series(returned, func)


def _as_series(returned: Any, func: Function) -> pd.Series:
    """A single number takes the function's name."""
    try:
        if np.ndim(returned) == 0 and not isinstance(returned, dict):
            name = getattr(func, "__name__", _UNNAMED).replace("<lambda>", _UNNAMED)
            returned = {name: float(returned)}
        answer = pd.Series(returned, dtype=float)
    except (TypeError, ValueError) as error:
        raise SurveyError(
            "The function must return a number or a Series of numbers, not "
            f"{type(returned).__name__}."
        ) from error
    if not answer.index.is_unique:
        repeated = answer.index[answer.index.duplicated()]
        raise SurveyError(
            f"The function's Series repeats {listed(repeated)}. Name each value once."
        )
    return answer


def _names_by_domain(answers: list[Answer]) -> list[pd.Index]:
    """A domain with no answer takes the names of the first that has one."""
    answered = [answer.index for answer in answers if answer is not None]
    borrowed = answered[0] if answered else pd.Index([_UNNAMED])
    return [borrowed if answer is None else answer.index for answer in answers]


def _aligned(answer: Answer, names: pd.Index) -> Floats:
    if answer is None:
        return np.full(len(names), np.nan)
    values = (answer if answer.index.equals(names) else answer.reindex(names)).to_numpy()
    return np.where(np.isinf(values), np.nan, values)
