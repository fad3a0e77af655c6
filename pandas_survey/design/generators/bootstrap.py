"""The bootstrap. In expectation it gives a total the design's Taylor variance, at both stages."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.generators.plan import Plan
from pandas_survey.design.generators.random_changes import (
    RandomChanges,
    RandomSigns,
    RaoWu,
    random_signs,
)
from pandas_survey.design.generators.units import SecondStage, Units
from pandas_survey.design.lonely_strata import average_inflation
from pandas_survey.errors import check_count, check_seed
from pandas_survey.frame.keys import lookup
from pandas_survey.kernels.types import Floats, Ints

_LEAST_FACTOR = 0.05  # of a generalised bootstrap


@dataclass(frozen=True)
class _WithinPsus:
    """Resamples each PSU's own units, as Rao, Wu, Yue and Beaumont do.

    The changes multiply the PSU's factor a, which keeps weights positive. They are divided by the
    root of E[a²], so that the product has the second stage's variance and no more.
    """

    resampling: RaoWu
    psu_of: Ints  # (units,)
    damping: Floats  # (units,)
    lonely_moves: Floats  # (units,) 0 but for lonely units under the rule "adjust"

    @classmethod
    def of(cls, stage: SecondStage, mean_squares: Floats, scale: float) -> "_WithinPsus":
        """`scale` is what the first stage multiplies every squared change by."""
        units, rule = stage.units, stage.lonely_rule
        scale /= average_inflation(units.strata, rule)
        lonely_factors = units.strata.variance_factors * units.strata.lonely * (rule == "adjust")
        return cls(
            resampling=RaoWu(units),
            psu_of=stage.psu_of,
            damping=1 / np.sqrt(scale * lookup(mean_squares, stage.psu_of, 1.0)),
            lonely_moves=np.sqrt(lonely_factors)[units.stratum],
        )

    def changes(self, rng: np.random.Generator, psu_factors: Floats) -> Floats:
        multipliers = self.damping * lookup(psu_factors, self.psu_of, 1.0)
        changes = multipliers * self.resampling.changes(rng)
        if self.lonely_moves.any():  # each is compared with the mean of all units
            moves = multipliers * self.lonely_moves * random_signs(rng, len(changes))
            changes += moves - moves.mean()
        return changes


@dataclass(frozen=True, kw_only=True)
class Bootstrap(Plan):
    streams: list[np.random.SeedSequence]  # (replicates,) so that threads may draw in any order
    first_stage: RandomChanges
    shrinkage: float  # what its changes are divided by, which `scale` makes up for
    second_streams: list[np.random.SeedSequence]
    second_stage: _WithinPsus | None

    def factors(self, replicate: int) -> Floats:
        rng = np.random.default_rng(self.streams[replicate])
        return 1 + self.first_stage.changes(rng) / self.shrinkage

    def second_stage_changes(self, replicate: int, factors: Floats) -> Floats | None:
        if self.second_stage is None:
            return None
        rng = np.random.default_rng(self.second_streams[replicate])
        return self.second_stage.changes(rng, factors)


def bootstrap(units: Units, *, n_replicates: int, seed: int | None) -> Plan:
    check_count("n_replicates", n_replicates, 2)
    check_seed(seed)
    second, dof = units.second_stage, units.dof
    if second and second.units.strata.varies.any() and not units.strata.varies.any():
        dof = dof or second.units.dof
    elif not units.has_later_phase:
        units.require_variation()
    units.reserve(n_replicates)
    root = np.random.SeedSequence(seed)
    streams = root.spawn(n_replicates)
    first: RandomChanges = RandomSigns(units) if units.strata.unequal else RaoWu(units)
    shrinkage, within_psus = 1.0, None
    if units.strata.unequal:
        deepest = -min(
            first.changes(np.random.default_rng(stream)).min(initial=0) for stream in streams
        )
        shrinkage = max(float(deepest) / (1 - _LEAST_FACTOR), 1.0)
    if second:
        scale = shrinkage**2 * average_inflation(units.strata, second.lonely_rule)
        within_psus = _WithinPsus.of(second, 1 + first.variances / shrinkage**2, scale)
    return Bootstrap(
        method="bootstrap",
        scale=shrinkage**2 / n_replicates,
        rscales=np.ones(n_replicates),
        dof=dof,
        varies_second_stage=second is not None,
        streams=streams,
        first_stage=first,
        shrinkage=shrinkage,
        second_streams=root.spawn(n_replicates) if second else [],
        second_stage=within_psus,
    )
