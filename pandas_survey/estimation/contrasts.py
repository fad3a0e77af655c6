"""Linear and nonlinear functions of estimates, by the delta method."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction, did_you_mean, shown, warn
from pandas_survey.estimation.stored_covariance import stored_covariance
from pandas_survey.estimation.table import tidy
from pandas_survey.frame.numbers import is_number
from pandas_survey.inference.delta import jacobian
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import two_sided_pvalue
from pandas_survey.variance.result import Variance

Contrast = Mapping[Any, float] | Callable[[pd.Series], float]


def contrast(
    table: pd.DataFrame, contrasts: Mapping[str, Contrast], conf_level: float
) -> pd.DataFrame:
    check_fraction("conf_level", conf_level)
    index, covariance = stored_covariance(table)
    usable = isinstance(contrasts, Mapping) and len(contrasts) > 0
    if not usable or not all(isinstance(c, Mapping) or callable(c) for c in contrasts.values()):
        raise SurveyError(
            "Name each contrast, and give coefficients or a function: "
            "{'gap': {'North': 1, 'South': -1}} or {'ratio': lambda e: e['North'] / e['South']}."
        )
    estimates, dofs = table["estimate"].to_numpy(dtype=float), table["dof"].to_numpy(dtype=float)
    rows = []
    for name, given in contrasts.items():
        value, slopes = _linearised(name, given, index, estimates, np.sqrt(np.diag(covariance)))
        used = slopes != 0
        if not used.any():
            raise SurveyError(f"The contrast {shown(name)} does not depend on any estimate.")
        variance = slopes[used] @ covariance[np.ix_(used, used)] @ slopes[used]
        if np.isnan(variance):
            warn(f"The contrast {shown(name)} uses an estimate that has no standard error.")
        elif variance < -1e-9 * (slopes[used] ** 2 @ np.diag(covariance)[used]):
            warn(
                f"The contrast {shown(name)} has no standard error, because its estimates are "
                "undefined in different replicates. Use brr(fay=0.5), or Taylor linearisation."
            )
            variance = np.nan
        rows.append((value, np.maximum(variance, 0), dofs[used].min()))
    values, variances, dof = np.array(rows).T
    labels = pd.DataFrame({"contrast": list(contrasts)})
    found = tidy(labels, values, Variance(variances, dof), dof, conf_level).drop(columns="n")
    with np.errstate(all="ignore"):
        pvalues = [two_sided_pvalue(t, d) for t, d in zip(values / found["se"], dof, strict=True)]
    return found.assign(pvalue=np.array(pvalues))


def _linearised(
    name: str, given: Contrast, index: pd.Index, estimates: Floats, se: Floats
) -> tuple[float, Floats]:
    def evaluate(values: Floats) -> Floats:
        series = pd.Series(values, index=index, copy=True)
        try:
            if isinstance(given, Mapping):
                found = sum(series.loc[label] * factor for label, factor in given.items())
            else:
                found = given(series)
        except KeyError as error:
            raise SurveyError(
                f"The contrast {shown(name)} names {shown(error.args[0])}, which is not an "
                f"estimate. {did_you_mean(error.args[0], index)}"
            ) from error
        if not is_number(found):
            raise SurveyError(
                f"The contrast {shown(name)} must be one number. Name estimates in full, by "
                f"{shown(tuple(index.names))}."
            )
        return np.array([found], dtype=float)

    if isinstance(given, Mapping) and not all(
        is_number(f) and np.isfinite(f) for f in given.values()
    ):
        raise SurveyError(f"The coefficients of the contrast {shown(name)} must be finite numbers.")
    value = evaluate(estimates)[0]
    if np.isnan(value):
        return value, np.full(len(index), np.nan)
    if isinstance(given, Mapping):
        slopes = pd.Series(0.0, index=index)
        for label, factor in given.items():
            slopes.loc[label] += factor
        return value, slopes.to_numpy()
    return value, np.where(np.isnan(estimates), 0, jacobian(evaluate, estimates, se)[0])
