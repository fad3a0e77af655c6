"""Merkouris's adjustment of movers' weights to known counts by origin and destination."""

from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import locate, plain_labels
from pandas_survey.frame.names import as_names
from pandas_survey.weighting.calibration.targets import Margin, margin_of
from pandas_survey.weighting.calibration.verbs import calibration, margin_step
from pandas_survey.weighting.passes import new_step, with_step
from pandas_survey.weighting.sharing.shares import movers_of


def adjust_movers(columns: Columns, regions: Any, totals: Any, name: str | None) -> Any:
    """Post-stratify each flow whose mean weight that brings nearer to the stayers' at its end.

    Which flows are adjusted is decided in the full sample, and held in the replicates.
    """
    design, names = checked_design(columns), as_names(regions, columns.frame)
    if len(names) != 2:
        raise SurveyError("regions takes two columns: (region at wave 1, region now).")
    if any(step.kind == "weight_share" for step in design.steps):
        raise SurveyError("Movers' weights are adjusted before weight_share(). Reorder the steps.")
    flows, weights = margin_of(names, totals), current_weights(columns, design)
    labels, counts = flows.labels or [], np.array(flows.totals)
    if stayers := [label for label in labels if label[0] == label[1]]:
        raise SurveyError(f"The totals must be of movers, and {listed(stayers)} stayed. Drop it.")
    sampled = weights != 0
    stayed, flow = sampled & ~movers_of(columns, names, sampled), flows.categories(columns)
    moved, now = sampled & (flow >= 0), columns.key(names[1:])
    arrival = locate((label[1:] for label in labels), plain_labels(now.labels))
    with np.errstate(all="ignore"):
        held = np.bincount(now.codes[stayed], weights[stayed], len(now) + 1)
        typical = (held / np.bincount(now.codes[stayed], minlength=len(now) + 1))[arrival]
        people = np.bincount(flow[moved], minlength=len(labels))
        before = np.bincount(flow[moved], weights[moved], len(labels)) / people
        narrows = np.abs(np.log(counts / people / typical)) <= np.abs(np.log(before / typical))
    adjusted = np.flatnonzero(narrows)
    if skipped := [labels[k] for k in np.flatnonzero(~narrows)]:
        warn(
            f"The movers {listed(skipped)} keep their weights: none was sampled, or the known "
            "count would take their mean weight further from the stayers' in their new region."
        )
    margin = Margin(names, [labels[k] for k in adjusted], counts[adjusted].tolist())
    roles, options = margin_step([margin])
    options |= {"method": "linear", "bounds": None}
    step = new_step(columns, design, "adjust_movers", name, "movers_weight", roles, options)
    step = replace(step, report={"flows adjusted": len(adjusted), "flows skipped": len(skipped)})
    return with_step(columns, design, step, calibration(columns, design, step)[1])
