"""The verbs that declare a design and generate replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd

    from pandas_survey.design.description import Center, LonelyPsu, ReplicateMethod
    from pandas_survey.design.generators import JackknifeKind
    from pandas_survey.estimation.describe import DesignSummary
    from pandas_survey.frame.names import Name, Names


class DesignVerbs(Verbs):
    def design(
        self,
        weight: Name | None = None,
        *,
        strata: Names | None = None,
        psu: Names | None = None,
        fpc: Name | None = None,
        ssu: Names | None = None,
        ssu_fpc: Name | None = None,
        certainty: Name | None = None,
        lonely_psu: LonelyPsu = "error",
        replicates: str | Sequence[Name] | None = None,
        method: ReplicateMethod | None = None,
        fay: float = 0.0,
        scale: float | None = None,
        rscales: float | Sequence[float] | None = None,
        center: Center = "estimate",
        dof: float | None = None,
        like: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Declare how the sample was drawn. Filtering rows afterwards is domain estimation.

        weight: the sampling weight. Without it the column `design_weight` is added: one over the
            sampling fractions if there is an fpc, else 1.
        strata, psu, ssu: a column, or a list for a composite key. PSU labels are nested in strata.
            With no `psu`, each row is one. Rows of weight 0 may lack them.
        fpc, ssu_fpc: population counts of units, or sampling fractions if all are at most 1.
        certainty: a yes/no column. A certainty PSU becomes a stratum whose PSUs are its `ssu`s.
        lonely_psu: what a stratum with one PSU adds: "certainty" nothing, "adjust" its distance
            from the mean of all PSUs, "average" the mean of the other strata.
        replicates: a list of weight columns, or a regex that matches their whole names.
        method, fay, scale, rscales: set the variance scale · Σ rscales_r (θ_r − θ)².
        center: "replicates" takes their mean for θ.
        dof: degrees of freedom to use in place of the design's own.
        like: a frame whose design to restore, as after a merge. With `weight`, a frame whose
            strata and PSUs these rows share: another weight, a subsample or a file of events.
        """
        from pandas_survey.design.declare import declare

        return declare(
            self._source,
            weight,
            strata=strata,
            psu=psu,
            fpc=fpc,
            ssu=ssu,
            ssu_fpc=ssu_fpc,
            certainty=certainty,
            lonely_psu=lonely_psu,
            replicates=replicates,
            method=method,
            fay=fay,
            scale=scale,
            rscales=rscales,
            center=center,
            dof=dof,
            like=like,
        )

    def brr(
        self, *, fay: float = 0.0, n_replicates: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Add balanced half-sample replicates, and redo earlier weighting steps on them.

        fay: each half keeps this part of its weight when it is the one left out.
        n_replicates: a Hadamard order. Below the number of strata, the balance is partial.
        seed: sets how a stratum's PSUs are grouped into two variance PSUs.
        """
        from pandas_survey.design.generators import brr

        return self._generate(brr, fay, n_replicates, seed)

    def jackknife(
        self,
        *,
        kind: JackknifeKind | None = None,
        n_replicates: int | None = None,
        per_stratum: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Add jackknife replicates, and redo earlier weighting steps on them.

        kind: by default "jkn" with strata and "jk1" without, which drop each PSU in turn. "jk2"
            makes one replicate per stratum from two variance PSUs. "sample" drops only
            `per_stratum` PSUs of each stratum. "group" drops each of `n_replicates` groups.
        seed: sets which PSUs are paired, sampled or grouped.
        """
        from pandas_survey.design.generators import jackknife

        return self._generate(jackknife, kind, n_replicates, per_stratum, seed)

    def bootstrap(self, n_replicates: int, *, seed: int | None = None) -> pd.DataFrame:
        """Add Rao–Wu bootstrap replicates, and redo earlier weighting steps on them."""
        from pandas_survey.design.generators import bootstrap

        return self._generate(bootstrap, n_replicates, seed)

    def sdr(self, n_replicates: int = 80) -> pd.DataFrame:
        """Add successive-difference replicates, and redo earlier weighting steps on them.

        For systematic samples. The order of selection is that of the PSU labels in each stratum,
        or of the rows if there is no `psu`.
        """
        from pandas_survey.design.generators import sdr

        return self._generate(sdr, n_replicates)

    def describe(self) -> DesignSummary:
        """The design in a few lines: strata, PSUs, dof, the weights' spread and the steps."""
        from pandas_survey.estimation.describe import describe

        return describe(self._columns)

    @property
    def weights(self) -> pd.Series:
        """The current weight."""
        from pandas_survey.design.weights import weight_series

        return weight_series(self._columns)

    @property
    def replicate_weights(self) -> pd.DataFrame:
        """The current replicate weights, a column each."""
        from pandas_survey.design.weights import replicate_frame

        return replicate_frame(self._source.frame)

    def _generate(self, generator: Any, *options: Any) -> pd.DataFrame:
        from pandas_survey.weighting.generating import with_replicates

        return with_replicates(self._source, lambda units: generator(units, *options))
