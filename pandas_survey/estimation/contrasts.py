"""Linear and nonlinear functions of estimates, by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction, did_you_mean, shown, warn
from pandas_survey.estimation.stored_covariance import stored_covariance
from pandas_survey.estimation.table import tidy
from pandas_survey.frame.keys import groups_named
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
    dof_of_estimates = dof_of(table)
    se = np.sqrt(np.diag(covariance.matrix))

    values, variances, uncorrelated, dof = np.empty((4, len(contrasts)))
    for row, (name, definition) in enumerate(contrasts.items()):
        function = _NamedContrast(name, definition, covariance.index)
        values[row] = function.evaluate(estimates)[0]
        if np.isnan(values[row]):
            gradient = np.full(len(estimates), np.nan)
        else:
            gradient = function.gradient(estimates, se)
        used = gradient != 0  # so that the NaN of an unused estimate does no harm
        if not used.any():
            raise SurveyError(f"The contrast {shown(name)} does not depend on any estimate.")
        variances[row] = gradient[used] @ covariance.matrix[np.ix_(used, used)] @ gradient[used]
        uncorrelated[row] = gradient[used] ** 2 @ se[used] ** 2
        dof[row] = dof_of_estimates[used].min()

    labels = pd.DataFrame({"contrast": list(contrasts)})
    variances = usable_variances(labels, variances, uncorrelated=uncorrelated)
    return contrast_table(labels, values, Variance(variances, dof), conf_level)


def dof_of(table: pd.DataFrame) -> Floats:
    """The degrees of freedom of a table's estimates, which may be infinite."""
    if "dof" not in table.columns:
        raise SurveyError(
            "The table has no column 'dof', which intervals and p-values need. Compare the "
            "estimates first, and select columns afterwards."
        )
    return table["dof"].to_numpy(dtype=float)


def usable_variances(labels: pd.DataFrame, variances: Floats, *, uncorrelated: Floats) -> Floats:
    """Contrasts' variances, with a warning for each kind that is NaN or must become so.

    `uncorrelated` is what each would be with no covariances, and so the scale of its rounding.
    """
    if np.isnan(variances).any():
        warn(
            f"There is no standard error for {groups_named(labels, np.isnan(variances))}: it uses "
            "an estimate that has no standard error."
        )
    is_negative = variances < -1e-9 * uncorrelated
    if is_negative.any():
        warn(
            f"There is no standard error for {groups_named(labels, is_negative)}: its estimates "
            "are undefined in different replicates, or its unbiased variance is negative. For the "
            "first, use brr(fay=0.5) or Taylor linearisation. For the second, which joint "
            "probabilities or a second phase can cause, use bootstrap()."
        )
    return np.where(is_negative, np.nan, np.maximum(variances, 0))


def contrast_table(
    labels: pd.DataFrame, values: Floats, variance: Variance, conf_level: float
) -> pd.DataFrame:
    """The tidy table, with the p-value of the hypothesis that each contrast is 0 in place of n."""
    table = tidy(labels, values, variance, np.zeros(len(values)), conf_level)
    del table["n"]
    with np.errstate(all="ignore"):
        statistics = values / np.sqrt(variance.variance)
    table["pvalue"] = np.array(list(map(two_sided_pvalue, statistics, variance.dof)))
    return table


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
