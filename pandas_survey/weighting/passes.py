"""What all weighting steps share: naming, the pass over every weight, and the new design."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_survey.design.description import Design, Step
from pandas_survey.design.replicate_totals import total_changes
from pandas_survey.design.roster import sealed
from pandas_survey.design.storage import as_attrs
from pandas_survey.design.weights import refuse_missing_replicates, weights_of
from pandas_survey.errors import shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.frame.naming import new_column_name, replicate_names
from pandas_survey.frame.source import Source
from pandas_survey.kernels.reweight import scale_by_cell
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Numbers

# A method solves a step for the full sample and every replicate. It returns the source to extend,
# and the function that gives its rows' new weights, (1 + replicates, rows).
Adjust = Callable[[Columns], Floats]
Method = Callable[[Source, Design, Step], tuple[Source, Adjust]]


def owned_columns(design: Design) -> list[Name]:
    return design.replicates.columns if design.replicates and design.replicates.owned else []


def new_step(
    source: Source,
    design: Design,
    kind: str,
    name: str | None,
    default: str,
    columns: dict[str, list[Name]],
    options: dict[str, Any],
) -> Step:
    count = len(design.replicate_columns)
    after = new_column_name(name, default, source.frame, count, owned_columns(design))
    used = {role: names for role, names in columns.items() if names}
    return Step(kind, design.weight, after, len(source), used, options)


def with_step(source: Source, design: Design, step: Step, adjust: Adjust) -> Any:
    """The frame with the step's weights, and with its design pointing at them."""
    names = replicate_names(step.after, len(design.replicate_columns))
    replicates = design.replicates and replace(design.replicates, columns=names, owned=True)
    after = replace(design, steps=[*design.steps, step], replicates=replicates)
    drop = owned_columns(design)
    frame = source.extended(adjust, [step.after, *names], drop=drop, attrs=as_attrs(after))
    return sealed(type(source)(frame), after) if replicates else frame


def weight_title(design: Design, index: int) -> str:
    """Weight 0 is the full sample's, and the rest are the replicates'."""
    return f"the replicate {shown(design.replicate_columns[index - 1])}" if index else "the sample"


def replicate_advice(index: int) -> str:
    return " Or use brr(fay=0.5), which keeps every row in every replicate." if index else ""


def reserve_weights(rows: int, count: int, fix: str = "Use fewer replicates, or Dask.") -> None:
    require_memory(float(rows) * count, f"{count:,} weight columns of {rows:,} rows", fix)


def weight_reader(columns: Columns, design: Design) -> Callable[[int], Numbers]:
    names = design.replicate_columns
    return lambda r: columns.stored(names[r - 1]) if r else weights_of(columns, design.weight)


def each_weight(
    columns: Columns,
    design: Design,
    fill: Callable[[int, Numbers, Floats], bool],
    read: Callable[[int], Numbers] | None = None,
) -> Floats:
    """`fill(index, old weights, new weights)` for each weight. It says if all came out finite."""
    count, reader = 1 + len(design.replicate_columns), read or weight_reader(columns, design)
    reserve_weights(len(columns), count)
    found = np.empty((count, len(columns)))
    finite = in_threads(lambda r: fill(r, reader(r), found[r]), range(count), work=found.size)
    if not all(finite[1:]):
        refuse_missing_replicates(columns, design, np.where(finite[1:], 0, np.nan))
    return found


def scaled_by_cell(columns: Columns, design: Design, cells: Ints, factors: Floats) -> Floats:
    """Each weight times its own factors, (weights, cells). Rows in cell −1 keep their weights."""
    return each_weight(
        columns, design, lambda r, old, new: scale_by_cell(old, cells, factors[r], new)
    )


def cell_totals(
    source: Source, design: Design, cells: Callable[[Columns], Ints], count: int
) -> Floats:
    """Each weight's total in each cell, (weights, cells)."""
    names = design.replicate_columns
    require_memory(4.0 * count * len(names), f"Totals of {count:,} cells", "Use fewer categories.")

    def reduce(columns: Columns) -> Floats:
        codes, weights = cells(columns), weights_of(columns, design.weight)
        full = np.bincount(codes + 1, weights, count + 1)[1:]
        changes = total_changes(columns, names, weights, codes, np.zeros(count))[0]
        return np.vstack([full, full + changes.T])

    totals = source.add(reduce)
    if names:
        refuse_missing_replicates(source, design, totals[1:].T)
    return totals
