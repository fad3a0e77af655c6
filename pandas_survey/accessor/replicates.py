"""The verbs that generate replicate weights."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas as pd

    from pandas_survey.design.generators.jackknife import JackknifeKind


class ReplicateVerbs(Verbs):
    def brr(
        self, *, fay: float = 0.0, n_replicates: int | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Add balanced half-sample replicates, and redo earlier weighting steps on them.

        It varies only PSUs, and warns if the design has a second stage too.
        A design with `probability` is refused.

        Parameters
        ----------
        fay : float, default 0
            The part of its weight that a half keeps when it is the one left out. With 0.5, small
            domains stay in every replicate.
        n_replicates : int, optional
            The order of a Hadamard matrix. The default is the smallest above the number of strata;
            below that, the balance is partial.
        seed : int, default 0
            Sets how a stratum of more than two PSUs is split into two halves.

        Returns
        -------
        pandas.DataFrame
            The frame with the replicate weights as new columns, which estimates then use.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nhanes = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> nhanes.survey.brr(fay=0.5).survey.replicate_weights.shape
        (8591, 16)
        """
        return self._generate("brr", fay=fay, n_replicates=n_replicates, seed=seed)

    def jackknife(
        self,
        *,
        kind: JackknifeKind | None = None,
        n_replicates: int | None = None,
        per_stratum: int | Mapping[Any, int] | pd.Series | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Add jackknife replicates, and redo earlier weighting steps on them.

        It varies only PSUs, and warns if the design has a second stage too.
        With `probability`, the kinds "jk2" and "group" are refused, and with a matrix of joint
        probabilities all are.

        Parameters
        ----------
        kind : {"jk1", "jkn", "jk2", "sample", "group"}, optional
            By default "jkn" with strata and "jk1" without, which drop each PSU in turn. "jk2" makes
            one replicate per stratum from two halves. "sample" drops only some PSUs of each
            stratum. "group" drops groups of PSUs that are dealt across the strata.
        n_replicates : int, optional
            The number of groups, with ``kind="group"``.
        per_stratum : int, dict or pandas.Series, optional
            The number of PSUs dropped in each stratum, with ``kind="sample"``: one number, or one
            for each stratum's label. A stratum with fewer PSUs drops them all.
        seed : int, default 0
            Sets which PSUs are paired, sampled or grouped.

        Returns
        -------
        pandas.DataFrame
            The frame with the replicate weights as new columns, which estimates then use.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nhanes = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> nhanes.survey.jackknife().survey.mean("HI_CHOL")[["estimate", "se"]].round(4)
           estimate      se
        0    0.1121  0.0054
        """
        return self._generate(
            "jackknife", kind=kind, n_replicates=n_replicates, per_stratum=per_stratum, seed=seed
        )

    def bootstrap(self, n_replicates: int, *, seed: int | None = None) -> pd.DataFrame:
        """Add bootstrap replicates, and redo earlier weighting steps on them.

        Each replicate draws n − 1 of a stratum's n PSUs with replacement, as Rao and Wu do. Where a
        second stage adds to the variance, its units are resampled too. A design with `probability`
        gets the generalised bootstrap, which moves every weight up or down at random.

        Parameters
        ----------
        n_replicates : int
            How many to make. Several hundred give stable standard errors.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        pandas.DataFrame
            The frame with the replicate weights as new columns, which estimates then use.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nhanes = datasets.nhanes().survey.design("WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU")
        >>> nhanes.survey.bootstrap(200, seed=1).survey.replicate_weights.shape
        (8591, 200)
        """
        return self._generate("bootstrap", n_replicates=n_replicates, seed=seed)

    def sdr(self, n_replicates: int = 80) -> pd.DataFrame:
        """Add successive-difference replicates, and redo earlier weighting steps on them.

        They suit systematic samples. The order of selection is taken to be that of the PSU labels
        in each stratum, or of the rows if there is no `psu`. A second stage is left out, with a
        warning, and a design with `joint` is refused.

        Parameters
        ----------
        n_replicates : int, default 80
            The order of a Hadamard matrix.

        Returns
        -------
        pandas.DataFrame
            The frame with the replicate weights as new columns, which estimates then use.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools().survey.design("pw", strata="stype")
        >>> schools.survey.sdr(40).survey.replicate_weights.shape
        (200, 40)
        """
        return self._generate("sdr", n_replicates=n_replicates)

    @property
    def replicate_weights(self) -> pd.DataFrame:
        """The current replicate weights, a column each.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("cluster").survey.design("pw", psu="dnum", fpc="fpc")
        >>> list(schools.survey.jackknife().survey.replicate_weights)[:3]
        ['pw_1', 'pw_2', 'pw_3']
        """
        from pandas_survey.design.weights import replicate_frame

        return replicate_frame(self._source.frame)

    def _generate(self, name: str, **options: Any) -> pd.DataFrame:
        from pandas_survey.design.description import Generator
        from pandas_survey.weighting.generating import with_replicates

        return with_replicates(self._source, Generator(name, options))
