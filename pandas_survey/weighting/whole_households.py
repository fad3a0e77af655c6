"""Households as units: checks that members were sampled together, and gives them one replicate."""

from functools import partial

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.inclusion import has_noise_by_row
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.design.units import knows_units
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats
from pandas_survey.weighting.passes import empty_weights


def require_whole_households(source: Source, design: Design, household: list[Name]) -> None:
    """Refuse households whose members the design takes to have been sampled apart.

    This is no fault once weights were shared or linked, so the caller leaves it out then.
    """
    for stage in stages_of(source, design):
        source.grouped(household).add(_require_one_unit, stage, household)


def with_one_replicate_each(source: Source, design: Design, household: list[Name]) -> Source:
    """The rows with their household's mean replicate, where random signs moved them apart."""
    if not design.replicates or not has_noise_by_row(design):
        return source
    is_shared = design.links or any("household" in step.columns for step in design.steps)
    if not is_shared and knows_units(source, design):
        require_whole_households(source, design, household)
    names, means = design.replicate_columns, partial(_mean_replicates, design, household)
    return type(source)(source.grouped(household).extended(means, names, drop=names, attrs={}))


def _mean_replicates(design: Design, household: list[Name], columns: Columns) -> Floats:
    homes, weights = columns.key(household, ids=True).codes + 1, current_weights(columns, design)
    shares = divide_or_zero(weights, np.bincount(homes, weights)[homes])
    replicates = empty_weights(len(design.replicate_columns), len(columns))
    for name, out in zip(design.replicate_columns, replicates, strict=True):
        own = columns.stored(name)
        out[:] = np.where(homes > 0, shares * np.bincount(homes, own)[homes], own)
    return replicates


def _require_one_unit(columns: Columns, stage: Stage, household: list[Name]) -> None:
    placed, homes = stage.place(columns), columns.key(household, ids=True)
    units = np.arange(len(columns)) if stage.stratum_of is None else placed.units
    home_if_sampled = np.where((placed.units >= 0) & (placed.weights != 0), homes.codes, -1)
    if (is_split := varies_within(units, home_if_sampled, len(homes))).any():
        raise SurveyError(
            f"The members of {groups_named(homes.labels, is_split)} lie in different sampling "
            "units, but are treated as one. Declare the design with the household, or a unit that "
            "holds it, as psu= or ssu=."
        )
