"""Checks that the members of a household were sampled together."""

import functools

import numpy as np

from pandas_survey.design.description import Design
from pandas_survey.design.stages import Stage, stages_of
from pandas_survey.errors import SurveyError
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import (
    groups_named,
    varies_within,
)
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source


def require_whole_households(source: Source, design: Design, household: list[Name]) -> None:
    """Refuse households whose members the design takes to have been sampled apart."""

    def check(columns: Columns, stage: Stage) -> None:
        placed, homes = stage.place(columns), columns.key(household, ids=True)
        units = np.arange(len(columns)) if stage.stratum_of is None else placed.units
        sampled = np.where((placed.units >= 0) & (placed.weights != 0), homes.codes, -1)
        if (split := varies_within(units, sampled, len(homes))).any():
            raise SurveyError(
                f"The members of {groups_named(homes.labels, split)} lie in different sampling "
                "units, but are treated as one. Declare the design with the household, or a unit "
                "that holds it, as psu= or ssu=."
            )

    if not design.links and not any(step.kind == "weight_share" for step in design.steps):
        for stage in stages_of(source, design):
            source.grouped(household).add(functools.partial(check, stage=stage))
