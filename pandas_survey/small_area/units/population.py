"""Reads `population=`, and checks that it speaks of the sample's areas and covariates."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, collected_warnings, listed, shown, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, locate, plain_labels, varies_within
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.terms import is_lookup, names_in, term_label
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.small_area.units.sample import Sample


@contextmanager
def _in_population() -> Iterator[None]:
    """Say which of the two frames a refusal is about."""
    try:
        yield
    except SurveyError as error:
        raise SurveyError(f"In population=: {error}") from None


class Population:
    """A census, or a row for each area. Its sorted `labels` are the areas of the results."""

    def __init__(self, frame: pd.DataFrame, area: Sequence[Name], sample: Sample) -> None:
        self.encoder, self._sample = sample.encoder, sample
        self.encoder.require_row_by_row()
        if hasattr(type(frame), "map_partitions"):
            raise SurveyError(
                "population= must be a pandas frame, not a Dask one. Select the area and the "
                "covariates, and call compute()."
            )
        with _in_population():
            self._columns = Columns(frame)
            if not len(frame):
                raise SurveyError("The frame has no rows. Check the filters before this step.")
            self._columns.require_key(area, None, "Every row needs its area.")
            key = self._columns.key(area)
            self._require_same_coding()
        self.areas, self.labels = key.codes, key.labels
        places = locate(plain_labels(sample.labels), plain_labels(self.labels))
        if (places < 0).any():
            raise SurveyError(
                f"The sample has {groups_named(sample.labels, places < 0)}, which population= "
                f"lacks: it has {groups_named(self.labels, slice(None))}. Label the areas alike in "
                "both frames, or leave these rows out of the sample."
            )
        self.sample_areas: Ints = places[sample.areas]
        self._sampled = np.bincount(self.sample_areas, minlength=len(self.labels))

    def covariates(self, rows: slice) -> ModelMatrix:
        """The model matrix of some rows, centred as the sample's is."""
        columns = Columns(self._columns.frame.iloc[rows])
        with _in_population(), collected_warnings():
            fix = "Every row needs its covariates: fill them in, or leave the row out."
            self.encoder.formula_side.require_complete(columns, None, fix)
            x = self.encoder.coded(columns, np.ones(len(columns), dtype=bool))
            if x.has_nan:
                raise SurveyError(
                    f"Some rows need the terms {listed(self.encoder.omitted)}, which are collinear "
                    "with others, or 0, in the sample. Merge categories, or drop these terms."
                )
        return x.centred(self._sample.centre)

    def check_is_census(self) -> None:
        if len(self.areas) == len(self.labels):
            raise SurveyError(
                "population= has one row for each area, but without size= it is taken as a census "
                "of units. Name the column of the areas' sizes with size=."
            )
        if (short := np.bincount(self.areas) < self._sampled).any():
            areas = groups_named(self.labels, short)
            warn(
                f"The census has fewer rows than the sample for {areas}. Estimates are of the "
                "census's rows, so check that it is complete."
            )

    def sizes(self, name: Name) -> Floats:
        """The number of units in each area, from a frame with a row for each."""
        if len(self.areas) > len(self.labels):
            areas = groups_named(self.labels, np.bincount(self.areas) > 1)
            raise SurveyError(
                f"population= has several rows for {areas}. With size= it needs one row for each "
                "area. For a census, leave size= out."
            )
        with _in_population():
            sizes = self._columns.numbers(name)[np.argsort(self.areas)]
        if (short := ~(sizes >= np.maximum(self._sampled, 1))).any():
            raise SurveyError(
                f"Column {shown(name)} of population= is missing, below 1 or below the sample's "
                f"size for {groups_named(self.labels, short)}. Give each area's number of units."
            )
        return sizes

    def means(self, sample_columns: Columns) -> Floats:
        """The (areas, p) means of the model matrix, from a frame of the covariates' means."""
        terms, sample, varying = self.encoder.formula_side, self._sample, set()
        for variable, name in terms.variables.items():
            is_factor = variable in self.encoder.levels
            values = sample_columns.key([name]).codes if is_factor else sample_columns.numbers(name)
            if varies_within(values[sample.rows], sample.areas, len(sample.labels)).any():
                varying.add(variable)
        for term in terms.formula:
            factors = [factor for factor in term.factors if varying & set(names_in([factor]))]
            is_linear = all(
                is_lookup(one) and one.expr not in self.encoder.levels for one in factors
            )
            if len(factors) > 1 or not is_linear:
                raise SurveyError(
                    f"An area's mean of the term {term_label(term)!r} does not follow from its "
                    "covariates' means. Make the term a numeric column (0 or 1 for each category), "
                    "with its mean in population=. Or give a census, and leave size= out."
                )
        return self.covariates(slice(None)).toarray()[np.argsort(self.areas)]

    def _require_same_coding(self) -> None:
        terms = self.encoder.formula_side
        for variable, name in terms.variables.items():
            if variable in self.encoder.levels:
                sampled = plain_labels(self.encoder.levels[variable])
                present = plain_labels(Columns(self._columns.frame).key([name]).labels)
                if differing := sorted(set(sampled) ^ set(present), key=str):
                    raise SurveyError(
                        f"Column {shown(name)} has other categories than in the sample's rows: "
                        f"{listed(differing)} occur in only one of the two. Code it alike in "
                        "both, and merge any category that was not sampled with another."
                    )
            elif terms.is_categorical(variable, self._columns.series(name)):
                raise SurveyError(
                    f"Column {shown(name)} holds text or categories, but numbers in the sample. "
                    "Code it alike in both frames."
                )
