"""Counts the strata, PSUs and second-stage units of a sample, and its sampling fractions."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.description import Level
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import groups_named, locate, lookup, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True)
class Levels:
    strata: Level
    psus: Level | None  # only where second-stage units add to the variance


@dataclass(frozen=True)
class _Range:
    """Lowest and highest values by group. Adding two gives the range of both."""

    low: Floats
    high: Floats

    def __add__(self, other: "_Range") -> "_Range":
        return _Range(np.fmin(self.low, other.low), np.fmax(self.high, other.high))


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
        stratum_of = locate((label[: len(self.strata)] for label in psus), strata)
        level = self._stratum_level(source, np.bincount(stratum_of[~is_certain], None, len(strata)))
        # With no fpc, the first stage holds all the variance of the PSUs that were drawn.
        inside_counts = is_certain | bool(self.ssu and self.fpc is not None)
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
            fractions = _fractions(
                source, self.ssu_fpc, self.psu_key, sizes, counts * inside_counts
            )
        return Levels(level, Level(psus, counts.tolist(), fractions, is_certain.tolist()))

    def implied_weights(self, columns: Columns, levels: Levels) -> Floats:
        """One over the sampling fractions, and 1 where there is no fpc, as (1, rows)."""
        first = lookup(levels.strata.fractions, columns.key(self.strata, ids=True).codes, 0)
        weights = 1 / np.where((first == 0) | self._is_certain(columns), 1, first)
        if levels.psus:
            second = lookup(levels.psus.fractions, columns.key(self.psu_key, ids=True).codes, 0)
            weights /= np.where(second == 0, 1, second)
        return weights[None]

    def _stratum_level(self, source: Source, counts: Ints) -> Level:
        labels, fractions = plain_labels(source.labels(self.strata, ids=True)), [0.0] * len(counts)
        if self.fpc is not None:
            fractions = _fractions(
                source, self.fpc, self.strata, source.add(self._fpc_range), counts
            )
        return Level(labels, counts.tolist(), fractions, [False] * len(labels))

    def _certain_psus(self, source: Source) -> Mask:
        labels = source.labels(self.psu_key, ids=True)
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
        """Without ssu=, a certainty PSU adds no variance, which is plain only if it is one row."""
        if (several := is_certain & (source.add(self._weighted_rows_by_psu) > 1)).any():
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

    def _is_certain(self, columns: Columns) -> Mask:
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

    def _certainty_answers(self, columns: Columns) -> Ints:
        """Each PSU's rows that say yes, and that say no: (2, PSUs)."""
        answers = self._is_certain(columns), columns.answers(self.certainty) == 0
        return np.array([_rows_by_group(columns, self.psu_key, rows) for rows in answers])

    def _fpc_range(self, columns: Columns) -> _Range:
        return self._range(columns, self.fpc, self.strata, ~self._is_certain(columns))

    def _ssu_fpc_range(self, columns: Columns, psus: Mask) -> _Range:
        return self._range(columns, self.ssu_fpc, self.psu_key, self._in_psus(columns, psus))

    def _range(self, columns: Columns, fpc: Name, groups: list[Name], rows: Mask) -> _Range:
        key, sizes = columns.key(groups, ids=True), columns.numbers(fpc)
        used = rows & (key.codes >= 0)
        fix = "Give the number of units in the population, or the sampling fraction."
        columns.refuse(fpc, used & np.isnan(sizes) & self._is_weighted(columns), "is missing", fix)
        columns.refuse(fpc, used & (sizes < 0), "is negative", fix)
        low, high = np.full((2, len(key)), np.nan)
        np.fmin.at(low, key.codes[used], sizes[used])
        np.fmax.at(high, key.codes[used], sizes[used])
        return _Range(low, high)


def _rows_by_group(columns: Columns, names: list[Name], rows: Mask) -> Ints:
    key = columns.key(names, ids=True)
    return np.bincount(key.codes[(key.codes >= 0) & rows], minlength=len(key))


def _fractions(
    source: Source, fpc: Name, groups: list[Name], given: _Range, drawn: Ints
) -> list[float]:
    """Each group's sampling fraction, from an fpc that holds either counts or fractions."""
    labels = source.labels(groups, ids=True)
    if (varies := given.high > given.low * (1 + 1e-9)).any():
        raise SurveyError(
            f"The fpc {shown(fpc)} varies within {groups_named(labels, varies)}. It must be one "
            "number there. With unequal probabilities, leave the fpc out."
        )
    sizes = np.nan_to_num(given.high)
    if sizes.max() <= 1:
        return sizes.tolist()
    if (too_small := (given.high < drawn) & (drawn > 0)).any():
        raise SurveyError(
            f"The fpc {shown(fpc)} is below the number of units sampled in "
            f"{groups_named(labels, too_small)}. Give population counts everywhere, or sampling "
            "fractions everywhere."
        )
    return (drawn / np.where(sizes > 0, sizes, np.inf)).tolist()
