"""Linear and nonlinear functions of estimates, by the delta method."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction, did_you_mean, is_real, shown, warn
from pandas_survey.estimation.stored_covariance import stored_covariance
from pandas_survey.estimation.table import tidy
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.numbers import is_number
from pandas_survey.frame.where import called, is_expression
from pandas_survey.inference.delta import jacobian
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.intervals import two_sided_pvalue
from pandas_survey.variance.result import Variance

Contrast = Mapping[Any, float] | Callable[[pd.Series], float]
_ROUNDING = 1e-13  # of a contrast's variance, as a share of its estimates' variances
_LAST_DIGITS = 1e-15  # of an estimate


def contrast(
    table: pd.DataFrame,
    contrasts: Mapping[str, Contrast],
    *,
    null: float | Mapping[str, float] | None,
    conf_level: float,
) -> pd.DataFrame:
    """f(θ) for each contrast f, with the variance g′Vg, where g is its gradient."""
    check_fraction("conf_level", conf_level)
    covariance = stored_covariance(table)
    _check_contrasts(contrasts)
    stated = _stated_nulls(null, contrasts)
    estimates = table["estimate"].to_numpy(dtype=float)
    dof_of_estimates = dof_of(table)
    se = np.sqrt(np.diag(covariance.matrix))

    values, nulls, variances, uncorrelated, sizes, dof = np.empty((6, len(contrasts)))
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
        sizes[row] = np.abs(gradient[used]) @ np.abs(estimates[used])
        dof[row] = dof_of_estimates[used].min()
        nulls[row] = stated[name] if name in stated else function.null(estimates[used])

    labels = pd.DataFrame({"contrast": list(contrasts)})
    variances = usable_variances(labels, variances, uncorrelated=uncorrelated, sizes=sizes)
    return contrast_table(labels, values, Variance(variances, dof), conf_level, null=nulls)


def _stated_nulls(null: Any, contrasts: Mapping[str, Contrast]) -> Mapping[str, float]:
    if null is None:
        return {}
    nulls = null if isinstance(null, Mapping) else dict.fromkeys(contrasts, null)
    for name, value in nulls.items():
        if name not in contrasts:
            hint = did_you_mean(name, contrasts)
            raise SurveyError(f"null= names {shown(name)}, which is not a contrast. {hint}")
        if not (is_real(value) and np.isfinite(value)):
            raise SurveyError(
                f"null={shown(null)} must be a finite number, or a dict that gives one for some "
                "contrasts by name."
            )
    return nulls


def dof_of(table: pd.DataFrame) -> Floats:
    """The degrees of freedom of a table's estimates, which may be infinite."""
    if "dof" not in table.columns:
        raise SurveyError(
            "The table has no column 'dof', which intervals and p-values need. Compare the "
            "estimates first, and select columns afterwards."
        )
    return table["dof"].to_numpy(dtype=float)


def usable_variances(
    labels: pd.DataFrame, variances: Floats, *, uncorrelated: Floats, sizes: Floats
) -> Floats:
    """Contrasts' variances, with a warning for each kind that is NaN or must become so.

    One that is only rounding error becomes 0. `uncorrelated` is what each would be with no
    covariances, and `sizes` is Σ|gθ|, the size of the contrast's own terms.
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
    is_rounding = variances <= _ROUNDING * uncorrelated + (_LAST_DIGITS * sizes) ** 2
    return np.where(is_negative, np.nan, np.where(is_rounding, 0, variances))


def contrast_table(
    labels: pd.DataFrame,
    values: Floats,
    variance: Variance,
    conf_level: float,
    *,
    null: Floats | float = 0.0,
) -> pd.DataFrame:
    """The tidy table, with the p-value of the hypothesis that each is `null` in place of n."""
    table = tidy(labels, values, variance, np.zeros(len(values)), conf_level)
    del table["n"]
    is_fixed = variance.variance == 0
    if (seems_certain := is_fixed & (values != null)).any():
        warn(
            f"There is no test for {groups_named(labels, seems_certain)}: it has no sampling "
            "error, as when calibration or a census fixes it, or when its rows do not vary."
        )
    statistics = (values - null) / np.sqrt(np.where(is_fixed, np.nan, variance.variance))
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
            elif is_expression(self.definition):  # which takes each estimate for a column
                value = called(self.definition, labelled.to_frame().T).iloc[0]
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

    def null(self, used: Floats) -> float:
        """The value that it takes whenever its estimates are all equal, if there is one, or 0."""
        if isinstance(self.definition, Mapping):
            return 0.0
        values = {}
        # The two shares suit most functions, and are apart even if the estimates are not.
        for common in (0.3, 0.7, used.min(), used.max()):
            # The function need not be defined there.
            with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                values[common] = self.evaluate(np.full(len(self.index), common))[0]
        finite = [value for value in values.values() if np.isfinite(value)]
        is_constant = len(finite) > 1 and np.allclose(finite, finite[0], rtol=1e-9, atol=0)
        return float(finite[0]) if is_constant else 0.0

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
