"""What is known of a sample apart from its rows. `storage` keeps it in the frame's attrs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from pandas_survey.design.links import Links
from pandas_survey.design.tally import Tally
from pandas_survey.design.unequal import Draw
from pandas_survey.frame.keys import Label
from pandas_survey.frame.names import Name
from pandas_survey.kernels.types import Sparse

LonelyPsu = Literal["error", "certainty", "adjust", "average"]
ReplicateMethod = Literal["brr", "jk1", "jk2", "jkn", "bootstrap", "sdr", "other"]
Center = Literal["estimate", "replicates"]

FILTERED_OUT = "filtered out before"  # a key of `Design.waves`, if the earlier frame was not whole
SECOND_PHASE, NONRESPONSE = "subsample", "nonresponse"  # the kinds of their steps


@dataclass(frozen=True)
class Level:
    """The declared groups at one level (strata, or PSUs), and what was drawn inside each."""

    labels: list[Label]
    counts: list[int]  # units drawn; a stratum's count leaves out its certainty PSUs
    fractions: list[float]  # sampling fractions, 0 without an fpc
    certain: list[bool]  # always False for strata


@dataclass(frozen=True, eq=False)
class Probabilities:
    """The PSUs' unequal inclusion probabilities. The strata's `fractions` are their means."""

    column: Name
    draw: Draw
    certain_rows: int  # of probability 1, in a design whose rows are the PSUs
    labels: list[Label] | None = None  # of the PSUs, with joint probabilities, as is the next
    pair_weights: Sparse | None = None  # (PSUs, PSUs) π_i π_j/π_ij − 1, with each pair once


@dataclass(frozen=True)
class Roster:
    """What the declared rows were, in a few kilobytes. `design.roster` makes it."""

    tally: Tally  # of (unit, design weight), where the unit is the stratum and PSU
    sizes_hash: int  # of the units' numbers of rows, whatever their labels
    totals_hash: float  # the units' total weights, each times a pseudo-random number, added up
    fpc: list[Name]  # the columns from which the sampling fractions were taken
    fpc_total: float


@dataclass(frozen=True)
class Seal:
    """Ties a weight to its replicates, as they were when they were declared or made."""

    tally: Tally  # of (first and last replicate, weight)
    rows: int
    weight_moments: list[float]  # the sum and the sum of squares
    replicate_moments: list[float]


@dataclass(frozen=True)
class ReplicateSet:
    """Consecutive replicates that vary one sample, and leave any others as they are."""

    lineage: str
    count: int
    dof: float


@dataclass(frozen=True)
class Generator:
    """The call that made a design's replicates."""

    name: str  # the verb
    options: dict[str, Any]


@dataclass(frozen=True)
class Replicates:
    """Variance is scale · Σ rscales_r (θ_r − θ)²."""

    columns: list[Name]
    method: str
    fay: float
    scale: float
    rscales: list[float]
    dof: float
    generated: bool  # from the strata and PSUs, and not supplied
    owned: bool  # the library wrote these columns, so the next step may drop them
    seal: Seal | None = None  # None in format 1, as is the next
    lineage: str | None = None  # equal in frames whose replicates vary the same units alike
    sets: list[ReplicateSet] = field(default_factory=list)  # only if there are several
    varies_second_stage: bool = False
    # Trimming needs the replicates as they were before any step. These tell them, where known.
    generator: Generator | None = None
    supplied: list[Name] = field(default_factory=list)  # the declared weight, then its replicates
    were_adjusted: bool = False  # whether they come from a frame whose steps estimated factors


@dataclass(frozen=True)
class StepRecord:
    """What a design keeps of a weighting step. `weighting.chain` turns it back into the step."""

    kind: str
    before: Name  # the weight it started from
    after: Name  # the weight it made
    rows: int
    columns: dict[str, list[Name]]  # the columns it read, by role
    options: dict[str, Any]  # plain JSON values
    report: dict[str, float] = field(default_factory=dict)

    def column(self, role: str) -> Name | None:
        return next(iter(self.named(role)), None)

    def named(self, role: str) -> list[Name]:
        return self.columns.get(role, [])


@dataclass(frozen=True)
class Design:
    """A sample's strata, units, replicates and weighting steps, as `design()` recorded them."""

    base_weight: Name
    rows: int
    weighted_rows: int  # with `weight_total`, tells an aggregated frame from a filtered one
    weight_total: float
    strata: list[Name]
    psu: list[Name]
    ssu: list[Name]
    certainty: list[Name]
    has_fpc: bool
    stratum_level: Level
    psu_level: Level | None  # only where second-stage units add to the variance
    lonely_psu: LonelyPsu = "error"
    center: Center = "estimate"
    dof: float | None = None  # the user's own
    replicates: Replicates | None = None
    steps: list[StepRecord] = field(default_factory=list)
    links: Links | None = None
    declared: bool = True  # False if only a weight is known, which allows no standard errors
    roster: Roster | None = None  # None in format 1, and where the replicates' seal tells all
    has_unique_index: bool = False  # whether the declared rows are known to have had one
    identifier: list[Name] = field(default_factory=list)  # a column that told those rows apart
    waves: list[dict[str, int]] = field(default_factory=list)  # what each follow() counted
    stacked_by: str | None = None  # the column of waves, each of which stands for a population
    has_every_unit: bool = True  # False if the counts of units are another frame's
    weightless_dof: int | None = None  # what units of weight 0 add to the count; None in format 1
    probabilities: Probabilities | None = None

    @property
    def weight(self) -> Name:
        """The current weight."""
        return self.steps[-1].after if self.steps else self.base_weight

    @property
    def hides_units(self) -> bool:
        """Whether supplied replicates are all that is known of the strata and PSUs."""
        supplied = self.replicates is not None and not self.replicates.generated
        return supplied and not (self.strata or self.psu or self.links)

    @property
    def psu_key(self) -> list[Name]:
        """The columns that identify a PSU, whose labels are nested in the strata."""
        return [*self.strata, *self.psu]

    @property
    def has_second_phase(self) -> bool:
        return any(step.kind == SECOND_PHASE for step in self.steps)

    @property
    def has_certain_rows(self) -> bool:
        """Whether single rows may have been taken with certainty, and so form no unit."""
        by_probability = self.probabilities is not None and self.probabilities.certain_rows > 0
        return not self.psu and (bool(self.certainty) or by_probability)

    @property
    def owned_columns(self) -> list[Name]:
        """The replicate columns that the library wrote, and that the next step replaces."""
        return self.replicates.columns if self.replicates and self.replicates.owned else []

    @property
    def weight_columns(self) -> list[Name]:
        """The current weight, then its replicates."""
        return [self.weight, *self.replicate_columns]

    @property
    def replicate_columns(self) -> list[Name]:
        return self.replicates.columns if self.replicates else []
