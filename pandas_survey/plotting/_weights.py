"""Weights before and after a step."""

import pandas as pd

from pandas_survey.design.storage import require_design
from pandas_survey.errors import SurveyError, did_you_mean
from pandas_survey.frame.columns import Columns
from pandas_survey.plotting._axes import Axes, axes_or_new, plain_label


def weights(frame: pd.DataFrame, *, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each row's weight after a weighting step against its weight before.

    Rows with the same pair of weights make one larger point. The step left those on the line
    unchanged.

    Parameters
    ----------
    frame : DataFrame
        A frame with a design, after at least one weighting step.
    name : str, optional
        The weight column that the step made. By default, the last step is shown.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from pandas_survey import datasets, plotting
    >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")
    >>> raked = schools.survey.rake({"stype": {"E": 4421, "H": 755, "M": 1018}})
    >>> plotting.weights(raked).get_xlabel()
    'pw (before)'
    """
    step_by_weight = {step.after: step for step in require_design(frame).steps}
    if not step_by_weight:
        raise SurveyError("The design has no weighting step to plot. Apply one first.")
    if name is not None and name not in step_by_weight:
        raise SurveyError(f"No step made the weight {name!r}. {did_you_mean(name, step_by_weight)}")
    step = step_by_weight[name or list(step_by_weight)[-1]]
    columns = Columns(frame)
    pairs = pd.DataFrame(
        {"before": columns.numbers(step.before), "after": columns.numbers(step.after)}
    )
    points = pairs.fillna(0).value_counts().reset_index()
    # Against a count of at least 30, points stay small when every row has its own weights.
    sizes = 8 + 120 * (points["count"] / max(points["count"].max(), 30)) ** 0.5

    ax = axes_or_new(ax)
    ax.scatter(points["before"], points["after"], s=sizes, alpha=0.4, linewidths=0, rasterized=True)
    # The axes stretch to hold the line's anchor, so it lies among the points and not at 0.
    anchor = float(points["before"].mean())
    ax.axline((anchor, anchor), slope=1, color="0.4", linewidth=0.8, label="unchanged")
    ax.set_xlabel(f"{plain_label(step.before)} (before)")
    ax.set_ylabel(f"{plain_label(step.after)} (after)")
    ax.set_title(f"{step.kind}: larger points hold more rows")
    ax.legend(frameon=False)
    return ax
