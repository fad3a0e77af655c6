"""Linear and nonlinear functions of estimates, by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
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
    table: pd.DataFrame, contrasts: Mapping[str, Contrast], *, conf_level: float
) -> pd.DataFrame:
    """f(θ) for each contrast f, with the variance g′Vg, where g is its gradient."""
    check_fraction("conf_level", conf_level)
    covariance = stored_covariance(table)
    _check_contrasts(contrasts)
    estimates = table["estimate"].to_numpy(dtype=float)
    dof_of_estimates = table["dof"].to_numpy(dtype=float)
    se = np.sqrt(np.diag(covariance.matrix))

    values, variances, dof = np.empty((3, len(contrasts)))
    for row, (name, definition) in enumerate(contrasts.items()):
        function = _NamedContrast(name, definition, covariance.index)
        values[row] = function.evaluate(estimates)[0]
        if np.isnan(values[row]):
            gradient = np.full(len(estimates), np.nan)
        else:
            gradient = function.gradient(estimates, se)
        variances[row] = _delta_variance(name, gradient, covariance.matrix)
        dof[row] = dof_of_estimates[gradient != 0].min()

    labels, no_rows = pd.DataFrame({"contrast": list(contrasts)}), np.zeros(len(contrasts))
    result = tidy(labels, values, Variance(variances, dof), no_rows, conf_level).drop(columns="n")
    with np.errstate(all="ignore"):
        pvalues = list(map(two_sided_pvalue, values / np.sqrt(variances), dof))
    return result.assign(pvalue=np.array(pvalues))


@dataclass(frozen=True)
class _NamedContrast:
    """A user's coefficients or function, as a function of the array of estimates."""

    name: str
    definition: Contrast
    index: pd.Index  # (estimates,) the labels by which the definition picks them

    def __post_init__(self) -> None:
        coefficients = self.definition.values() if isinstance(self.definition, Mapping) else []
        if not all(is_number(value) and np.isfinite(value) for value in coefficients):
            raise SurveyError(
                f"The coefficients of the contrast {shown(self.name)} must be finite numbers."
            )

    def evaluate(self, estimates: Floats) -> Floats:
        """The contrast's value, as an array of one number."""
        labelled = pd.Series(estimates, index=self.index, copy=True)
        try:
            if isinstance(self.definition, Mapping):
                terms = self.definition.items()
                value = sum(labelled.loc[label] * coefficient for label, coefficient in terms)
            else:
                value = self.definition(labelled)
        except KeyError as error:
            raise SurveyError(
                f"The contrast {shown(self.name)} names {shown(error.args[0])}, which is not an "
                f"estimate. {did_you_mean(error.args[0], self.index)}"
            ) from error
        if not is_number(value):
            raise SurveyError(
                f"The contrast {shown(self.name)} must be one number. Name estimates in full, by "
                f"{shown(tuple(self.index.names))}."
            )
        return np.array([value], dtype=float)

    def gradient(self, estimates: Floats, se: Floats) -> Floats:
        """The coefficients, or a function's numerical derivatives."""
        if not isinstance(self.definition, Mapping):
            return np.where(np.isnan(estimates), 0, jacobian(self.evaluate, estimates, se)[0])
        gradient = pd.Series(0.0, index=self.index)
        for label, coefficient in self.definition.items():
            gradient.loc[label] += coefficient
        return gradient.to_numpy()


def _check_contrasts(contrasts: Any) -> None:
    definitions = list(contrasts.values()) if isinstance(contrasts, Mapping) else []
    if not definitions or not all(isinstance(d, Mapping) or callable(d) for d in definitions):
        raise SurveyError(
            "Name each contrast, and give coefficients or a function: "
            "{'gap': {'North': 1, 'South': -1}} or {'ratio': lambda e: e['North'] / e['South']}."
        )


def _delta_variance(name: str, gradient: Floats, covariance: Floats) -> float:
    """g′Vg over the estimates that the contrast uses, so that another's NaN does no harm."""
    used = gradient != 0
    if not used.any():
        raise SurveyError(f"The contrast {shown(name)} does not depend on any estimate.")
    gradient, covariance = gradient[used], covariance[np.ix_(used, used)]
    variance = gradient @ covariance @ gradient
    if np.isnan(variance):
        warn(f"The contrast {shown(name)} uses an estimate that has no standard error.")
        return np.nan
    if variance < -1e-9 * (gradient**2 @ np.diag(covariance)):
        warn(
            f"The contrast {shown(name)} has no standard error, because its estimates are "
            "undefined in different replicates. Use brr(fay=0.5), or Taylor linearisation."
        )
        return np.nan
    return np.maximum(variance, 0)
