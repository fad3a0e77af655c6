"""What a frame can tell of the sampling units of its design."""

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.stages import Stage, stages_of, unit_columns
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import has_column
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Ints


def knows_units(source: Source, design: Design) -> bool:
    """Whether the frame tells its PSUs. A file with replicate weights often hides them."""
    present = all(has_column(source.frame, name) for name in unit_columns(design))
    return design.declared and not design.hides_units and present


def has_second_stage(design: Design) -> bool:
    """Whether units inside PSUs that are not certain add to the variance."""
    if design.links:
        return len(design.links.feeds) > 1
    psus = design.psu_level
    if psus is None or not design.has_fpc:
        return False
    return any(f < 1 and not sure for f, sure in zip(psus.fractions, psus.certain, strict=True))


def holds_every_unit(source: Source, design: Design) -> bool:
    """Whether every declared unit has a row at hand."""
    return design.has_every_unit and len(source) == design.rows


def weightless_units(source: Source, stage: Stage) -> Ints:
    """How many units of each stratum are at hand with no weight in any of their rows."""
    count, stratum_of = len(stage.sizes), stage.stratum_of

    def weighted_and_not(columns: Columns) -> Ints:
        placed = stage.place(columns)
        size = count if stratum_of is None else len(stratum_of)
        cells = (2 * placed.units + (placed.weights == 0))[placed.units >= 0]
        return np.bincount(cells, minlength=2 * size).reshape(size, 2).T

    weighted, weightless = source.add(weighted_and_not)
    if stratum_of is None:
        return weightless
    empty = (weighted == 0) & (weightless > 0) & (stratum_of >= 0)
    return np.bincount(stratum_of[empty], minlength=count)


def weightless_dof(source: Source, design: Design) -> int:
    """The part of PSUs minus strata that comes from PSUs of weight 0, which tell nothing."""
    if design.weightless_dof is not None:
        return design.weightless_dof
    if design.weighted_rows == design.rows or design.links:
        return 0
    stage = stages_of(source, design)[0]
    return stage.dof - int(np.maximum(stage.sizes - weightless_units(source, stage) - 1, 0).sum())


def check_units(source: Source, design: Design) -> None:
    """Refuse labels that do not fit the design. With replicates the label columns may be gone."""
    if knows_units(source, design) or (design.declared and not design.replicates):
        stages_of(source, design)
