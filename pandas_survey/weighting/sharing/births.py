"""Links births to their mothers, whose weight they take under the original-sample scheme."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.errors import shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import Label, locate, lookup, plain_labels
from pandas_survey.kernels.types import Ints, Mask
from pandas_survey.weighting.sharing.rule import SharingRule


@dataclass(frozen=True)
class Mothers:
    labels: list[Label]  # of the mothers who are named
    codes: Ints  # (rows,) positions in `labels`; −1 where no mother is named
    rows: Ints  # (rows,) the mother's row; −1 where none is named, or she has no row here

    def births_without_row(self, covered: Mask) -> Mask:
        """People whom no sample could select, and whose mother is named but has no row here."""
        return ~covered & (self.codes >= 0) & (self.rows < 0)


def mothers_of(columns: Columns, rule: SharingRule) -> Mothers:
    return columns.once(("mothers", rule.person, rule.mother), lambda: _mothers(columns, rule))


def _mothers(columns: Columns, rule: SharingRule) -> Mothers:
    person, every_row = rule.person, np.arange(len(columns), dtype=np.int32)
    columns.require_key([person], None, "Every row needs its own identifier.", ids=True)
    people, mothers = columns.key([person], ids=True), columns.key([rule.mother], ids=True)
    row_of = np.zeros(len(people), dtype=np.int32)
    row_of[people.codes] = every_row
    fix = "Give each one row."
    if rule.top_ups:
        fix = "Give each one row in a sample, and each sample identifiers of its own."
    columns.refuse(person, row_of[people.codes] != every_row, "repeats a person", fix)
    labels = plain_labels(mothers.labels)
    as_person = lookup(locate(labels, plain_labels(people.labels)), mothers.codes)
    return Mothers(labels, mothers.codes, lookup(row_of, as_person))


def mothers_line(columns: Columns, rule: SharingRule, covered: Mask) -> Ints:
    """Each row's own number; for a birth, that of the first covered mother up its line.

    A line ends early at a birth whose mother has no row, and that birth brings no weight.
    """
    every_row = np.arange(len(columns), dtype=np.int32)
    if rule.mother is None:
        return every_row
    mothers = mothers_of(columns, rule)
    if rule.absent_mothers is not None:
        has_row = np.array([label not in rule.absent_mothers for label in mothers.labels], bool)
        columns.refuse(
            rule.mother,
            mothers.births_without_row(covered) & lookup(has_row, mothers.codes, False),
            f"names someone in {shown(rule.person)} who lives in another household",
            "On Dask a mother must be in her child's household. Call compute() first.",
        )
    is_linked = ~covered & (mothers.rows >= 0)
    line = np.where(is_linked, mothers.rows, every_row)
    for _ in range(len(columns).bit_length()):
        line = line[line]
    columns.refuse(rule.mother, is_linked[line], "makes someone their own ancestor", "Correct it.")
    return line
