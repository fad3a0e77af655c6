"""The domains that `by` and `where` mark out."""

import numpy as np

from pandas_survey.design.checks import checked_design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import lookup
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.source import Source
from pandas_survey.frame.where import Where, columns_named
from pandas_survey.kernels.types import Floats, Ints

RESULT_COLUMNS = ("estimate", "se", "ci_low", "ci_high", "cv", "dof", "n", "deff")
_RESERVED = ("variable", "category", "q", *RESULT_COLUMNS)


def refuse_reserved(names: list[Name]) -> None:
    if clash := [name for name in names if name in _RESERVED]:
        raise SurveyError(
            f"The column {listed(clash)} cannot label domains, because results have a column of "
            "that name. Rename it first."
        )


class Domains:
    """The observed domains, in sorted order, on a frame that was checked against its design."""

    def __init__(self, source: Source, by: Names | None, where: Where) -> None:
        self.design = checked_design(source)
        self.by = as_names(by, source.frame)
        refuse_reserved(self.by)
        self.source, self.has_where = source.restricted(where), where is not None
        self.columns_in_where = columns_named(where, source.frame) if isinstance(where, str) else []
        self.labels = self.source.labels(self.by)
        self._position: Ints | None = None
        self._token = object()
        if where is not None:
            observed = self.source.add(self._rows_by_group) > 0
            self.labels = self.labels[observed].reset_index(drop=True)
            self._position = np.where(observed, np.cumsum(observed) - 1, -1).astype(np.int32)
        if not len(self.labels):
            cause = "meets where= and " * (where is not None)
            if self.by:
                raise SurveyError(f"No row {cause}has a value of {listed(self.by)}. Check them.")
            raise SurveyError("No row meets where=, so the domain is empty. Check the condition.")

    def __len__(self) -> int:
        return len(self.labels)

    def codes(self, columns: Columns) -> Ints:
        """Each row's domain, or −1."""
        codes, position, inside = columns.key(self.by).codes, self._position, columns.domain
        if position is None or inside is None:
            return codes
        return columns.once(self._token, lambda: lookup(position, np.where(inside, codes, -1)))

    def weights(self, columns: Columns) -> Floats:
        return current_weights(columns, self.design)

    def _rows_by_group(self, columns: Columns) -> Ints:
        key = columns.key(self.by)
        return np.bincount(key.codes[columns.domain] + 1, minlength=len(key) + 1)[1:]
