"""What each sampling unit holds of some estimates' scores, information and working variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Linearised, Scores
from pandas_survey.design.stages import stages_of
from pandas_survey.design.unit_totals import UnitTable, UnitTotals
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import collected_warnings
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import locate, plain_labels
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import scale_rows, sum_rows
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.variance.working_model import strata_by_size
from pandas_survey.weighting.chain import linearised, traced


@dataclass(frozen=True)
class RowInformation:
    """A model's expected information in each row: Σ r·r′ over some roots r, with no weight."""

    used: Callable[[Columns], Mask]  # the rows of a part that the model uses
    # Each gives (rows, coefficients) for a slice of those rows.
    roots: Sequence[Callable[[Columns, slice], ModelMatrix]]
    table: Sparse  # the `table` of those model matrices


def row_sets(linear: Linearised, sizes: Floats | None) -> Linearised:
    """The weight of each estimate's rows, over its `sizes` where they are known."""
    count, sets = len(linear.rows_of), int(max(linear.owner.max(), linear.rows_of.max())) + 1
    slopes = np.ones(count) if sizes is None else divide_or_zero(1.0, sizes)
    combine = sparse.csr_array((slopes, (linear.rows_of, np.arange(count))), shape=(sets, count))
    return Linearised(partial(_members, linear, sets), combine, np.arange(sets), linear.rows_of)


class FirstStageUnits:
    """The first stage's units, with their totals of the estimates' linearised variables."""

    def __init__(self, source: Source, design: Design, linear: Linearised) -> None:
        with collected_warnings():  # the Taylor variance has given them
            chain = linearised(source, design, linear)
        stage = stages_of(chain.source, design)[0]
        totals = UnitTotals(chain.source, stage, chain.linear.scores, corrected=True)
        self.table, self.combine = totals.reduce(_itself), chain.linear.combine
        self.groups = strata_by_size(stage, self.table)
        self.count = max(len(self.table.strata), int(stage.sizes.sum()))
        self._source, self._design, self._linear = source, design, linear
        self._all_units = chain.source
        self._stage = stages_of(traced(source, design, linear)[0], design)[0]

    def totals_of(self, scores: Scores) -> Sparse:
        """Each unit's Σ w · scores, under the final weights."""
        source, linear = traced(self._source, self._design, replace(self._linear, scores=scores))
        totals = UnitTotals(source, self._stage, linear.scores).reduce(_itself).totals
        count = len(self.table.strata)
        if totals.shape[0] == count:
            return totals
        return sum_rows(totals, self._positions(), np.ones(totals.shape[0]), count)

    def _positions(self) -> Ints:
        """Of the units at hand. A second phase also knows those that a filter has dropped."""
        design, positions, start = self._design, [], 0
        keys = [design.psu_key, [*design.psu_key, *design.ssu]]
        for key in keys if design.psu_level else keys[:1]:
            at_hand, known = (
                plain_labels(each.labels(key, ids=True)) for each in (self._source, self._all_units)
            )
            positions.append(start + locate(at_hand, known))
            start += len(known)
        return np.concatenate(positions)

    def squared_weights(self, scores: Scores) -> Sparse:
        """Each unit's Σ w² · |scores|."""
        return self.totals_of(partial(_sizes_times_weights, self._design, scores))

    def grams(self, information: RowInformation, width: int, power: int) -> Floats:
        """Each unit's information under a power of the weights, (units, width, width)."""
        grams = np.zeros((len(self.table.strata), width, width))
        for root in information.roots:
            for column, axis in enumerate(np.eye(width)):
                scores = partial(_products, self._design, information.used, root, axis, power)
                grams[:, column] += (self.totals_of(scores) @ information.table).toarray()
        return grams


def _itself(table: UnitTable) -> UnitTable:
    return table


def _members(linear: Linearised, sets: int, columns: Columns) -> Sparse:
    """(rows, sets), with a 1 where a row is in a set."""
    scores = linear.scores(columns)
    rows = np.repeat(np.arange(scores.shape[0]), np.diff(scores.indptr))
    owners = linear.owner[scores.indices]
    places = rows[owners >= 0], owners[owners >= 0]
    members = sparse.csr_array((np.ones(len(places[0])), places), shape=(scores.shape[0], sets))
    members.sum_duplicates()  # which the constructor of scipy 1.13.0 leaves out
    members.data[:] = 1
    return members


def _sizes_times_weights(design: Design, scores: Scores, columns: Columns) -> Sparse:
    return scale_rows(abs(scores(columns)), current_weights(columns, design))


def _products(
    design: Design,
    used_rows: Callable[[Columns], Mask],
    root: Callable[[Columns, slice], ModelMatrix],
    axis: Floats,
    power: int,
    columns: Columns,
) -> Sparse:
    """One row of r·r′ for each row of the data, times all but one power of its weight."""
    x, used = root(columns, slice(None)), used_rows(columns)
    return x.scores((x @ axis) * current_weights(columns, design)[used] ** (power - 1), used)
