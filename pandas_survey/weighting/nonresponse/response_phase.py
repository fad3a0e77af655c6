"""Response as a phase of sampling: the part of its variance that an fpc must not take off.

A case's scope is known with the chance q, and a case in scope then responds with the chance p. Each
case of known scope is compared with what else could have become of it:

    status         variance     alternative
    responded      1 − qp       unknown scope with the share u = (1 − q)/(1 − qp), else refused
    refused        u            unknown scope
    out of scope   1 − q        unknown scope

The design's formula counts these variances times 1 − π, so π times them is added. A class's mean
rests on its m respondents, and theirs are multiplied by m/(m − 1).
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
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name
from pandas_survey.kernels.division import divide_or_zero
from pandas_survey.kernels.tally import mix
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.weighting.nonresponse.statuses import Status, Tallies
from pandas_survey.weighting.passes import nth_weight
from pandas_survey.weighting.phases import ByReplicate, SignedMoves, apply_moves

_CERTAIN = 1e-7  # a chance of no answer below this is a fitted propensity's way of saying 0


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
    propensities: Callable[[Columns], Floats] | None  # None for the classes' response rates
    inclusion: Callable[[Columns], Floats]
    identity: str  # seeds the signs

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
            signs = _row_signs(columns, self.weight, self.identity)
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
        respondents = lookup(self.tallies.rows[:, Status.RESPONDED], classes, 0)
        variances = np.select(
            [statuses == status for status in Status],
            [silent * respondents / np.maximum(respondents - 1, 1), unknown_shares, 1 - known, 0.0],
        )
        return _Cases(
            cells,
            np.maximum(variances, 0) * self.inclusion(columns),
            np.where(statuses == Status.RESPONDED, unknown_shares, 1),
        )


def move_factors(
    design: Design,
    weight: Name,
    variances: Callable[[Columns], Floats],
    identity: str,
    columns: Columns,
    factors: Floats,
) -> None:
    """Give the rows' repeat factors, (replicates, rows), the signs that the step gave them."""
    assert design.replicates is not None
    signs, own = _row_signs(columns, weight, identity), variances(columns)
    apply_moves(
        factors, SignedMoves.adding(own, design.replicates, lambda r: factors[r - 1], signs)
    )


def _row_signs(columns: Columns, weight: Name, identity: str) -> ByReplicate:
    """Signs from a hash of each row's label and weight, which sorts, filters and Dask all keep."""
    labels = pd.util.hash_pandas_object(columns.frame.index).to_numpy()
    weights = weights_of(columns, weight).astype(np.float32).view(np.uint32)
    keys = mix(mix(labels + np.uint64(zlib.crc32(identity.encode()))) ^ weights)
    if not columns.frame.index.is_unique:
        keys += pd.Series(keys).groupby(keys).cumcount().to_numpy(np.uint64) * np.uint64(2**32)
    return partial(_signs, keys)


def _signs(keys: Ints, number: int) -> Floats:
    return 2.0 * (mix(mix(keys + np.uint64(number))) >> np.uint64(63)) - 1
