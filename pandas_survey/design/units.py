"""What a frame can tell of the sampling units of its design."""

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.links import RESPONSE_STAGE
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of, unit_columns
from pandas_survey.design.weights import base_weights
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
        return any(stage.sizes.any() for stage in design.links.stages[1:RESPONSE_STAGE])
    psus = design.psu_level
    if psus is None or not design.has_fpc:
        return False
    return bool(((np.array(psus.fractions) < 1) & ~np.array(psus.certain)).any())


def holds_every_unit(source: Source, design: Design) -> bool:
    """Whether every declared unit has a row at hand."""
    return design.has_every_unit and len(source) == design.rows


def weightless_units(source: Source, stage: Stage) -> Ints:
    """How many units of each stratum are at hand with no weight in any of their rows."""
    weighted, weightless = source.add(_rows_with_and_without_weight, stage)
    if stage.stratum_of is None:
        return weightless
    is_weightless = (weighted == 0) & (weightless > 0) & (stage.stratum_of >= 0)
    return np.bincount(stage.stratum_of[is_weightless], minlength=len(stage.sizes))


def _rows_with_and_without_weight(columns: Columns, stage: Stage) -> Ints:
    """(2, units), or (2, strata) where each row is a unit."""
    placed = stage.place(columns)
    count = len(stage.sizes if stage.stratum_of is None else stage.stratum_of)
    cells = (2 * placed.units + (placed.weights == 0))[placed.units >= 0]
    return np.bincount(cells, minlength=2 * count).reshape(count, 2).T


def weightless_dof(source: Source, design: Design) -> int:
    """The part of PSUs minus strata that comes from PSUs of weight 0, which tell nothing."""
    declared = design.weightless_dof or 0
    if design.links or not source.add(_has_weightless_rows, design):
        return declared
    stage = stages_of(source, design)[0]
    weighted = stage.sizes - weightless_units(source, stage)
    return max(declared, stage.dof - int(np.maximum(weighted - 1, 0).sum()))


def _has_weightless_rows(columns: Columns, design: Design) -> int:
    return int(not base_weights(columns, design).all())


def check_units(source: Source, design: Design) -> None:
    """Refuse labels that do not fit the design. With replicates the label columns may be gone."""
    if knows_units(source, design) or (design.declared and not design.replicates):
        stages_of(source, design)
