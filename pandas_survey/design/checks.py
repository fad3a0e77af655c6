"""Notices frames whose rows or weights are no longer those that their design recorded."""

from collections import deque
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.copies import holds_copies
from pandas_survey.design.description import Design, Roster
from pandas_survey.design.doubts import FLOAT32_ROUNDING, REPEATED, agree, not_recognised
from pandas_survey.design.replicate_checks import doubt_about_replicates
from pandas_survey.design.rescaling import is_rescaled
from pandas_survey.design.roster import roster_of
from pandas_survey.design.storage import require_design
from pandas_survey.design.tally import Comparison
from pandas_survey.design.units import check_units
from pandas_survey.design.weights import (
    WeightTotal,
    require_columns,
)
from pandas_survey.errors import SurveyError, collected_warnings, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import has_column
from pandas_survey.frame.source import Source

_found_to_fit: deque[Hashable] = deque(maxlen=16)  # spares a lazy frame several passes


def checked_design(source: Source) -> Design:
    """The frame's design, once the frame is seen to fit it."""
    design = require_design(source.frame)
    if (version := source.version()) is None:
        check_fit(source, design)
    elif version not in _found_to_fit:
        with collected_warnings() as doubts:
            check_fit(source, design)
        for doubt in doubts:
            warn(doubt)
        if not doubts:
            _found_to_fit.append(version)
    return design


def fitting_like(source: Source, made: Any) -> Any:
    """`made`, which a verb made of `source` by adding weights: it fits if that was seen to."""
    if source.version() in _found_to_fit:
        _found_to_fit.append(type(source)(made).version())
    return made


def check_fit(source: Source, design: Design) -> None:
    """Refuse rows that surely do not fit the design, and warn of those that probably do not."""
    require_columns(source.frame, [design.weight, *design.replicate_columns])
    rows = len(source)
    if rows == 0:
        raise SurveyError("The frame has no rows. Check the filters before this step.")
    if rows > design.rows:
        raise SurveyError(
            f"The frame has {rows:,} rows, but its design was declared on {design.rows:,}. Rows "
            "were repeated, by concat, melt, explode or a merge. Remove the repeats. For a file "
            "with several rows per person, use design(weight, like=persons)."
        )
    columns = source if isinstance(source, Columns) else Columns(source.frame)
    if columns.series(design.weight).dtype.kind == "b" and (doubt := _doubt_about_0_or_1(design)):
        warn(doubt)
        return
    doubt = REPEATED if holds_copies(source, design) else _doubt_about_units(source, design)
    if design.replicates:
        # Replicates carry the variance, so recoded units matter less, but repeated rows still do.
        repeats = doubt if doubt == REPEATED else None
        doubt = doubt_about_replicates(source, design, design.replicates.seal) or repeats
    elif doubt:
        check_units(source, design)  # a sure fault, if there is one, says more than a doubt
    if doubt:
        warn(doubt)


def _doubt_about_0_or_1(design: Design) -> str | None:
    """`notna()` and comparisons keep a frame's attrs, and would pass for an edit of the weight."""
    if design.weight_total == design.weighted_rows and not design.steps:  # it was declared so
        return None
    return (
        f"The weight {shown(design.weight)} has become True or False, or 1 or 0, as after notna() "
        "or a comparison of the whole frame, so the results are unweighted. Change only the "
        "columns to be analysed, as in df.assign(answered=df['income'].notna()). If this weight "
        "is meant, declare it with design()."
    )


def _share_of_0_or_1_columns(columns: Columns) -> float:
    every = [columns.series(name) for name in columns.frame.columns.drop_duplicates(keep=False)]
    flags = [one for one in every if one.dtype.kind in "iuf" and one.isin((0, 1)).all()]
    return len(flags) / len(every)


def _doubt_about_units(source: Source, design: Design) -> str | None:
    """Compare the rows' units and design weights with the roster."""
    declared, frame = design.roster, source.frame
    if not has_column(frame, design.base_weight):
        return None
    if declared is None or not all(has_column(frame, n) for n in design.psu_key):
        _refuse_aggregated(source, design, tolerance=1e-12)
        return None
    fpc = declared.fpc if all(has_column(frame, name) for name in declared.fpc) else []
    is_whole = len(source) == design.rows
    now = roster_of(source, design, fpc if is_whole else [], declared.tally.limit)
    comparison = now.tally.against(declared.tally)
    if is_whole:
        is_0_or_1 = comparison.unknown.any() and np.isin(now.tally.weights, (0, 1)).all()
        # The other columns tell a change of the whole frame from a deliberate assign(w=1).
        if is_0_or_1 and source.first_part().add(_share_of_0_or_1_columns) > 0.5:
            return _doubt_about_0_or_1(design)
        return _doubt_about_whole_frame(design, declared, now, comparison)
    keeps_totals = agree(now.totals_hash, declared.totals_hash)
    if keeps_totals:
        tolerance = 1e-12 if comparison.is_subset else FLOAT32_ROUNDING
        _refuse_aggregated(source, design, tolerance)
    if _is_one_row_per_psu(source, design):
        return (
            "The frame has exactly one row for each PSU, as after groupby().first() or max(). "
            "Such rows do not stand for their PSUs. Estimate from the original rows, with by=."
        )
    if comparison.unknown.any():
        is_edited = is_rescaled(source, design, declared.tally)
        return None if is_edited else not_recognised(len(source), design.rows, design)
    return REPEATED if comparison.repeated.any() else None


def _doubt_about_whole_frame(
    design: Design, declared: Roster, now: Roster, comparison: Comparison
) -> str | None:
    """With as many rows as declared in every unit, other weights are the user's own edit."""
    # Capping or flooring piles rows onto one or two weights. Resampling repeats many.
    repeated = comparison.repeated
    is_resampled = len(np.unique(now.tally.weights[repeated])) > 2 and repeated.mean() > 0.05
    is_reshaped = now.sizes_hash != declared.sizes_hash
    if not comparison.unknown.any() and (is_resampled or (is_reshaped and repeated.any())):
        return REPEATED
    if is_reshaped:
        return (
            f"The groups of {listed(design.psu_key)} do not hold the numbers of "
            "rows that were declared. Either rows were resampled or come from another file, or "
            "these columns were recoded. Make such changes before design()."
        )
    if now.fpc and not agree(now.fpc_total, declared.fpc_total):
        return (
            f"Column {listed(now.fpc)} has changed since design(), which recorded the sampling "
            "fractions that are still used. If these rows are another sample, or the change was "
            "meant, declare their own design."
        )
    return None


def _refuse_aggregated(source: Source, design: Design, tolerance: float) -> None:
    if len(source) == design.rows:
        return
    now = source.add(_base_total, design)
    if now.weighted_rows < design.weighted_rows and agree(
        now.total, design.weight_total, tolerance
    ):
        raise SurveyError(
            f"Fewer rows than were declared hold the whole of {shown(design.base_weight)}, as "
            "after groupby().sum(). Estimate from the original rows, with by=."
        )


def _base_total(columns: Columns, design: Design) -> WeightTotal:
    return WeightTotal.of(columns.weights(design.base_weight))


def _is_one_row_per_psu(source: Source, design: Design) -> bool:
    """groupby().first() and max() keep a declared weight, and so would pass for a filter."""
    psus = sum(design.stratum_level.counts)
    if not design.psu or len(source) != psus or design.rows < 8 * psus:
        return False
    index = source.frame.index
    is_renumbered = index.equals(pd.RangeIndex(len(index))) or set(index.names) <= {*design.psu_key}
    return is_renumbered and len(source.labels(design.psu_key, ids=True)) == psus
