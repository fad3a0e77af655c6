"""`trim()`: from its arguments to its step."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.errors import SurveyError, check_positive
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Names, as_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.chain import steps_of
from pandas_survey.weighting.trimming.step import Trimming


def trim(
    source: Source,
    *,
    lower: float | None,
    upper: float | None,
    by: Names | None,
    name: str | None,
) -> Any:
    design = checked_design(source)
    step = Trimming(
        before=design.weight,
        after=Trimming.free_name(source, design, name),
        rows=len(source),
        lower=lower,
        upper=upper,
        by=as_names(by, source.frame),
    ).following(design, steps_of(design))
    limits = step.options()
    for side, limit in limits.items():
        check_positive(side, limit)
    if not limits or step.limits[0] >= step.limits[1]:
        raise SurveyError("trim() needs upper=, lower=, or both with lower below upper.")
    full_sample = step.solve(source, replace(design, replicates=None))
    counts = source.add(_rows_at, list(limits.values()), full_sample.new_weights)
    report: dict[str, float] = {
        f"rows at the {side} limit": count for side, count in zip(limits, counts, strict=True)
    }
    return replace(step, report=report).apply(
        source, design, None if design.replicates else full_sample
    )


def _rows_at(
    columns: Columns, limits: list[float], new_weights: Callable[[Columns], Floats]
) -> list[int]:
    trimmed = new_weights(columns)[0]
    return [int(np.isclose(trimmed, limit, rtol=1e-12, atol=0).sum()) for limit in limits]
