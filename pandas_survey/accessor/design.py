"""The verbs that declare and describe a design."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pandas_survey.accessor.phases import PhaseVerbs
from pandas_survey.accessor.replicates import ReplicateVerbs

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd

    from pandas_survey.design.description import Center, LonelyPsu, ReplicateMethod
    from pandas_survey.estimation.describe import DesignSummary
    from pandas_survey.frame.names import Name, Names


class DesignVerbs(PhaseVerbs, ReplicateVerbs):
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
        probability: Name | None = None,
        joint: pd.DataFrame | Literal["independent"] | None = None,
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
        """Declare how the sample was drawn. Every estimate starts from this.

        The design travels with the frame, so filtering rows afterwards is domain estimation.

        Parameters
        ----------
        weight : column name, optional
            The sampling weight. Without it the column ``design_weight`` is added: one over the
            sampling fractions or probabilities if there are any, else 1.
        strata : column name or list, optional
            The strata. Several columns make a composite key.
        psu : column name or list, optional
            The primary sampling units, whose labels are nested in strata. Without it each row is
            one. A list is one composite key, not stages: for R's ``ids=~a + b``, write
            ``psu="a", ssu="b"``. Rows of weight 0 may lack a stratum and a PSU.
        fpc : column name, optional
            The number of PSUs in the stratum's population, or the sampling fraction if all values
            are at most 1. The second stage's goes in `ssu_fpc`.
        ssu : column name or list, optional
            The second-stage units inside each PSU.
        ssu_fpc : column name, optional
            As `fpc`, for the second-stage units of each PSU.
        certainty : column name, optional
            Yes for PSUs taken with certainty. Each becomes a stratum whose PSUs are its `ssu`.
        probability : column name, optional
            Each PSU's probability of being drawn, for sampling without replacement with unequal
            probabilities. It takes the place of `fpc` and `certainty`: a PSU with 1 is a certainty.
        joint : pandas.DataFrame or "independent", optional
            The probabilities that two PSUs are both drawn, with the labels of `psu` on both axes,
            or without `psu` those of the frame's index. The strata may hold 2,000,000 pairs.
            "independent" is Poisson sampling. The default is Brewer's approximation.
        lonely_psu : {"error", "certainty", "adjust", "average"}, default "error"
            What a stratum with one PSU adds to the variance: nothing ("certainty"), its distance
            from the mean PSU ("adjust"), or the mean of the other strata ("average").
        replicates : str or list, optional
            The replicate weights that came with the file: their columns, or a regular expression
            that matches their whole names.
        method : {"brr", "jk1", "jk2", "jkn", "bootstrap", "sdr", "other"}, optional
            How the replicates were made. It sets `scale` in V = scale · Σ rscales (θ_r − θ)².
        fay : float, default 0
            Fay's coefficient, with ``method="brr"``.
        scale : float, optional
            The producer's own multiplier, in place of the method's.
        rscales : float or list of float, optional
            A further multiplier for each replicate. ``method="jkn"`` needs it.
        center : {"estimate", "replicates"}, default "estimate"
            Whether θ is the full-sample estimate or the mean of the replicates' estimates.
        dof : float, optional
            Degrees of freedom to use in place of the design's own.
        like : pandas.DataFrame, optional
            A frame whose design to restore, as after a merge. With `weight`, a frame whose strata
            and PSUs these rows share: for another weight, a subsample or a file of events.

        Returns
        -------
        pandas.DataFrame
            The same rows, with the design in ``attrs``.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nhanes = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> nhanes.survey.mean("HI_CHOL")[["variable", "estimate", "se", "dof"]].round(4)
          variable  estimate      se  dof
        0  HI_CHOL    0.1121  0.0054   16
        """
        from pandas_survey.design.declare import declare
        from pandas_survey.design.stage_lists import refuse_fpc_by_stage, warn_of_psu_by_stage

        source = self._source
        refuse_fpc_by_stage(fpc, source.frame)
        declared = declare(
            source,
            weight,
            strata=strata,
            psu=psu,
            fpc=fpc,
            ssu=ssu,
            ssu_fpc=ssu_fpc,
            certainty=certainty,
            probability=probability,
            joint=joint,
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
        if ssu is None:
            warn_of_psu_by_stage(source, strata=strata, psu=psu)
        return declared

    def describe(self) -> DesignSummary:
        """The design in a few lines: strata, PSUs, dof, the weights' spread and the steps.

        Returns
        -------
        DesignSummary
            It prints as text or HTML, and holds the same as `facts` and `reports`.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nhanes = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> nhanes.survey.describe().facts[["strata", "PSUs", "dof"]].tolist()
        [15, 31, 16]
        """
        from pandas_survey.estimation.describe import describe

        return describe(self._source)

    @property
    def weights(self) -> pd.Series:
        """The current weight: the design's, or that of the last weighting step.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")
        >>> round(schools.survey.weights.sum().item())
        6194
        """
        from pandas_survey.design.weights import weight_series

        return weight_series(self._columns)
