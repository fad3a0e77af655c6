"""`design(probability=, joint=)`: checks the two arguments, and makes their record."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.counting import DesignColumns, Levels
from pandas_survey.design.description import Probabilities
from pandas_survey.design.joint import (
    PairsOfRows,
    Psus,
    check_form,
    require_few_pairs,
    weights_of_matrix,
)
from pandas_survey.design.probabilities import psu_probabilities
from pandas_survey.design.unequal import Draw
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import plain_label, plain_labels
from pandas_survey.frame.new_names import free_name
from pandas_survey.frame.source import Source


def check_arguments(named: DesignColumns, joint: Any) -> None:
    check_form(joint)
    if named.probability is None and joint is not None:
        raise SurveyError("joint= needs probability=, the column of each PSU's own probability.")
    if named.probability is not None and named.weight == named.probability:
        raise SurveyError(
            f"{shown(named.weight)} is both the weight and probability=. A weight is 1 over the "
            "probability: name none, and it is worked out."
        )
    for role, name in {"fpc": named.fpc, "certainty": named.certainty}.items():
        if named.probability is not None and name is not None:
            raise SurveyError(
                f"Leave out {role}={shown(name)}. probability= already tells how much of each "
                "stratum was drawn, and a PSU of probability 1 is a certainty."
            )


def needs_labels(joint: Any) -> bool:
    """Whether each PSU must be known again after a filter."""
    return isinstance(joint, pd.DataFrame | PairsOfRows)


def with_rows_as_psus(source: Source, named: DesignColumns) -> tuple[Source, DesignColumns]:
    """Numbers the rows in a new column, because an index does not outlive reset_index()."""
    if not isinstance(source, Columns):
        raise SurveyError("On Dask, joint= needs psu=, a column with the matrix's labels.")
    name = free_name("design_psu", source.frame, 0)
    numbered = source.extended(_row_numbers, [name], drop=[], attrs={})
    return Columns(numbered), replace(named, psu=[name])


def _row_numbers(columns: Columns) -> Any:
    return np.arange(len(columns))[None]


def declared_probabilities(
    source: Source, named: DesignColumns, levels: Levels, joint: Any, *, is_on_index: bool
) -> Probabilities | None:
    """`is_on_index` says that the rows are the PSUs, and a matrix has the index's labels."""
    if named.probability is None:
        return None
    if not needs_labels(joint):
        draw = Draw.FIXED_SIZE if joint is None else Draw.INDEPENDENT
        certain_rows = 0 if named.psu else source.add(named.certain_rows)
        return Probabilities(named.probability, draw, certain_rows)
    require_few_pairs(np.array(levels.strata.counts))
    psus = Psus(
        labels=plain_labels(source.labels(named.psu_key, ids=True)),
        strata_columns=0 if is_on_index else len(named.strata),
        stratum_of=named.strata_of_psus(source),
        probabilities=psu_probabilities(source, named.probability, named.psu_key),
    )
    if isinstance(joint, PairsOfRows):
        assert isinstance(source, Columns)
        psu_of = source.key(named.psu_key, ids=True).codes
        weights = psus.pair_weights(psu_of[joint.first], psu_of[joint.second], joint.probabilities)
    elif is_on_index:
        index = source.frame.index[[label[-1] for label in psus.labels]]
        weights = weights_of_matrix(joint, psus, [plain_label(label) for label in index])
    else:
        weights = weights_of_matrix(joint, psus, psus.labels)
    return Probabilities(named.probability, Draw.JOINT, 0, psus.labels, weights)
