"""`households()`: one row for each household, with its members' common weight."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.checks import checked_design
from pandas_survey.design.inclusion import has_noise_by_row
from pandas_survey.design.units import knows_units
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Key, groups_named, varies_within
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.new_names import new_column_name
from pandas_survey.frame.output import of_same_class, with_column
from pandas_survey.weighting.carried.weights import Transfer
from pandas_survey.weighting.chain import is_shared
from pandas_survey.weighting.passes import nth_weight
from pandas_survey.weighting.whole_households import require_whole_households


def households(
    persons: Columns, household: Names, *, keep: Names | None, add: Names | None, name: str | None
) -> pd.DataFrame:
    design, frame = checked_design(persons), persons.frame
    key = as_names(household, frame)
    persons.require_key(key, None, "Every person needs a household.", ids=True)
    homes = persons.key(key, ids=True)
    is_noisy = has_noise_by_row(design)  # the members' mean then stands for the household
    for number, column in enumerate([design.weight] if is_noisy else design.weight_columns):
        fix = "Declare psu=." if number else "Use weight_share(), and calibrate with integrate=."
        weights = nth_weight(persons, design, number)
        _require_constant(weights, column, homes, f"A household needs one weight. {fix}")
    if knows_units(persons, design) and not is_shared(design):
        require_whole_households(persons, design, key)

    first_member = np.unique(homes.codes, return_index=True)[1]
    table = homes.labels.copy()
    for column in as_names(keep, frame):
        values = pd.factorize(persons.series(column))[0]
        _require_constant(values, column, homes, "Add it up with add=, or leave it out.")
        table = with_column(table, column, persons.series(column).iloc[first_member].array)
    for column in as_names(add, frame):
        if column in table.columns:
            raise SurveyError(f"{shown(column)} cannot be both kept and added up. Choose one.")
        table = with_column(table, column, np.bincount(homes.codes, persons.numbers(column)))

    entries = np.ones(len(homes)), (first_member, np.arange(len(homes)))
    if is_noisy:
        entries = 1 / np.bincount(homes.codes)[homes.codes], (np.arange(len(persons)), homes.codes)
    matrix = sparse.csr_array(entries, shape=(len(persons), len(homes)))
    name = new_column_name(name, "household_weight", table, len(design.replicate_columns), [])
    transfer = Transfer(
        sources=persons,
        design=design,
        matrix=matrix,
        targets=Columns(of_same_class(table, frame)),
        key=key,
    )
    return transfer.weighted_targets(name)


def _require_constant(values: Any, name: Name, homes: Key, fix: str) -> None:
    if (varies := varies_within(values, homes.codes, len(homes))).any():
        where = groups_named(homes.labels, varies)
        raise SurveyError(f"Column {shown(name)} differs within {where}. {fix}")
