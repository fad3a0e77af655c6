"""`follow()`: a later wave's rows take over the weights and the design of an earlier wave."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import FILTERED_OUT, Design
from pandas_survey.design.weights import base_weights, current_weights
from pandas_survey.errors import SurveyError, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names, has_column
from pandas_survey.frame.new_names import new_column_name
from pandas_survey.frame.output import with_column
from pandas_survey.kernels.reweight import scatter
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.carried.matching import earlier_rows
from pandas_survey.weighting.carried.sensitivity import Sensitivity
from pandas_survey.weighting.carried.weights import (
    passes_on_units,
    with_carried_weights,
    with_links_by_kind,
)
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.nonresponse.step import Nonresponse
from pandas_survey.weighting.passes import each_weight, nth_weight


def follow(
    now: Columns,
    earlier_frame: pd.DataFrame,
    *,
    person: Names,
    keep: Names | Mapping[Name, str] | None,
    name: str | None,
) -> pd.DataFrame:
    if not isinstance(earlier_frame, pd.DataFrame):
        raise SurveyError("follow() takes the earlier wave as a pandas DataFrame with its design.")
    if not len(now):
        raise SurveyError("The frame has no rows. Check the filters before this step.")
    earlier = Columns(earlier_frame)
    design, ids = checked_design(earlier), as_names(person, now.frame)
    if not ids:
        raise SurveyError("follow() needs person=, the identifier that people keep between waves.")
    if lost := [column for column in ids if not has_column(earlier_frame, column)]:
        raise SurveyError(f"The earlier frame has no column {listed(lost)}. Name it alike in both.")
    old_weights = current_weights(earlier, design)
    rows = earlier_rows(now, earlier, ids, old_weights != 0)
    story = _story(earlier, design, rows, ids)

    if not isinstance(keep, Mapping):
        keep = {column: f"{column}_before" for column in as_names(keep, earlier_frame)}
    frame = _with_kept_columns(now.frame, earlier, keep, rows)
    name = new_column_name(name, "panel_weight", frame, len(design.replicate_columns), [])
    links = None
    if passes_on_units(earlier, design):
        sensitivity = Sensitivity.of(earlier, design)
        frame, links = with_links_by_kind(frame, sensitivity, old_weights, rows, name)
    after = replace(design, waves=[*design.waves, story])
    return with_carried_weights(frame, _in_new_rows(earlier, design, rows), name, after, links)


def _in_new_rows(earlier: Columns, design: Design, rows: Ints) -> Floats:
    new_rows = np.full(len(earlier) + 1, -1, dtype=np.int32)  # the last slot takes the newcomers
    new_rows[rows] = np.arange(len(rows), dtype=np.int32)
    fill = functools.partial(_move_one, earlier, design, new_rows[:-1], np.flatnonzero(rows < 0))
    return each_weight(earlier, design, fill, len(rows))


def _move_one(
    earlier: Columns, design: Design, rows: Ints, newcomers: Ints, number: int, out: Floats
) -> bool:
    out[newcomers] = 0
    return scatter(nth_weight(earlier, design, number), rows, out)


def _with_kept_columns(
    frame: pd.DataFrame, earlier: Columns, new_names: Mapping[Name, str], rows: Ints
) -> pd.DataFrame:
    """The frame with the earlier values of these columns, which newcomers lack."""
    for name, new_name in new_names.items():
        if not isinstance(new_name, str) or has_column(frame, new_name):
            raise SurveyError(
                f"keep= cannot bring {shown(name)} along as {shown(new_name)}, which is taken or "
                f"is not text. Choose a free name, as in keep={{{shown(name)}: 'earlier'}}."
            )
        values = earlier.series(name)
        if values.dtype.kind in "iub":  # nullable, so that they do not turn to floats or objects
            values = values.convert_dtypes()
        taken = values.array.take(rows.astype(np.intp), allow_fill=True)
        frame = with_column(frame, new_name, taken)
    return frame


def _story(earlier: Columns, design: Design, rows: Ints, ids: list[Name]) -> dict[str, int]:
    """Who stayed, left, joined and was not traced. Refuses or warns if too few stayed."""
    is_weighted = current_weights(earlier, design) != 0
    is_here = np.zeros(len(earlier), dtype=bool)
    is_here[rows[rows >= 0]] = True
    attrition = [step for step in steps_of(design) if isinstance(step, Nonresponse)]
    not_traced, hidden = _nonrespondents(earlier, attrition[-1:])
    never_answered, _ = _nonrespondents(earlier, attrition[:-1])
    stayed, gone = (int(np.count_nonzero(is_weighted & part)) for part in (is_here, ~is_here))
    if not stayed:
        raise SurveyError(
            f"Nobody who had a weight in the earlier frame has a row in this one. Check that "
            f"{listed(ids)} is coded alike in both."
        )
    if gone > stayed:
        warn(
            f"Only {stayed:,} of the {stayed + gone:,} people who had a weight have a row in this "
            "wave. The others count as having left the population. If they were not traced, adjust "
            f"for that with nonresponse() on the earlier frame. Also check {listed(ids)}."
        )
    had_weight = is_weighted | _lost_weight_in_a_step(earlier, design)
    story = {
        "stayed": stayed,
        "left": int(np.count_nonzero(had_weight & ~not_traced & ~never_answered & ~is_here)),
        "not traced": int(np.count_nonzero(not_traced & ~is_here)) + hidden,
        "joined": int(np.count_nonzero(rows < 0)),
        "present with no earlier weight": int(np.count_nonzero(~is_weighted & is_here)),
    }
    if filtered := _filtered_out(earlier, design, is_weighted):
        story[FILTERED_OUT] = filtered
    return story


def _filtered_out(earlier: Columns, design: Design, is_weighted: Mask) -> int:
    """At least how many people with a weight the earlier frame no longer holds."""
    if len(earlier) >= design.rows or not has_column(earlier.frame, design.base_weight):
        return 0
    kept = np.count_nonzero(is_weighted & (base_weights(earlier, design) != 0))
    zeroed = sum(step.zeroed_rows for step in steps_of(design) if isinstance(step, Nonresponse))
    return max(design.weighted_rows - int(kept) - zeroed, 0)


def _nonrespondents(earlier: Columns, steps: list[Nonresponse]) -> tuple[Mask, int]:
    """The rows that gave their weight to others, and how many more the frame no longer shows."""
    marked, counted = np.zeros(len(earlier), dtype=bool), 0
    for step in steps:
        if (rows := step.nonrespondents(earlier)) is not None:
            marked |= rows
        counted += step.nonrespondent_count
    return marked, max(counted - int(marked.sum()), 0)


def _lost_weight_in_a_step(earlier: Columns, design: Design) -> Mask:
    """People who had a weight before some step, such as those since found to be out of scope."""
    had_weight = np.zeros(len(earlier), dtype=bool)
    for step in design.steps:
        if has_column(earlier.frame, step.before):
            had_weight |= np.nan_to_num(earlier.numbers(step.before)) != 0
    return had_weight
