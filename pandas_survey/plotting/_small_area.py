"""Shrinkage and diagnostics of a Fay–Herriot fit."""

from typing import Any

import numpy as np
from scipy import special

from pandas_survey.errors import SurveyError
from pandas_survey.plotting._axes import Axes, axes_or_new


def shrinkage(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Plot how far a Fay–Herriot model moved each area from its direct estimate.

    A line joins each area's two estimates. It stands at γ, the weight that the direct estimate
    kept, so the areas with the noisiest direct estimates are on the left.

    Parameters
    ----------
    fit : FayHerriotFit
        The result of `fay_herriot()`.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from pandas_survey import plotting
    >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
    >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
    >>> plotting.shrinkage(fit).get_xlabel()
    'gamma, the weight on the direct estimate'
    """
    _require_fay_herriot(fit)
    table = fit.estimates.dropna(subset="direct")
    gamma, direct, estimate = table["gamma"], table["direct"], table["estimate"]
    ax = axes_or_new(ax)
    ax.vlines(gamma, direct, estimate, color="0.7", linewidth=0.8)
    ax.scatter(gamma, direct, s=20, facecolors="white", edgecolors="0.4", label="direct", zorder=2)
    ax.scatter(gamma, estimate, s=20, label="Fay-Herriot", zorder=3)
    ax.set(xlabel="gamma, the weight on the direct estimate", ylabel="estimate")
    ax.legend(frameon=False)
    return ax


def residuals(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Plot a Fay–Herriot model's standardised residuals against normal quantiles.

    If the model holds, the points follow the line. A point far from it is an outlying area.

    Parameters
    ----------
    fit : FayHerriotFit
        The result of `fay_herriot()`.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> from pandas_survey import plotting
    >>> areas = pd.DataFrame({"y": [12, 9, 17, 14, 23, 19], "x": range(6), "psi": [1, 4] * 3})
    >>> fit = areas.survey.fay_herriot("y ~ x", sampling_variance="psi")
    >>> plotting.residuals(fit).get_ylabel()
    'standardised residual'
    """
    _require_fay_herriot(fit)
    ordered = np.sort(fit.diagnostics["residual"].dropna().to_numpy())
    normal_quantiles = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    ax = axes_or_new(ax)
    ax.scatter(normal_quantiles, ordered, s=20)
    ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    ax.set(xlabel="normal quantile", ylabel="standardised residual")
    return ax


def _require_fay_herriot(fit: Any) -> None:
    if not hasattr(fit, "diagnostics"):
        raise SurveyError(
            f"This plot takes the result of fay_herriot(), not a {type(fit).__name__}."
        )
