"""What passes have found out about a Dask frame, kept with it to spare later verbs those passes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import dask

from pandas_survey.distributed.part import KnownLabels
from pandas_survey.frame.names import Name

_ATTRIBUTE = "_survey_facts"


@dataclass
class Facts:
    token: str  # of the frame's graph, which `frame[name] = ...` replaces
    n_rows: int | None = None
    labels: KnownLabels = field(default_factory=dict)

    @classmethod
    def of(cls, frame: Any) -> "Facts":
        token, known = dask.base.tokenize(frame), vars(frame).get(_ATTRIBUTE)
        if known is None or known.token != token:
            known = vars(frame)[_ATTRIBUTE] = cls(token)
        return known

    def pass_on(self, frame: Any, changed: Sequence[Name]) -> None:
        """Tell a frame with the same rows all that does not rest on the `changed` columns."""
        heir, stale = Facts.of(frame), set(changed)
        heir.n_rows = self.n_rows
        heir.labels = {key: table for key, table in self.labels.items() if stale.isdisjoint(key[0])}
