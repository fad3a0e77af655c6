"""The trimming step."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from pandas_survey.design.description import Design, StepRecord
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name
from pandas_survey.frame.source import Source
from pandas_survey.kernels.types import Floats, Ints, Sparse
from pandas_survey.weighting.estimated_terms import EstimatedTerms, HeldFixed, one_entry_a_row
from pandas_survey.weighting.step import Reweighting, Step
from pandas_survey.weighting.trimming.passes import TrimmingPasses


@dataclass(frozen=True, kw_only=True)
class Trimming(Step):
    """w′ = clip(c · w, lower, upper), with c such that each group keeps its total.

    A replicate counts a row f times, where f = d_r/d for the design weight d. The limits are on the
    weight of one count, so w′_r = f · clip(c_r · w_r/f, lower, upper), with c_r chosen for that
    replicate's total. A row at a limit thus ignores what earlier steps estimated.
    """

    kind = "trim"
    default_name = "trimmed_weight"

    lower: float | None
    upper: float | None
    by: list[Name]

    @classmethod
    def from_record(cls, record: StepRecord) -> Self:
        return cls(
            before=record.before,
            after=record.after,
            rows=record.rows,
            report=record.report,
            lower=record.options.get("lower"),
            upper=record.options.get("upper"),
            by=record.named("by"),
        )

    def roles(self) -> dict[str, list[Name]]:
        return {"by": self.by}

    def options(self) -> dict[str, Any]:
        limits = {"lower": self.lower, "upper": self.upper}
        return {side: limit for side, limit in limits.items() if limit is not None}

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.lower or 0), float(self.upper or np.inf)

    def solve(self, source: Source, design: Design) -> Reweighting:
        labels, repeats = source.labels(self.by), None
        # A limit that no row reaches plays no part, in the replicates as in the linearisation.
        if self._follows_estimates(design) and any(self.report.values()):
            # Only this case needs the generators, and every estimate loads this module.
            from pandas_survey.weighting.trimming.repeat_factors import RepeatFactors

            try:
                repeats = RepeatFactors.of(source, design, self.earlier)
                source = repeats.source
            except HeldFixed as cause:
                warn(
                    f"In the replicates, the limits of trim() move with earlier factors, because "
                    f"{cause}. Standard errors are then too small if many rows are trimmed. "
                    "Generate the replicates after trim(), on all the rows, or use "
                    "variance='taylor'. With supplied replicates, trim first and then calibrate "
                    "with bounds=."
                )
        passes = TrimmingPasses(design, self._codes, self.limits, repeats)
        rule = passes.rule(source, labels)
        return Reweighting(source, functools.partial(passes.new_weights, rule))

    def _follows_estimates(self, design: Design) -> bool:
        if design.replicates is None:
            return False
        links, in_own_steps = design.links, any(not step.moves_weight for step in self.earlier)
        in_links = links is not None and (links.has_corrections or bool(links.fixed_steps))
        return in_own_steps or in_links or design.replicates.were_adjusted

    def estimated_terms(self, source: Source) -> EstimatedTerms | None:
        """A group's c changes by Σ(1 − w′/w)·dw over the weight of its rows inside the limits."""
        if not any(self.report.values()):
            return None  # no row reached a limit
        self.require_inputs(source)
        if self.rows != len(source):
            raise HeldFixed("the frame was filtered after that step")
        source.labels(self.by)  # so that all parts code the groups alike
        old, new, inside_limits, times_factor, times_square = source.add(self._group_totals)
        has_one_factor = np.allclose(times_factor**2, inside_limits * times_square, 1e-6, 0)
        if not (has_one_factor and np.allclose(old, new, rtol=1e-6, atol=0)):
            raise HeldFixed("a weight or a group was changed since")
        gram = sparse.diags_array(inside_limits, format="csr")
        return EstimatedTerms(
            self._loadings, self._variables, gram, self._is_free, self._variables_for_estimates
        )

    def _is_free(self, columns: Columns) -> Floats:
        lower, upper = self.limits
        new = weights_of(columns, self.after)
        return 1.0 * ((new > lower * (1 + 1e-7)) & (new < upper * (1 - 1e-7)))

    def _weight_inside_limits(self, columns: Columns) -> Floats:
        return weights_of(columns, self.before) * self._is_free(columns)

    def _loadings(self, columns: Columns) -> Sparse:
        key = columns.key(self.by)
        return one_entry_a_row(key.codes, self._weight_inside_limits(columns), len(key))

    def _variables(self, columns: Columns) -> Sparse:
        key = columns.key(self.by)
        return one_entry_a_row(key.codes, 1 - self.factors(columns), len(key))

    def _variables_for_estimates(self, columns: Columns) -> Sparse:
        key, kept = columns.key(self.by), self.factors(columns) * self._is_free(columns)
        return one_entry_a_row(key.codes, 1 - kept, len(key))

    def _group_totals(self, columns: Columns) -> Floats:
        """Of the old weight and the new, and of the old inside the limits times 1, f and f²."""
        key, factors = columns.key(self.by), self.factors(columns)
        weights = [weights_of(columns, name) for name in (self.before, self.after)]
        weights += [self._weight_inside_limits(columns) * factors**power for power in range(3)]
        return np.array([np.bincount(key.codes + 1, w, len(key) + 1)[1:] for w in weights], float)

    def _codes(self, columns: Columns) -> Ints:
        weights, key = weights_of(columns, self.before), columns.key(self.by)
        columns.refuse(self.before, weights < 0, "is negative", "Calibrate with bounds= instead.")
        columns.require_key(self.by, weights > 0, "Every weighted row needs its group.")
        return np.where(weights > 0, key.codes, -1).astype(np.int32)
