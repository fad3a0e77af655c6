"""Notices a weight and replicates that no longer belong together."""

import numpy as np

from pandas_survey.design.description import Design, Seal
from pandas_survey.design.doubts import REPEATED, agree, not_recognised
from pandas_survey.design.roster import seal_of
from pandas_survey.design.tally import Tally
from pandas_survey.design.weights import current_total, current_weights, refuse_missing_replicates
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats

_SAMPLED_ROWS = 128


_CHANGE_TOGETHER = (
    "Change a weight and its replicates together, or change it before the replicates are made. To "
    "cap weights, use trim()."
)


def doubt_about_replicates(source: Source, design: Design, declared: Seal | None) -> str | None:
    """Compare the rows' weight and replicates with the seal."""
    if declared is None:
        check_replicates_match(source, design, strictly=_total_has_changed(source, design))
        return None
    now = seal_of(source, design, declared.tally.limit)
    rows = now.tally.against(declared.tally)
    is_whole = now.rows == declared.rows
    same_weights = agree(now.weight_moments, declared.weight_moments, 1e-4)
    same_replicates = agree(now.replicate_moments, declared.replicate_moments, 1e-4)
    replicates_kept = now.tally.by_mark().against(declared.tally.by_mark()).is_subset
    if replicates_kept and not rows.is_subset:
        return _judge_changed_weight(design, now.tally, declared.tally)
    if is_whole and same_replicates and not same_weights:
        raise _changed_alone(design)
    if not rows.unknown.any() and rows.repeated.any():
        return REPEATED
    was_edited = not rows.is_subset or (is_whole and not (same_weights and same_replicates))
    if not was_edited:
        return None
    check_replicates_match(source, design, strictly=is_whole, everywhere=True)
    if not is_whole:
        return not_recognised(now.rows, declared.rows, design)
    if same_weights and not agree(now.replicate_moments, declared.replicate_moments, 1e-3):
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
    is_rounded = agree(now.weights, now.weights.round(2)) and np.abs(change).max() <= 0.5
    if not is_rounded or (np.abs(change) > 0.02 * size).any():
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
    return not agree(source.add(current_total, design), design.weight_total)


def check_replicates_match(
    source: Source, design: Design, *, strictly: bool = False, everywhere: bool = False
) -> None:
    """Refuse replicates that lie to one side of their weight, when they should scatter around it.

    A sample of rows is read, from one part or from `everywhere`. `strictly` reads all rows.
    """
    parts = source if strictly or everywhere else source.first_part()
    totals = parts.add(_weight_totals, design, sample=not strictly)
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
