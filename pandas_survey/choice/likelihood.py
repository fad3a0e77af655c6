"""The conditional likelihood of cases held as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from pandas_survey.kernels.choice import less_first_rows, several_choices, single_choices
from pandas_survey.kernels.threads import in_threads
from pandas_survey.kernels.types import Floats, Ints, Mask

_PIECES = 16  # at most; set by the data, so that sums do not depend on the number of threads


@dataclass(frozen=True)
class Cases:
    """Rows lie case by case."""

    starts: Ints  # (cases + 1,)
    x: Floats  # (rows, p), less each case's first row
    z: Floats  # (cases, q), less a typical case if there are constants
    others: Ints  # (rows,) the alternative's place among those with an α; −1 if it has none
    chosen: Mask  # (rows,)
    offset: Floats  # (rows,), or empty
    picks: Ints  # (cases,) how many rows were chosen
    uncentring: Floats  # (P, P): turns coefficients of these columns into those of the given ones

    def among(self, rows: Mask) -> "Cases":
        """The same cases with only these rows. A case may be left with none."""
        starts = np.append(0, np.cumsum(rows))[self.starts]
        picks = np.diff(np.append(0, np.cumsum(self.chosen[rows]))[starts])
        x = self.x[rows]
        less_first_rows(starts, x)
        return replace(
            self,
            starts=starts,
            x=x,
            others=self.others[rows],
            chosen=self.chosen[rows],
            offset=self.offset[rows] if len(self.offset) else self.offset,
            picks=picks,
        )

    def terms(
        self, params: Floats, weights: Floats, scores: Floats | None = None
    ) -> tuple[float, Floats, Floats]:
        """The log-likelihood, score and information. `scores` gets those of the cases."""
        width, rows = len(params), (self.x, self.others, self.chosen, self.offset)
        work = len(self.x) * float(self.picks.mean()) * (width + 10)
        pieces = int(np.clip(work // 500_000, 1, min(_PIECES, 1 + 10**7 // width**2)))
        edges = np.linspace(0, len(weights), pieces + 1).astype(int)

        def run(piece: int) -> tuple[float, Floats, Floats]:
            span = slice(edges[piece], edges[piece + 1])
            value, score, information = 0.0, np.zeros(width), np.zeros((width, width))
            outputs = score, information, np.zeros((0, width)) if scores is None else scores[span]
            starts, single = self.starts[span.start : span.stop + 1], self.picks[span] == 1
            for function, its in ((single_choices, single), (several_choices, ~single)):
                if its.any():
                    value += function(
                        starts, rows, self.z[span], weights[span] * its, params, *outputs
                    )
            return value, score, information

        found = zip(*in_threads(run, range(pieces)), strict=True)
        value, score, information = (np.sum(part, axis=0) for part in found)
        return float(value), score, np.triu(information) + np.triu(information, 1).T
