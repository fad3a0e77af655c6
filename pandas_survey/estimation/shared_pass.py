"""Lets the variables of one call share their passes over the replicate weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pandas_survey.design.weights import refuse_missing_replicates
from pandas_survey.estimation.block_changes import Variable, changes_of_all
from pandas_survey.estimation.domains import Domains
from pandas_survey.estimation.reductions import RowReader, deviations_of
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats

_MOST_STORED = 64  # variables in one pass that are columns of the frame
_REPLICATES_PER_COMPUTED = 6  # other variables take memory, which must stay well below the weights'
_CHANGES_AT_ONCE = 2_000_000  # estimates · replicates
Finish = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class _Member:
    read: RowReader
    centre: Floats
    finish: Finish


class SharedPass:
    """Variables join it as their statistics are made. Asking for one's deviations finds its
    neighbours' too, which are kept until they are asked for.
    """

    def __init__(self, domains: Domains, *, are_stored: bool = False) -> None:
        self._domains = domains
        computed = len(domains.design.replicate_columns) // _REPLICATES_PER_COMPUTED
        self._most = _MOST_STORED if are_stored else min(max(computed, 3), _MOST_STORED)
        self._members: list[_Member] = []
        self._ready: dict[int, Floats] = {}

    def join(self, read: RowReader, centre: Floats, finish: Finish) -> Callable[[], Floats]:
        """What gives `deviations_of` these arguments.

        `read` gives values in the rows' own domains, or else cells inside them with no values.
        """
        self._members.append(_Member(read, centre, finish))
        return partial(self._deviations, len(self._members) - 1)

    def _deviations(self, member: int) -> Floats:
        if member not in self._ready:
            group = next(group for group in self._groups() if member in group)
            self._ready.update(zip(group, self._of_group(group), strict=True))
        return self._ready.pop(member)

    def _groups(self) -> list[range]:
        """The members that go together, as many as the memory for a pass allows."""
        room = _CHANGES_AT_ONCE // len(self._domains.design.replicate_columns)
        groups, first, size = [], 0, 0
        for at, member in enumerate(self._members):
            size += len(member.centre)
            if at > first and (size > room or at - first == self._most):
                groups.append(range(first, at))
                first, size = at, len(member.centre)
        return [*groups, range(first, len(self._members))]

    def _of_group(self, group: range) -> list[Floats]:
        domains, members = self._domains, self._members[group.start : group.stop]
        if len(members) == 1:
            return [deviations_of(domains, members[0].read, members[0].centre, members[0].finish)]
        readers, centres = [each.read for each in members], [each.centre for each in members]
        changes = domains.source.add(_changes_in_part, domains, readers, centres)
        checksums = np.array([each.sum(axis=(0, 1)) for each in changes])
        refuse_missing_replicates(domains.source, domains.design, checksums)
        return [member.finish(*each) for member, each in zip(members, changes, strict=True)]


def _changes_in_part(
    columns: Columns, domains: Domains, readers: list[RowReader], centres: list[Floats]
) -> list[Floats]:
    pairs = zip(readers, centres, strict=True)
    variables = [Variable(read(columns), centre) for read, centre in pairs]
    names, weights = domains.design.replicate_columns, domains.weights(columns)
    return changes_of_all(columns, names, weights, domains.codes(columns), variables)
