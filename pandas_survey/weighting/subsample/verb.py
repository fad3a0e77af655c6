"""`subsample()`: from its arguments to its step."""

from functools import partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, check_option, listed, shown, warn
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.keys import groups_named, lookup, plain_labels
from pandas_survey.frame.names import Name, Names, as_names, has_column, one_name
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.weighting.calibration.origins import with_origins
from pandas_survey.weighting.calibration.targets import Margin
from pandas_survey.weighting.calibration.verbs import CalibrationMethod, checked_bounds
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.subsample.classes import Classes
from pandas_survey.weighting.subsample.step import Subsample
from pandas_survey.weighting.whole_clusters import ClusterOutcomes, Outcomes, declared_clusters

_KNOWN_FOR_ALL = "calibrate= needs it in every row of the first phase. Impute it, or leave it out."


def subsample(
    columns: Columns,
    selected: Name,
    *,
    by: Names | None,
    calibrate: Any,
    method: CalibrationMethod,
    bounds: Any,
    name: str | None,
) -> Any:
    check_option("method", method, get_args(CalibrationMethod))
    if calibrate is None and (method != "linear" or bounds is not None):
        raise SurveyError("method= and bounds= are for calibrate=. Pass it too, or neither.")
    design, frame = checked_design(columns), columns.frame
    if design.has_second_phase:
        raise SurveyError(
            "The design already has a second phase, and a third is not supported. Call subsample() "
            "once on the first phase, with the rows that are in the last phase as selected."
        )
    selected, weights = one_name(selected, frame), weights_of(columns, design.weight)
    classes = Classes.counted(columns, as_names(by, frame), weights != 0, selected)
    if len(columns) < design.rows and not classes.unsampled.any():
        warn(
            f"The frame was filtered, and {shown(selected)} selects all the rows that are left. "
            "Call subsample() on the whole first phase, so that their weights are raised."
        )
    is_selected = columns.flags(selected, weights != 0) & (weights != 0)
    unsampled = lookup(classes.unsampled, classes.of_rows(columns, weights != 0), 0.0)
    outcomes = partial(already_known, Outcomes(is_selected, unsampled))
    for key in declared_clusters(columns, design):
        if ClusterOutcomes.of(columns, key, outcomes).are_whole:
            names = design.psu if key == design.psu_key else design.ssu
            warn(
                f"The rows of each {listed(names)} were selected all together or not at all. "
                "subsample() takes rows to be drawn one by one, so standard errors can be far too "
                "small. Reduce the frame to a row for each cluster first."
            )
            break
    margins = [] if calibrate is None else _margins(columns, calibrate, weights, is_selected)
    step = Subsample(
        before=design.weight,
        after=Subsample.free_name(columns, design, name),
        rows=len(columns),
        report={"first phase": sum(classes.first_phase), "selected": sum(classes.selected)},
        selected=selected,
        classes=classes,
        margins=with_origins(columns, design.weight, margins),
        method=method,
        bounds=checked_bounds(method, bounds),
    ).following(design, steps_of(design))
    return step.with_first_phase(columns, design, is_selected).apply(columns, design)


def _margins(columns: Columns, calibrate: Any, weights: Floats, is_selected: Mask) -> list[Margin]:
    """The first phase's totals, with its size among them."""
    is_one = not isinstance(calibrate, list | pd.Index | np.ndarray) and not (
        isinstance(calibrate, tuple) and not has_column(columns.frame, calibrate)
    )
    given = [calibrate] if is_one else list(calibrate)
    if not given or isinstance(calibrate, dict):
        raise SurveyError(
            "calibrate= lists the columns whose first-phase totals the subsample is to match, as "
            "in ['stage', 'age']. For known population totals, call calibrate() afterwards."
        )
    margins = [_margin(columns, as_names(n, columns.frame), weights, is_selected) for n in given]
    if all(margin.labels is None for margin in margins):
        margins.append(Margin([], [()], [float(weights.sum())]))
    return margins


def _margin(columns: Columns, names: list[Name], weights: Floats, is_selected: Mask) -> Margin:
    is_weighted = weights != 0
    if len(names) == 1 and columns.series(names[0]).dtype.kind in "iuf":
        values = columns.numbers(names[0])
        columns.refuse(names[0], is_weighted & np.isnan(values), "is missing", _KNOWN_FOR_ALL)
        return Margin(names, None, [float(weights[is_weighted] @ values[is_weighted])])
    columns.require_key(names, is_weighted, _KNOWN_FOR_ALL)
    key = columns.key(names)
    totals = np.bincount(key.codes[is_weighted], weights[is_weighted], len(key))
    is_used = totals != 0
    if (lacking := is_used & (np.bincount(key.codes[is_selected], None, len(key)) == 0)).any():
        raise SurveyError(
            f"No row with {groups_named(key.labels, lacking)} was selected, so the subsample "
            "cannot match its first-phase total. Merge the category with another."
        )
    return Margin(names, plain_labels(key.labels[is_used]), totals[is_used].tolist())
