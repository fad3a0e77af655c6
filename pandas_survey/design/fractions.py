"""Turns an fpc column into each group's sampling fraction."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.keys import Key, groups_named
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Mask


@dataclass(frozen=True)
class Range:
    """Lowest and highest values by group. Adding two gives the range of both."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, values: Floats, key: Key, rows: Mask) -> "Range":
        """That of the marked rows, and NaN for a group with none."""
        used = rows & (key.codes >= 0)
        low, high = np.full((2, len(key)), np.nan)
        np.fmin.at(low, key.codes[used], values[used])
        np.fmax.at(high, key.codes[used], values[used])
        return cls(low, high)

    @property
    def varies(self) -> Mask:
        return self.high > self.low * (1 + 1e-9)

    def __add__(self, other: "Range") -> "Range":
        return Range(np.fmin(self.low, other.low), np.fmax(self.high, other.high))


def sampling_fractions(
    source: Source, fpc: Name, groups: list[Name], given: Range, drawn: Ints
) -> list[float]:
    """Each group's sampling fraction, from an fpc that holds either counts or fractions."""
    labels = source.labels(groups, ids=True)
    if (varies := given.varies).any():
        raise SurveyError(
            f"The fpc {shown(fpc)} varies within {groups_named(labels, varies)}. It must be one "
            "number there. With unequal probabilities, give probability= in its place."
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
