"""Checks that the members of a household were sampled together."""

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, varies_within
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source


def require_whole_households(source: Source, design: Design, household: list[Name]) -> None:
    """Refuse households whose members the design takes to have been sampled apart.

    This is no fault once weights were shared or linked, so the caller leaves it out then.
    """
    for stage in stages_of(source, design):
        source.grouped(household).add(_require_one_unit, stage, household)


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
