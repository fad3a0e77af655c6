"""How the weights of rows that were not sampled themselves depend on the units that were.

If each sampled unit's design weights were multiplied by 1 + ε, a row's weight would change, to
first order and relative to itself, by

    parts · ε  +  loadings · mixing · (corrections′ · ε).

The first term is the weight that units gave the row. The second is the change in the factors that
earlier weighting steps estimated, which also depends on people who have no row any more.

After the design's two stages, of which the second may be empty, can come one for nonresponse under
an fpc. Its units are the cases that could have failed to respond, and each has an independent ε of
variance 1. The cases of one step count as a sample of their own.
"""

from dataclasses import dataclass

from pandas_survey.design.strata import Strata
from pandas_survey.design.unequal import Unequal
from pandas_survey.frame.keys import Label
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Floats, Ints, Sparse

RESPONSE_STAGE = 2  # its position among the stages


@dataclass(frozen=True, eq=False)
class LinkedStage:
    """The sampled units of one stage. The first three fields are as in `Stage`."""

    sizes: Ints  # (strata,)
    variance_factors: Floats  # (strata,)
    stratum_of: Ints  # (sampled units,)
    stratum_names: list[str]  # (strata,) for messages
    parts: Sparse  # (linked units, sampled units)
    corrections: Sparse  # (sampled units, estimated terms)
    unequal: Unequal | None = None

    @property
    def strata(self) -> Strata:
        name = self.stratum_names.__getitem__
        return Strata(self.sizes, self.variance_factors, name, unequal=self.unequal)


@dataclass(frozen=True)
class Sample:
    """One declared sample. Several samples' units and strata are numbered one after another."""

    sample_id: str  # unchanged by filters and steps; empty in format 1, as is the next
    units_id: str  # equal for two frames only if they number the same units alike
    units: list[int]  # (stages,) how many it has
    strata: list[int]  # (stages,)

    @classmethod
    def of(cls, sample_id: str, units_id: str, stages: list[LinkedStage]) -> "Sample":
        units = [len(stage.stratum_of) for stage in stages]
        return cls(sample_id, units_id, units, [len(stage.sizes) for stage in stages])

    @property
    def is_response(self) -> bool:
        return any(self.units[RESPONSE_STAGE:])


@dataclass(frozen=True, eq=False)
class Links:
    """A linked unit is one row or, if there are no labels, all rows whose weights move alike."""

    key: list[Name]  # the columns that tell a row's linked unit
    labels: list[Label] | None  # None if the key is one column that holds their positions
    stages: list[LinkedStage]
    loadings: Sparse  # (linked units, estimated terms)
    mixing: Sparse  # (estimated terms, estimated terms)
    fixed_steps: list[str]  # the kinds of earlier steps whose factors had to be held fixed
    samples: list[Sample]

    @property
    def has_corrections(self) -> bool:
        return bool(self.mixing.shape[0])

    def relative_changes(self, unit_changes: dict[int, Floats]) -> Floats:
        """The second term for each linked unit, given ε for the units of some stages."""
        changes = sum(self.stages[stage].corrections.T @ e for stage, e in unit_changes.items())
        return self.loadings @ (self.mixing @ changes)
