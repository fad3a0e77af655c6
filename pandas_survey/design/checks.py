"""Notices frames whose rows or weights are no longer those that their design recorded."""

import functools
from collections import deque
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design, Roster, Seal
from pandas_survey.design.roster import roster_of, seal_of, shared_labels
from pandas_survey.design.storage import require_design
from pandas_survey.design.tally import Comparison, Tally
from pandas_survey.design.units import check_units
from pandas_survey.design.weights import (
    current_weights,
    refuse_missing_replicates,
    require_columns,
    total_and_count,
)
from pandas_survey.errors import SurveyError, collected_warnings, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats

_found_to_fit: deque[Hashable] = deque(maxlen=16)  # spares a lazy frame several passes
_SAMPLED_ROWS = 128
_FLOAT32_ROUNDING = 1e-6
_REPEATED = (
    "Some rows occur more often than when the design was declared, as after a concat of subsets "
    "that overlap, melt, explode or sample(replace=True). Each copy counts as a sampled row, so "
    "estimates and standard errors are probably wrong. Remove the repeats. To resample, use "
    "bootstrap()."
)
_CHANGE_TOGETHER = (
    "Change a weight and its replicates together, or change it before the replicates are made. To "
    "cap weights, use trim()."
)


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
    doubt = _REPEATED if holds_copies(source, design) else _doubt_about_units(source, design)
    if design.replicates:
        # Replicates carry the variance, so recoded units matter less, but repeated rows still do.
        repeats = doubt if doubt == _REPEATED else None
        doubt = _doubt_about_replicates(source, design, design.replicates.seal) or repeats
    elif doubt:
        check_units(source, design)  # a sure fault, if there is one, says more than a doubt
    if doubt:
        warn(doubt)


def _doubt_about_units(source: Source, design: Design) -> str | None:
    """Compare the rows' units and design weights with the roster."""
    declared, frame = design.roster, source.frame
    if not has_column(frame, design.base_weight):
        return None
    if declared is None or not all(has_column(frame, n) for n in [*design.strata, *design.psu]):
        _refuse_aggregated(source, design, tolerance=1e-12)
        return None
    fpc = declared.fpc if all(has_column(frame, name) for name in declared.fpc) else []
    is_whole = len(source) == design.rows
    now = roster_of(source, design, fpc if is_whole else [], declared.tally.limit)
    comparison = now.tally.against(declared.tally)
    if is_whole:
        return _doubt_about_whole_frame(design, declared, now, comparison)
    keeps_totals = _same(now.totals_hash, declared.totals_hash)
    if keeps_totals:
        tolerance = 1e-12 if comparison.is_subset else _FLOAT32_ROUNDING
        _refuse_aggregated(source, design, tolerance)
    if comparison.unknown.any():
        return _not_recognised(len(source), design.rows, design)
    return _REPEATED if comparison.repeated.any() else None


def _doubt_about_whole_frame(
    design: Design, declared: Roster, now: Roster, comparison: Comparison
) -> str | None:
    """With as many rows as declared in every unit, other weights are the user's own edit."""
    # Capping or flooring piles rows onto one or two weights. Resampling repeats many.
    repeated = comparison.repeated
    is_resampled = len(np.unique(now.tally.weights[repeated])) > 2 and repeated.mean() > 0.05
    is_reshaped = now.sizes_hash != declared.sizes_hash
    if not comparison.unknown.any() and (is_resampled or (is_reshaped and repeated.any())):
        return _REPEATED
    if is_reshaped:
        return (
            f"The groups of {listed([*design.strata, *design.psu])} do not hold the numbers of "
            "rows that were declared. Either rows were resampled or come from another file, or "
            "these columns were recoded. Make such changes before design()."
        )
    if now.fpc and not _same(now.fpc_total, declared.fpc_total):
        return (
            f"Column {listed(now.fpc)} has changed since design(), which recorded the sampling "
            "fractions that are still used. If these rows are another sample, or the change was "
            "meant, declare their own design."
        )
    return None


def _not_recognised(rows: int, declared_rows: int, design: Design) -> str:
    return (
        f"The frame has {rows:,} of the {declared_rows:,} rows declared, but some have a weight "
        f"({shown(design.weight)}) or a unit that no declared row had. If they are aggregates, "
        "estimate from the original rows with by=. If they are another sample, as when years "
        "share one parquet folder, declare their own design. If you edited the weight and then "
        "filtered, the result is right, and where= in place of the filter avoids this warning."
    )


def _refuse_aggregated(source: Source, design: Design, tolerance: float) -> None:
    if len(source) == design.rows:
        return
    total, weighted = source.add(lambda c: total_and_count(c.numbers(design.base_weight)))
    if weighted < design.weighted_rows and _same(total, design.weight_total, tolerance):
        raise SurveyError(
            f"Fewer rows than were declared hold the whole of {shown(design.base_weight)}, as "
            "after groupby().sum(). Estimate from the original rows, with by=."
        )


def holds_copies(source: Source, design: Design) -> bool:
    """Whether rows that share an index label are copies. This finds repeats among equal weights."""
    if not isinstance(source, Columns) or not design.has_unique_index:
        return False
    if not len(positions := shared_labels(source.frame.index)):
        return False
    labels = pd.factorize(source.frame.index[positions])[0]
    positions, labels = positions[labels < _SAMPLED_ROWS], labels[labels < _SAMPLED_ROWS]
    first_of_label = positions[np.unique(labels, return_index=True)[1]][labels]
    return bool(source.frame.iloc[positions].equals(source.frame.iloc[first_of_label]))


def _doubt_about_replicates(source: Source, design: Design, declared: Seal | None) -> str | None:
    """Compare the rows' weight and replicates with the seal."""
    if declared is None:
        check_replicates_match(source, design, strictly=_total_has_changed(source, design))
        return None
    now = seal_of(source, design, declared.tally.limit)
    rows = now.tally.against(declared.tally)
    is_whole = now.rows == declared.rows
    same_weights = _same(now.weight_moments, declared.weight_moments, 1e-4)
    same_replicates = _same(now.replicate_moments, declared.replicate_moments, 1e-4)
    replicates_kept = now.tally.by_mark().against(declared.tally.by_mark()).is_subset
    if replicates_kept and not rows.is_subset:
        return _judge_changed_weight(design, now.tally, declared.tally)
    if is_whole and same_replicates and not same_weights:
        raise _changed_alone(design)
    if not rows.unknown.any() and rows.repeated.any():
        return _REPEATED
    was_edited = not rows.is_subset or (is_whole and not (same_weights and same_replicates))
    if not was_edited:
        return None
    check_replicates_match(source, design, strictly=is_whole, everywhere=True)
    if not is_whole:
        return _not_recognised(now.rows, declared.rows, design)
    if same_weights and not _same(now.replicate_moments, declared.replicate_moments, 1e-3):
        return (
            f"The replicate weights ({listed(design.replicate_columns, 2)}) were changed, but "
            f"{shown(design.weight)} was not. {_CHANGE_TOGETHER}"
        )
    return None


def _judge_changed_weight(design: Design, now: Tally, declared: Tally) -> str | None:
    """The replicates are as they were and the weight is not: tell rounding from a real change."""
    same_mark = now.marks[:, None] == declared.marks
    gaps = np.where(same_mark, now.weights[:, None] - declared.weights, np.inf)
    change = gaps[np.arange(len(gaps)), np.abs(gaps).argmin(axis=1)]
    size = np.abs(now.weights - change)
    has_drifted = abs(change @ now.counts) > 1e-3 * (size @ now.counts)
    if has_drifted or not change.any():
        raise _changed_alone(design)
    if (np.abs(change) <= 1e-3 * size).all():
        return None
    if not _same(now.weights, now.weights.round(2)) or (np.abs(change) > 0.02 * size).any():
        raise _changed_alone(design)
    return f"{shown(design.weight)} was rounded, but its replicates were not. {_CHANGE_TOGETHER}"


def _changed_alone(design: Design) -> SurveyError:
    return SurveyError(
        f"{shown(design.weight)} was changed, but its replicate weights "
        f"({listed(design.replicate_columns, 2)}) were not, so the standard errors would be "
        f"wrong. {_CHANGE_TOGETHER}"
    )


def _total_has_changed(source: Source, design: Design) -> bool:
    """All that a design of format 1 can tell of an edit to its weight."""
    if design.steps or len(source) != design.rows:
        return False
    total = source.add(lambda columns: current_weights(columns, design).sum())
    return not _same(total, design.weight_total)


def check_replicates_match(
    source: Source, design: Design, *, strictly: bool = False, everywhere: bool = False
) -> None:
    """Refuse replicates that lie to one side of their weight, when they should scatter around it.

    A sample of rows is read, from one part or from `everywhere`. `strictly` reads all rows.
    """
    reduce = functools.partial(_weight_totals, design=design, sample=not strictly)
    totals = (source if strictly or everywhere else source.first_part()).add(reduce)
    refuse_missing_replicates(source, design, totals[1:])
    full, replicates, count = totals[0], totals[1:], len(totals) - 1
    allowed = abs(full) * 1e-4 + replicates.std() * 4 / np.sqrt(count)
    if not strictly:
        allowed = abs(full) * (0.02 + 1 / count) + replicates.std() * max(0.5, 4 / np.sqrt(count))
    if full and abs(replicates.mean() - full) > allowed:
        raise SurveyError(
            f"The replicate weights ({listed(design.replicate_columns, 2)}) are on average "
            f"{replicates.mean() / full:.3g} times {shown(design.weight)}. Change a weight and its "
            "replicates together, and multiply replicate factors by the weight."
        )


def _weight_totals(columns: Columns, design: Design, *, sample: bool) -> Floats:
    count = min(len(columns), _SAMPLED_ROWS)
    rows = np.linspace(0, len(columns) - 1, count).astype(np.intp) if sample else None
    totals = [current_weights(columns, design)[slice(None) if rows is None else rows].sum()]
    totals += [columns.stored(name, rows).sum(dtype=float) for name in design.replicate_columns]
    return np.array(totals)


def _same(now: object, declared: object, tolerance: float = _FLOAT32_ROUNDING) -> bool:
    return bool(np.allclose(np.asarray(now), np.asarray(declared), rtol=tolerance, atol=0))
