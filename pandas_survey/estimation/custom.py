"""Any statistic, through replicates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.replicate_totals import ONES
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, listed
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.estimates import Request
from pandas_survey.estimation.ratios import ratio_statistic
from pandas_survey.estimation.table import tidy
from pandas_survey.estimation.uncertainty import check_covariance_size, in_one_psu, without_variance
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.numbers import with_true_zeros
from pandas_survey.frame.progress import progress
from pandas_survey.kernels.codes import rows_by_group
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.generated import variance_on_replicates
from pandas_survey.variance.replicate_formula import undefined_in_some, uses_replicates
from pandas_survey.variance.result import Variance

Function = Callable[[pd.DataFrame, pd.Series], Any]
_NUDGE = 2.0**-10  # of all weights, to see how a statistic scales with them


def apply(columns: Columns, func: Function, request: Request) -> pd.DataFrame:
    if not callable(func):
        raise SurveyError("apply() takes a function of (frame, weights).")
    domains = Domains(columns, request.by, request.where)
    inside, design = domains.source, domains.design
    assert isinstance(inside, Columns)
    uses_replicates(design, "replicates")
    order, starts = rows_by_group(domains.codes(inside), len(domains))
    rows = np.split(order, starts[1:-1])
    plain = with_true_zeros(inside.frame)
    plain.attrs = {}
    frames = [plain if len(part) == len(plain) else plain.iloc[part] for part in rows]

    def evaluate(weights: Floats) -> list[pd.Series | None]:
        return [
            _answer(func, frame, weights[part]) for frame, part in zip(frames, rows, strict=True)
        ]

    weights = domains.weights(inside)
    answers = evaluate(weights)
    model = next((answer for answer in answers if answer is not None), pd.Series({"statistic": 0}))
    names = [model.index if answer is None else answer.index for answer in answers]

    def flat(answers: list[pd.Series | None]) -> Floats:
        return np.concatenate([*map(_aligned, answers, names)])

    estimate = flat(answers)
    check_covariance_size(len(estimate), request.covariance)
    deviations = np.column_stack(
        [
            flat(evaluate(weights_of(Columns(plain), name))) - estimate
            for name in progress(design.replicate_columns, "replicates")
        ]
    )
    undefined = undefined_in_some(deviations)

    domain = np.repeat(np.arange(len(domains)), [len(index) for index in names])
    labels = domains.labels.iloc[domain].reset_index(drop=True)
    labels["variable"] = pd.Series([name for index in names for name in index])
    sizes = ratio_statistic(domains, "n", lambda _: (ONES, ONES))
    found = variance_on_replicates(
        inside,
        design,
        sizes.take(domain).linear,
        deviations,
        full=request.covariance,
        grand_totals=lambda: (flat(evaluate((1 + _NUDGE) * weights)) - estimate) / _NUDGE,
    )
    still = Variance(np.zeros(len(domains)), found.dof)
    single = in_one_psu(domains, replace(sizes, simple_variance=still.variance), still, None)[
        domain
    ]
    if single.any():  # one PSU gives a total a variance, but not a statistic that ignores scale
        single &= np.isclose(flat(evaluate(2 * weights)), estimate, rtol=1e-9, atol=0)
    empty = np.isnan(estimate)
    found = without_variance(found, labels, empty, single & ~empty, undefined)
    return tidy(labels, estimate, found, sizes.n[domain], request.conf_level)


def _answer(func: Function, frame: pd.DataFrame, weights: Floats) -> pd.Series | None:
    """The function's numbers by name, or None if it fails on weights that are all 0."""
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            found = func(frame.copy(deep=False), pd.Series(weights, index=frame.index))
    except Exception:
        if weights.any():
            raise
        return None
    try:
        if np.ndim(found) == 0 and not isinstance(found, dict):
            name = getattr(func, "__name__", "<lambda>").replace("<lambda>", "statistic")
            found = {name: float(found)}
        answer = pd.Series(found, dtype=float)
    except (TypeError, ValueError) as error:
        raise SurveyError(
            f"The function must return a number or a Series of numbers, not {type(found).__name__}."
        ) from error
    if not answer.index.is_unique:
        repeated = answer.index[answer.index.duplicated()]
        raise SurveyError(
            f"The function's Series repeats {listed(repeated)}. Name each value once."
        )
    return answer


def _aligned(answer: pd.Series | None, names: pd.Index) -> Floats:
    if answer is None:
        return np.full(len(names), np.nan)
    values = (answer if answer.index.equals(names) else answer.reindex(names)).to_numpy()
    return np.where(np.isinf(values), np.nan, values)
