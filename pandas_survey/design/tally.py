"""A hash sample of rows with their counts, by which a design recognises its rows."""

from __future__ import annotations

import base64
import zlib
from dataclasses import dataclass

import numpy as np

from pandas_survey.kernels.tally import CAPACITY, MARK_ONLY, mix
from pandas_survey.kernels.types import Floats, Ints, Mask

NO_LIMIT = 2**64 - 1


@dataclass(frozen=True, eq=False)
class Tally:
    """How often each sampled key occurs. `kernels.tally` says what a key is."""

    keys: Ints  # (keys,) uint64, sorted
    counts: Ints  # (keys,)
    limit: int  # a key is sampled if the hash of its deciding bits is below this
    deciding_bits: int

    @classmethod
    def of(cls, keys: Ints, counts: Ints, limit: int, deciding_bits: int) -> Tally:
        """From keys in any order, which may repeat or have the count 0."""
        sampled = (counts > 0) & (mix(keys & np.uint64(deciding_bits)) < np.uint64(limit))
        distinct, position = np.unique(keys[sampled], return_inverse=True)
        totals = np.bincount(position, counts[sampled], len(distinct)).astype(np.int64)
        return cls(distinct, totals, int(limit), deciding_bits)

    def __add__(self, other: Tally) -> Tally:
        keys, counts = np.append(self.keys, other.keys), np.append(self.counts, other.counts)
        both = Tally.of(keys, counts, min(self.limit, other.limit), self.deciding_bits)
        while len(both.keys) > CAPACITY:
            both = Tally.of(both.keys, both.counts, both.limit // 2, self.deciding_bits)
        return both

    @property
    def weights(self) -> Floats:
        """Each key's weight."""
        return self.keys.astype(np.uint32).view(np.float32).astype(np.float64)

    @property
    def marks(self) -> Ints:
        return self.keys & np.uint64(MARK_ONLY)

    def by_mark(self) -> Tally:
        """The counts whatever the weight, for a tally that the mark alone decides."""
        return Tally.of(self.marks, self.counts, self.limit, self.deciding_bits)

    def against(self, declared: Tally) -> Comparison:
        """This tally, made under `declared`'s limit, beside the declared counts."""
        position = np.searchsorted(declared.keys, self.keys)
        is_known = np.isin(self.keys, declared.keys, assume_unique=True)
        allowed = np.append(declared.counts, 0)[position]
        return Comparison(unknown=~is_known, repeated=is_known & (self.counts > allowed))

    def packed(self) -> str:
        """The keys and counts as text."""
        table = np.append(self.keys, self.counts.astype(np.uint64)).astype("<u8")
        return base64.b64encode(zlib.compress(table.tobytes(), 1)).decode()

    @classmethod
    def unpacked(cls, text: str, limit: int, deciding_bits: int) -> Tally:
        table = np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype="<u8")
        keys, counts = table.reshape(2, -1)
        return cls(keys.astype(np.uint64), counts.astype(np.int64), limit, deciding_bits)


@dataclass(frozen=True)
class Comparison:
    """Which keys of the rows at hand were never declared, and which are declared less often."""

    unknown: Mask
    repeated: Mask

    @property
    def is_subset(self) -> bool:
        return not (self.unknown.any() or self.repeated.any())
