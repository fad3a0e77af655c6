"""Shrinkage and diagnostics of a small-area fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pandas_survey.errors import SurveyError
from pandas_survey.plotting._axes import Axes, axes_or_new
from pandas_survey.small_area.area_fit import AreaFit


def shrinkage(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Plot how far a small-area model moved each area from its direct estimate.

    A line joins each area's two estimates. It stands at γ, the weight that the direct estimate
    kept, so the areas with the noisiest direct estimates are on the left. A model over time has a
    line for each area and time, and a multivariate one has a colour for each response.

    Parameters
    ----------
    fit : small-area fit
        The result of `fay_herriot()` or of another small-area model.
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
    _require_area_fit(fit)
    table = fit.estimates.dropna(subset="direct")
    gamma, direct, estimate = table["gamma"], table["direct"], table["estimate"]
    ax = axes_or_new(ax)
    ax.vlines(gamma, direct, estimate, color="0.7", linewidth=0.8)
    ax.scatter(gamma, direct, s=20, facecolors="white", edgecolors="0.4", label="direct", zorder=2)
    for label, rows in _by_response(table).items():
        ax.scatter(rows["gamma"], rows["estimate"], s=20, label=label, zorder=3)
    ax.set(xlabel="gamma, the weight on the direct estimate", ylabel="estimate")
    ax.legend(frameon=False)
    return ax


def residuals(fit: Any, *, ax: Axes | None = None) -> Axes:
    """Plot a small-area model's standardised residuals against normal quantiles.

    If the model holds, the points follow the line. A point far from it is an outlying area. Each
    response of a multivariate model has points of its own.

    Parameters
    ----------
    fit : small-area fit
        The result of `fay_herriot()` or of another small-area model.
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
    _require_area_fit(fit)
    ax = axes_or_new(ax)
    responses = _by_response(fit.diagnostics)
    for label, rows in responses.items():
        ordered = np.sort(rows["residual"].dropna().to_numpy())
        normal_quantiles = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        ax.scatter(normal_quantiles, ordered, s=20, label=label)
    if len(responses) > 1:
        ax.legend(frameon=False)
    ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    ax.set(xlabel="normal quantile", ylabel="standardised residual")
    return ax


def _by_response(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each response, by its name in the legend."""
    if "variable" not in table:
        return {"model": table}
    return {str(name): rows for name, rows in table.groupby("variable", sort=False)}


def _require_area_fit(fit: Any) -> None:
    if not isinstance(fit, AreaFit):
        raise SurveyError(
            "This plot takes the result of a small-area model, such as fay_herriot(), not a "
            f"{type(fit).__name__}."
        )
