"""Merkouris's adjustment of movers' weights to known counts by origin and destination."""

from typing import Any

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import locate, plain_labels
from pandas_survey.frame.names import as_names
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.weighting.calibration.step import MoversAdjustment
from pandas_survey.weighting.calibration.targets import Margin, margin_of
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.sharing.shares import movers_of


def adjust_movers(columns: Columns, regions: Any, totals: Any, *, name: str | None) -> Any:
    """Post-stratify each flow whose mean weight that brings nearer to the stayers' at its end.

    Which flows are adjusted is decided in the full sample, and held in the replicates.
    """
    design, names = checked_design(columns), as_names(regions, columns.frame)
    if len(names) != 2:
        raise SurveyError("regions takes two columns: (region at wave 1, region now).")
    if any(step.moves_weight for step in steps_of(design)):
        raise SurveyError("Movers' weights are adjusted before weight_share(). Reorder the steps.")
    flows = margin_of(names, totals)
    labels = flows.labels or []
    if stayers := [label for label in labels if label[0] == label[1]]:
        raise SurveyError(f"The totals must be of movers, and {listed(stayers)} stayed. Drop it.")
    narrows = _narrows_the_gap(columns, flows, current_weights(columns, design))
    if skipped := [labels[flow] for flow in np.flatnonzero(~narrows)]:
        warn(
            f"The movers {listed(skipped)} keep their weights: none was sampled, or the known "
            "count would take their mean weight further from the stayers' in their new region."
        )
    adjusted = np.flatnonzero(narrows)
    step = MoversAdjustment(
        before=design.weight,
        after=MoversAdjustment.free_name(columns, design, name),
        rows=len(columns),
        report={"flows adjusted": len(adjusted), "flows skipped": len(skipped)},
        margins=[Margin(names, [labels[k] for k in adjusted], [flows.totals[k] for k in adjusted])],
        method="linear",
        bounds=None,
        integrate=[],
    )
    return step.apply(columns, design)


def _narrows_the_gap(columns: Columns, flows: Margin, weights: Floats) -> Mask:
    """For each flow, whether its known count brings its mean weight nearer to the stayers'."""
    labels, is_sampled = flows.labels or [], weights != 0
    stayed = is_sampled & ~movers_of(columns, flows.columns, is_sampled)
    flow_of, region_now = flows.categories(columns), columns.key(flows.columns[1:])
    in_flow = is_sampled & (flow_of >= 0)
    destination = locate((label[1:] for label in labels), plain_labels(region_now.labels))
    with np.errstate(all="ignore"):
        regions = len(region_now) + 1  # the last stands for a destination that no row has
        stayers_total = np.bincount(region_now.codes[stayed], weights[stayed], regions)
        stayers_mean = stayers_total / np.bincount(region_now.codes[stayed], minlength=regions)
        people = np.bincount(flow_of[in_flow], minlength=len(labels))
        mean_before = np.bincount(flow_of[in_flow], weights[in_flow], len(labels)) / people
        mean_after = np.array(flows.totals) / people
        gap_after = np.abs(np.log(mean_after / stayers_mean[destination]))
        return gap_after <= np.abs(np.log(mean_before / stayers_mean[destination]))
