"""Notices sampling variances that an area-level model cannot take as known."""

from collections.abc import Callable

import numpy as np
from scipy import special

from pandas_survey.errors import shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats
from pandas_survey.small_area.basis import Basis
from pandas_survey.small_area.checks import Comparison
from pandas_survey.small_area.matrices import Matrix, gram

_FEWEST_DOF = 8  # below this, a normal 95% interval covers 91% or less
_LEAST_SCATTER = 0.25  # of what chi-squared variances show; smoothed ones show less
_LEAST_SHIFT = 0.15  # of the estimates' mean from the direct one, in an area's standard errors
_CRITICAL_Z = 3.0


def warn_of_noisy_variances(columns: Columns, name: Name, variances: Floats) -> None:
    """Warn if the variances are each area's own, and the frame shows that few units gave them."""
    dof = _degrees_of_freedom(columns, variances)
    if dof is None or (used := ~np.isnan(variances) & (dof > 0)).sum() < 3:
        return
    # A variance's squared error is proportional to 1/dof, so the harmonic mean is what counts.
    typical = 1 / float(np.mean(1 / dof[used]))
    if round(typical, 6) >= _FEWEST_DOF:
        return
    scatter = _log_variances_less_size(columns, np.where(used, variances, np.nan))[used].var()
    if scatter > _LEAST_SCATTER * special.polygamma(1, np.median(dof[used]) / 2):
        warn(
            f"The variances from {shown(name)} have about {typical:.2g} degrees of freedom each, "
            "and the model takes them as known. It trusts the areas whose variance is low by "
            f"chance, so intervals are too short. {_smoothing_advice(columns, name, variances)}"
        )


def warn_of_dependence(
    columns: Columns,
    name: Name,
    reported: Comparison,
    *,
    model_variances: Floats,
    statistic: Callable[[Floats], float],
    transform: str | None = None,
) -> None:
    """Warn if the variances move with the direct estimates' errors, and that biases the fit.

    Under the model, log ψ says nothing of y − x′β. `statistic` gives the z of such an added
    covariate. Direct estimates are unbiased, so the bias is how far the model's fall from them.
    """
    used = ~np.isnan(model_variances)
    shift = np.mean((reported.modelled.estimate - reported.direct)[used])
    if shift**2 <= _LEAST_SHIFT**2 * reported.modelled.mse[used].mean():
        return
    z = statistic(_log_variances_less_size(columns, model_variances))
    if abs(z) < _CRITICAL_Z or z * shift > 0:
        return
    trend, trusted = ("rise", "low") if z > 0 else ("fall", "high")
    fix = _smoothing_advice(columns, name, reported.sampling_variance)
    if transform:
        fix = f"Leave out transform=. {fix}"
    if reported.direct[used].min() >= 0 and reported.direct[used].max() <= 1:
        fix += (
            " For proportions, use instead fay_herriot's binomial model: transform='logit', with "
            "effective_size= in place of the variances."
        )
    warn(
        f"The variances from {shown(name)} {trend} as the direct estimates rise"
        f"{f', on the {transform} scale' if transform else ''} (z = {z:.1f}). The model trusts the "
        f"{trusted} estimates most, and its own are {abs(shift):.3g} too {trusted} on average. "
        f"{fix} If the variances are smoothed already, add their predictors to the formula."
    )


def added_covariate_z(
    covariate: Floats, weighted: Floats, *, x: Matrix, information: Floats, residuals: Floats
) -> float:
    """The score test t′Pr/√(t′Pt) of adding the covariate t to a generalised least-squares fit.

    `weighted` is V⁻¹t, `information` is X′V⁻¹X, and P is V⁻¹ less its projection on X. The
    residuals r must be those of that fit.
    """
    products = weighted @ x
    whole = weighted @ covariate
    variance = whole - products @ np.linalg.solve(information, products)
    return float(weighted @ residuals / np.sqrt(variance)) if variance > 1e-8 * whole else 0.0


def independent_areas_z(x: Matrix, direct: Floats, variances: Floats, covariate: Floats) -> float:
    """`added_covariate_z` for areas whose y − x′β are independent, with these `variances`."""
    used = ~np.isnan(variances)
    basis, weights = Basis.orthonormal_in(x, used).columns, np.where(used, 1 / variances, 0)
    information, y = gram(basis, weights), np.where(used, direct, 0)
    residuals = y - basis @ np.linalg.solve(information, (weights * y) @ basis)
    return added_covariate_z(
        covariate, weights * covariate, x=basis, information=information, residuals=residuals
    )


def _smoothing_advice(columns: Columns, name: Name, variances: Floats) -> str:
    is_se = (columns.numbers(name) != variances)[~np.isnan(variances)].any()
    variance = f"d[{shown(name)}]{' ** 2' if is_se else ''}"
    return (
        "For means of n units, pool the variances with "
        f"assign(psi=lambda d: ({variance} * d['n']).mean() / d['n']), and give 'psi' as "
        "sampling_variance=. smooth_variance() takes other predictors, which must not include the "
        "estimate."
    )


def _log_variances_less_size(columns: Columns, variances: Floats) -> Floats:
    """What the sample sizes `n`, if the frame has them, leave of log ψ. It is 0 where ψ is NaN."""
    used, left = ~np.isnan(variances), np.zeros(len(variances))
    logs = np.log(variances[used])
    logs -= logs.mean()
    sizes = _numbers_if_any(columns, "n")
    if sizes is not None and (sizes[used] > 0).all() and np.ptp(sizes[used]) > 0:
        log_sizes = np.log(sizes[used]) - np.log(sizes[used]).mean()
        logs -= log_sizes * (log_sizes @ logs) / (log_sizes @ log_sizes)
    if logs.std() > 1e-6:  # otherwise only rounding is left
        left[used] = logs
    return left


def _degrees_of_freedom(columns: Columns, variances: Floats) -> Floats | None:
    """The lesser of `dof` and `n` − 1, from the table of estimates that gave these variances.

    A merge of several tables gives their columns a suffix. Variances that are not a multiple of
    a table's se² have been smoothed, or come from elsewhere.
    """
    names = [name for name in columns.frame.columns if isinstance(name, str)]
    for suffix in [*(name[3:] for name in names if name.startswith("dof_")), ""]:
        se = _numbers_if_any(columns, f"se{suffix}")
        if se is None and suffix:
            continue
        if se is not None:
            both = (se > 0) & (variances > 0)
            if not both.any() or np.ptp(np.log(variances[both] / se[both] ** 2)) > 0.01:
                continue
        dof, sizes = (_numbers_if_any(columns, f"{stem}{suffix}") for stem in ("dof", "n"))
        if sizes is None:
            return dof
        return sizes - 1 if dof is None else np.fmin(dof, sizes - 1)
    return None


def _numbers_if_any(columns: Columns, name: str) -> Floats | None:
    """A column that the user did not name, so that nothing about it may cause a refusal."""
    frame = columns.frame
    if name not in frame.columns or frame[name].ndim > 1 or frame[name].dtype.kind not in "iuf":
        return None
    values = frame[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)
