"""The checks of `weight_share()` that need all parts of a source at once."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.stage import Stage
from pandas_survey.design.stages import stages_of
from pandas_survey.errors import SurveyError, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, lookup, plain_labels
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.sharing.births import mothers_of
from pandas_survey.weighting.sharing.rule import SharingRule
from pandas_survey.weighting.sharing.samples import sample_numbers
from pandas_survey.weighting.sharing.shares import samples_of, starting_weights


def require_own_strata(source: Source, design: Design, rule: SharingRule) -> None:
    """Refuse a variance stratum that gives weight to more than one of the samples."""
    stage = stages_of(source, design)[0]
    is_drawn = source.add(_weights_by_stratum_and_sample, stage, rule) > 0
    if (is_mixed := is_drawn.sum(axis=1) > 1).any():
        names = ["the panel", *(f"the sample {shown(sample.drawn)}" for sample in rule.top_ups)]
        first, second = np.flatnonzero(is_drawn[is_mixed.argmax()])[:2]
        strata = stage.named(is_drawn[:, first] & is_drawn[:, second])
        raise SurveyError(
            f"Both {names[first]} and {names[second]} have weights from the same stratum "
            f"({strata}). They were drawn apart, so give each its own strata in design()."
        )


def _weights_by_stratum_and_sample(columns: Columns, stage: Stage, rule: SharingRule) -> Ints:
    """How many design weights each stratum gives to each sample's people, (strata, samples)."""
    placed, weights = stage.place(columns), starting_weights(columns, rule)
    rows = slice(None) if placed.rows is None else placed.rows
    strata = placed.units if stage.stratum_of is None else lookup(stage.stratum_of, placed.units)
    n_samples = 1 + len(rule.top_ups)
    cells = n_samples * strata + sample_numbers(columns, rule, weights)[rows]
    counts = (strata >= 0) & (placed.weights != 0) & (weights[rows] != 0)
    return np.bincount(cells[counts], minlength=n_samples * len(stage.sizes)).reshape(-1, n_samples)


@dataclass(frozen=True)
class _MotherSearch:
    n_found: int  # rows whose mother has a row in the same part
    not_found: Counter[Label]  # the other mothers of births

    def __add__(self, other: Self) -> Self:
        return type(self)(self.n_found + other.n_found, self.not_found + other.not_found)


def absent_mothers(source: Source, rule: SharingRule) -> frozenset[Label]:
    """The mothers of births who have no row in any part. Refuses what looks like a miscoding."""
    search = source.grouped(rule.household).add(_search_for_mothers, rule)
    if not search.not_found:
        return frozenset()
    sought = sorted(search.not_found, key=repr)
    has_row, has_lookalike = source.add(_rows_of, rule, sought) > 0
    problem = f"Column {shown(rule.mother)} names nobody in {shown(rule.person)}"
    if (is_miscoded := has_lookalike & ~has_row).any():
        raise SurveyError(
            f"{problem} with {listed(_picked(sought, is_miscoded))}, which would match but for the "
            "dtype. Read both columns with one dtype, such as 'Int64' or 'string'."
        )
    if len(sought) > 1 and not search.n_found and not has_row.any():
        raise SurveyError(
            f"{problem}: none of {listed(sought)} has a row. Code both columns alike. If these "
            "mothers are all absent, leave them missing and the children get no weight."
        )
    return frozenset(_picked(sought, ~has_row))


def _picked(labels: list[Label], which: Mask) -> list[Label]:
    return [labels[position] for position in np.flatnonzero(which)]


def _search_for_mothers(columns: Columns, rule: SharingRule) -> _MotherSearch:
    mothers = mothers_of(columns, rule)
    codes = mothers.codes[mothers.births_without_row(samples_of(columns, rule).covered)]
    not_found = Counter(mothers.labels[code] for code in codes)
    return _MotherSearch(int(np.count_nonzero(mothers.rows >= 0)), not_found)


def _rows_of(columns: Columns, rule: SharingRule, sought: list[Label]) -> Ints:
    """Whether each is a person here, and whether it would be in another dtype, (2, sought)."""
    people = plain_labels(columns.key([rule.person], ids=True).labels)
    dtype = columns.series(rule.mother).dtype
    is_rounded = dtype.kind == "f"  # long identifiers lose digits in a column of floats
    precision = getattr(dtype, "numpy_dtype", dtype) if is_rounded else float
    people_numbers, numbers = _as_numbers(people, precision), _as_numbers(sought, precision)
    is_text_person, is_text = _is_text(people), _is_text(sought)
    has_lookalike = np.where(
        is_text,
        np.isin(numbers, people_numbers[~is_text_person]),
        np.isin(numbers, people_numbers[is_text_person | is_rounded]),
    )
    known = set(people)
    return np.array([[label in known for label in sought], has_lookalike], dtype=np.int64)


def _as_numbers(labels: list[Label], precision: Any) -> Floats:
    """NaN, which matches nothing, for text that spells no number."""
    values = pd.Series([label[0] for label in labels], dtype=object)
    return pd.to_numeric(values, errors="coerce").to_numpy(dtype=precision)


def _is_text(labels: list[Label]) -> Mask:
    return np.array([isinstance(label[0], str) for label in labels], dtype=bool)
