"""Response as a phase of sampling: the part of its variance that an fpc must not take off.

A case's scope is known with the chance q, and a case in scope then responds with the chance p. Each
case of known scope is compared with what else could have become of it:

    status         variance     alternative
    responded      1 − qp       unknown scope with the share u = (1 − q)/(1 − qp), else refused
    refused        u            unknown scope
    out of scope   1 − q        unknown scope

The design's formula counts these variances times 1 − π, so π times them is added. A class's mean
rests on its m respondents, and theirs are multiplied by m/(m − 1). Rows that respond together
share one change, and count once in m.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.weights import weights_of
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup, plain_labels
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.sparse import sum_rows
from pandas_survey.kernels.tally import mix
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.estimated_terms import one_entry_a_row
from pandas_survey.weighting.nonresponse.statuses import Status, Tallies
from pandas_survey.weighting.passes import nth_weight
from pandas_survey.weighting.phases import ByReplicate, SignedMoves, apply_moves
from pandas_survey.weighting.step import Step

_CERTAIN = 1e-7  # a chance of no answer below this is a fitted propensity's way of saying 0


@dataclass(frozen=True)
class Signs:
    """Random signs from a hash of each cluster's label, or of each row's label and weight.

    Sorts, filters and Dask's partitions leave them as they are.
    """

    weight: Name
    cluster: list[Name]
    identity: str  # tells this step from others on the same rows, whose signs must differ

    def __call__(self, columns: Columns) -> ByReplicate:
        seed = np.uint64(zlib.crc32(self.identity.encode()))
        if self.cluster:
            key = columns.key(self.cluster, ids=True)
            labels = pd.Series(list(map(repr, plain_labels(key.labels))), dtype=object)
            hashes = pd.util.hash_pandas_object(labels, index=False).to_numpy()
            return partial(_signs, mix(lookup(hashes, key.codes, 0) + seed))
        hashes = pd.util.hash_pandas_object(columns.frame.index).to_numpy()
        weights = weights_of(columns, self.weight).astype(np.float32).view(np.uint32)
        keys = mix(mix(hashes + seed) ^ weights)
        if not columns.frame.index.is_unique:
            keys += pd.Series(keys).groupby(keys).cumcount().to_numpy(np.uint64) * np.uint64(2**32)
        return partial(_signs, keys)


def _signs(keys: Ints, number: int) -> Floats:
    return 2.0 * (mix(mix(keys + np.uint64(number))) >> np.uint64(63)) - 1


@dataclass(frozen=True)
class _Cases:
    cells: Ints  # (rows,) the class and the status as one number, or −1 with no weight
    variances: Floats  # (rows,)
    unknown_shares: Floats  # (rows,) how much of the alternative is unknown scope

    def of_status(self, status: Status) -> Ints:
        """Each row's cell, had it that status."""
        return np.where(self.cells < 0, -1, self.cells - self.cells % len(Status) + status)


@dataclass(frozen=True, eq=False)
class ResponsePhase:
    weight: Name  # before the step
    cells: Callable[[Columns], Ints]
    tallies: Tallies
    respondents: Ints  # (classes,) m
    propensities: Callable[[Columns], Floats] | None  # None for the classes' response rates
    inclusion: Callable[[Columns], Floats]
    signs: Signs

    def variances(self, columns: Columns) -> Floats:
        return self._cases(columns).variances

    def unknown_shares(self, columns: Columns) -> Floats:
        return self._cases(columns).unknown_shares

    def against_alternative(self, columns: Columns, by_cell: Floats) -> Floats:
        """Each row's value, of those by class and status, less that of its alternative."""
        cases = self._cases(columns)
        own, unknown, refused = (
            lookup(by_cell.ravel(), cells, 0.0)
            for cells in (cases.cells, *map(cases.of_status, (Status.UNKNOWN, Status.REFUSED)))
        )
        return own - refused - cases.unknown_shares * (unknown - refused)

    def _moves(self, columns: Columns, design: Design) -> SignedMoves:
        """The moves of the design's present replicates."""

        def counts(number: int) -> Floats:
            weights = weights_of(columns, self.weight)
            return divide_or_zero(nth_weight(columns, design, number), weights)

        def moves() -> SignedMoves:
            assert design.replicates is not None
            signs = self.signs(columns)
            return SignedMoves.adding(self.variances(columns), design.replicates, counts, signs)

        return columns.once((self, "moves"), moves)

    def with_moves(
        self, design: Design, new_weights: Callable[[Columns], Floats], columns: Columns
    ) -> Floats:
        weights = new_weights(columns)
        for number in columns.weights_wanted(len(weights))[1:]:
            weights[number] *= 1 + self._moves(columns, design).changes(number)
        return weights

    def moved_weight(self, columns: Columns, design: Design, number: int) -> Floats:
        """The weight that each row takes from its alternative in a replicate."""
        changes = self._moves(columns, design).changes(number)
        return nth_weight(columns, design, number) * changes

    def moved_totals(self, columns: Columns, design: Design) -> tuple[Floats, int]:
        """Each replicate's changes by class and status, and 1 if some moves fell short."""
        cases, shape = self._cases(columns), self.tallies.old_weight.shape
        changes = np.zeros((len(design.replicate_columns), *shape))

        def by_cell(values: Floats) -> Floats:
            return np.bincount(cases.cells + 1, values, self.tallies.old_weight.size + 1)[
                1:
            ].reshape(shape)

        for number, change in enumerate(changes, 1):
            moved = self.moved_weight(columns, design, number)
            change += by_cell(moved)
            from_unknown = by_cell(moved * cases.unknown_shares).sum(axis=1)
            change[:, Status.REFUSED] -= change.sum(axis=1) - from_unknown
            change[:, Status.UNKNOWN] -= from_unknown
        return changes, int(self._moves(columns, design).falls_short)

    def _cases(self, columns: Columns) -> _Cases:
        return columns.once(self, partial(self._read, columns))

    def _read(self, columns: Columns) -> _Cases:
        cells = np.where(weights_of(columns, self.weight) != 0, self.cells(columns), -1)
        classes, statuses = np.divmod(cells, len(Status))
        responded, refused, _, unknown = self.tallies.old_weight.T
        known = lookup(
            1 - divide_or_zero(unknown, self.tallies.old_weight.sum(axis=1)), classes, 1.0
        )
        if self.propensities is None:
            propensity = lookup(1 - divide_or_zero(refused, responded + refused), classes, 1.0)
        else:
            propensity = self.propensities(columns)
        silent = np.where(known * propensity < 1 - _CERTAIN, 1 - known * propensity, 0)
        unknown_shares = divide_or_zero(1 - known, silent)
        respondents = lookup(self.respondents, classes, 0)
        variances = np.select(
            [statuses == status for status in Status],
            [silent * respondents / np.maximum(respondents - 1, 1), unknown_shares, 1 - known, 0.0],
        )
        return _Cases(
            cells,
            np.maximum(variances, 0) * self.inclusion(columns),
            np.where(statuses == Status.RESPONDED, unknown_shares, 1),
        )


def responding_units(
    source: Source, cluster: list[Name], cells: Callable[[Columns], Ints], weight: Name, rows: Ints
) -> Ints:
    """How many rows, or clusters, responded in each class. `rows` is (classes, statuses)."""
    if not cluster:
        return rows[:, Status.RESPONDED]
    shape = len(source.labels(cluster, ids=True)), len(rows)
    return (source.add(_respondents_by_cluster, cluster, cells, weight, shape) > 0).sum(axis=0)


def _respondents_by_cluster(
    columns: Columns,
    cluster: list[Name],
    cells: Callable[[Columns], Ints],
    weight: Name,
    shape: tuple[int, int],
) -> Sparse:
    classes, statuses = np.divmod(cells(columns), len(Status))
    responded = 1.0 * ((statuses == Status.RESPONDED) & (weights_of(columns, weight) != 0))
    by_row = one_entry_a_row(classes, responded, shape[1])
    return sum_rows(by_row, columns.key(cluster, ids=True).codes, responded, shape[0])


def variances_from_weights(
    step: Step, inclusion: Callable[[Columns], Floats], columns: Columns
) -> Floats:
    """What the weights alone tell: each respondent's chance of no answer, times π."""
    chances = inclusion(columns)
    return (chances - step.inclusion_after(columns, chances)) * (step.factors(columns) != 0)


def move_factors(
    design: Design,
    signs: Signs,
    variances: Callable[[Columns], Floats],
    columns: Columns,
    factors: Floats,
) -> None:
    """Give the rows' repeat factors, (replicates, rows), the signs that the step gave them."""
    assert design.replicates is not None
    moves = SignedMoves.adding(
        variances(columns), design.replicates, lambda number: factors[number - 1], signs(columns)
    )
    apply_moves(factors, moves)
