"""Counts the strata, PSUs and second-stage units of a sample, and its sampling fractions."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Level
from pandas_survey.design.fractions import Range, sampling_fractions
from pandas_survey.design.probabilities import probabilities_of, psu_probabilities
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, groups_named, locate, lookup, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True)
class Levels:
    strata: Level
    psus: Level | None  # only where second-stage units add to the variance


@dataclass(frozen=True, kw_only=True)
class DesignColumns:
    """The columns that `design()` was given, and what can be counted from their labels."""

    weight: Name | None
    strata: list[Name]
    psu: list[Name]
    ssu: list[Name]
    fpc: Name | None
    ssu_fpc: Name | None
    certainty: Name | None
    probability: Name | None

    @property
    def is_without_replacement(self) -> bool:
        return self.fpc is not None or self.probability is not None

    @property
    def psu_key(self) -> list[Name]:
        return [*self.strata, *self.psu]

    def levels(self, source: Source) -> Levels:
        source.add(self._require_labels)
        strata = plain_labels(source.labels(self.strata, ids=True))
        if not self.psu:
            return Levels(self._stratum_level(source, source.add(self._rows_as_psus)), None)
        psus = plain_labels(source.labels(self.psu_key, ids=True))
        is_certain = self._certain_psus(source)
        stratum_of = self._positions_of_strata(psus, strata)
        level = self._stratum_level(source, np.bincount(stratum_of[~is_certain], None, len(strata)))
        # With no fpc, the first stage holds all the variance of the PSUs that were drawn.
        inside_counts = is_certain | bool(self.ssu and self.is_without_replacement)
        if not inside_counts.any():
            return Levels(level, None)
        if not self.ssu:
            self._require_single_rows(source, is_certain)
            return Levels(
                level, Level(psus, [1] * len(psus), [1.0] * len(psus), is_certain.tolist())
            )
        source.add(self._require_ssu_labels, inside_counts)
        ssus = plain_labels(source.labels([*self.psu_key, *self.ssu], ids=True))
        psu_of = locate((label[: len(self.psu_key)] for label in ssus), psus)
        counts, fractions = np.bincount(psu_of, minlength=len(psus)), [0.0] * len(psus)
        if self.ssu_fpc is not None:
            sizes = source.add(self._ssu_fpc_range, inside_counts)
            fractions = sampling_fractions(
                source, self.ssu_fpc, self.psu_key, sizes, counts * inside_counts
            )
        return Levels(level, Level(psus, counts.tolist(), fractions, is_certain.tolist()))

    def strata_of_psus(self, source: Source) -> Ints:
        psus = plain_labels(source.labels(self.psu_key, ids=True))
        return self._positions_of_strata(psus, plain_labels(source.labels(self.strata, ids=True)))

    def _positions_of_strata(self, psus: list[Label], strata: list[Label]) -> Ints:
        return locate((label[: len(self.strata)] for label in psus), strata)

    def certain_rows(self, columns: Columns) -> int:
        """How many rows of one part were taken with certainty."""
        return int(np.count_nonzero(self._is_certain(columns)))

    def implied_weights(self, columns: Columns, levels: Levels) -> Floats:
        """One over the sampling fractions, and 1 where there is no fpc, as (1, rows)."""
        first = lookup(levels.strata.fractions, columns.key(self.strata, ids=True).codes, 0)
        if self.probability is not None:
            first = self._probabilities(columns)
        weights = 1 / np.where((first == 0) | self._is_certain(columns), 1, first)
        if levels.psus:
            second = lookup(levels.psus.fractions, columns.key(self.psu_key, ids=True).codes, 0)
            weights /= np.where(second == 0, 1, second)
        return weights[None]

    def _stratum_level(self, source: Source, counts: Ints) -> Level:
        labels, fractions = plain_labels(source.labels(self.strata, ids=True)), [0.0] * len(counts)
        if self.fpc is not None:
            fractions = sampling_fractions(
                source, self.fpc, self.strata, source.add(self._fpc_range), counts
            )
        elif self.probability is not None:
            fractions = divide_or_zero(self._probability_totals(source), counts).tolist()
        return Level(labels, counts.tolist(), fractions, [False] * len(labels))

    def _probability_totals(self, source: Source) -> Floats:
        """Σπ in each stratum, over the PSUs that are not certain."""
        if not self.psu:
            return source.add(self._probability_totals_of_rows)
        by_psu = psu_probabilities(source, self.probability, self.psu_key)
        return np.bincount(self.strata_of_psus(source), by_psu * (by_psu < 1))

    def _certain_psus(self, source: Source) -> Mask:
        labels = source.labels(self.psu_key, ids=True)
        if self.probability is not None:
            given = source.add(self._probability_range)
            if (varies := given.varies).any():
                raise SurveyError(
                    f"Column {shown(self.probability)} varies within the PSU "
                    f"{groups_named(labels, varies)}. Give the probability of the PSU itself. The "
                    "chance of a row within its PSU goes into the weight."
                )
            return given.high == 1
        if self.certainty is None:
            return np.zeros(len(labels), dtype=bool)
        has_yes, has_no = source.add(self._certainty_answers) > 0
        if (has_yes & has_no).any():
            raise SurveyError(
                f"Column {shown(self.certainty)} differs within the PSU "
                f"{groups_named(labels, has_yes & has_no)}. Mark whole PSUs as certain."
            )
        return has_yes

    def _require_single_rows(self, source: Source, is_certain: Mask) -> None:
        """Without ssu=, a certainty PSU adds no variance, which is plain only if it is one row.

        Or if its rows have the weight 1 in a design that gives probabilities, or makes its weights
        from an fpc. That says that all its rows were taken.
        """
        several = is_certain & (source.add(self._weighted_rows_by_psu) > 1)
        if self.probability is not None or (self.fpc is not None and self.weight is None):
            several &= source.add(self._rows_for_others_by_psu) > 0
        if several.any():
            labels = source.labels(self.psu_key, ids=True)
            raise SurveyError(
                f"The certainty PSUs {groups_named(labels, several)} hold several rows, and their "
                "variance comes from the units inside them. Name those with ssu= (a row number "
                "will do), and add ssu_fpc= if all were taken."
            )

    # What follows reads one part of the rows.

    def _is_weighted(self, columns: Columns) -> Mask:
        if self.weight is None:
            return np.ones(len(columns), dtype=bool)
        return weights_of(columns, self.weight, signed=False) > 0

    def _probabilities(self, columns: Columns) -> Floats:
        return probabilities_of(columns, self.probability, self._is_weighted(columns))

    def _is_certain(self, columns: Columns) -> Mask:
        if self.probability is not None:
            return self._probabilities(columns) == 1
        if self.certainty is None:
            return np.zeros(len(columns), dtype=bool)
        return columns.flags(self.certainty, self._is_weighted(columns))

    def _in_psus(self, columns: Columns, psus: Mask) -> Mask:
        return lookup(psus, columns.key(self.psu_key, ids=True).codes, False)

    def _require_labels(self, columns: Columns) -> None:
        fix = "Only rows of weight 0 may lack a stratum or PSU. Fill it in."
        columns.require_key(self.psu_key, self._is_weighted(columns), fix, ids=True)

    def _require_ssu_labels(self, columns: Columns, psus: Mask) -> None:
        needed = self._in_psus(columns, psus) & self._is_weighted(columns)
        fix = "Every row of such a PSU needs its second-stage unit."
        columns.require_key(self.ssu, needed, fix, ids=True)

    def _rows_as_psus(self, columns: Columns) -> Ints:
        is_drawn = ~self._is_certain(columns)
        if not self.strata:
            return np.array([np.count_nonzero(is_drawn & self._is_weighted(columns))])
        return _rows_by_group(columns, self.strata, is_drawn)

    def _weighted_rows_by_psu(self, columns: Columns) -> Ints:
        return _rows_by_group(columns, self.psu_key, self._is_weighted(columns))

    def _rows_for_others_by_psu(self, columns: Columns) -> Ints:
        """Each PSU's rows that stand for others, whose weight is neither 0 nor 1."""
        weights = np.ones(len(columns)) if self.weight is None else columns.numbers(self.weight)
        return _rows_by_group(columns, self.psu_key, (weights > 0) & ~np.isclose(weights, 1))

    def _probability_totals_of_rows(self, columns: Columns) -> Floats:
        key, values = columns.key(self.strata, ids=True), self._probabilities(columns)
        is_unit = self._is_weighted(columns) | bool(self.strata)
        counted = values * (is_unit & (values < 1))
        return np.bincount(key.codes + 1, counted, len(key) + 1)[1:].astype(float)

    def _probability_range(self, columns: Columns) -> Range:
        values = self._probabilities(columns)
        return Range.of(values, columns.key(self.psu_key, ids=True), values > 0)

    def _certainty_answers(self, columns: Columns) -> Ints:
        """Each PSU's rows that say yes, and that say no: (2, PSUs)."""
        answers = self._is_certain(columns), columns.answers(self.certainty) == 0
        return np.array([_rows_by_group(columns, self.psu_key, rows) for rows in answers])

    def _fpc_range(self, columns: Columns) -> Range:
        return self._range(columns, self.fpc, self.strata, ~self._is_certain(columns))

    def _ssu_fpc_range(self, columns: Columns, psus: Mask) -> Range:
        return self._range(columns, self.ssu_fpc, self.psu_key, self._in_psus(columns, psus))

    def _range(self, columns: Columns, fpc: Name, groups: list[Name], rows: Mask) -> Range:
        key, sizes = columns.key(groups, ids=True), columns.numbers(fpc)
        used = rows & (key.codes >= 0)
        fix = "Give the number of units in the population, or the sampling fraction."
        columns.refuse(fpc, used & np.isnan(sizes) & self._is_weighted(columns), "is missing", fix)
        columns.refuse(fpc, used & (sizes < 0), "is negative", fix)
        return Range.of(sizes, key, used)


def _rows_by_group(columns: Columns, names: list[Name], rows: Mask) -> Ints:
    key = columns.key(names, ids=True)
    return np.bincount(key.codes[(key.codes >= 0) & rows], minlength=len(key))
