"""Rao and Wu's bootstrap: n − 1 draws with replacement in each stratum, rescaled for the fpc."""

from dataclasses import dataclass

import numpy as np

from pandas_survey.design.generators.plan import Plan, Units
from pandas_survey.errors import check_count, check_seed
from pandas_survey.kernels.types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class RaoWu(Plan):
    streams: list[np.random.SeedSequence]  # (replicates,) so that threads may draw in any order
    first_unit: Ints  # (draws,) of the stratum that each draw is from
    choices: Ints  # (draws,) that stratum's size
    stretch: Floats  # (units,) n/(n − 1)
    root_fpc: Floats  # (units,)

    def factors(self, replicate: int) -> Floats:
        uniform = np.random.default_rng(self.streams[replicate]).random(len(self.choices))
        drawn = self.first_unit + (uniform * self.choices).astype(int)
        times_drawn = np.bincount(drawn, minlength=len(self.stretch))
        return 1 + self.root_fpc * (self.stretch * times_drawn - 1)


def bootstrap(units: Units, *, n_replicates: int, seed: int | None) -> Plan:
    check_count("n_replicates", n_replicates, 2)
    check_seed(seed)
    units.reserve(n_replicates)
    sizes, stratum_of_draw = units.strata.sizes, units.stratum[units.rank > 0]
    return RaoWu(
        method="bootstrap",
        scale=1 / n_replicates,
        rscales=np.ones(n_replicates),
        dof=units.dof,
        streams=np.random.SeedSequence(seed).spawn(n_replicates),
        first_unit=units.starts[stratum_of_draw],
        choices=sizes[stratum_of_draw],
        stretch=(sizes / np.maximum(sizes - 1, 1))[units.stratum],
        root_fpc=units.root_fpc,
    )
