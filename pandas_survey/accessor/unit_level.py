"""The verb that fits a small-area model to the sampled units."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    import pandas as pd

    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.small_area.options import IntervalMethod
    from pandas_survey.small_area.units.options import UnitMseMethod, UnitTransform
    from pandas_survey.small_area.units.result import NestedErrorFit


class UnitLevelVerbs(Verbs):
    """Small-area models of units."""

    def nested_error(
        self,
        formula: str,
        *,
        area: Names,
        population: pd.DataFrame,
        size: Name | None = None,
        transform: UnitTransform | None = None,
        shift: float = 0,
        power: float | None = None,
        weighted: bool = False,
        where: Where = None,
        mse: UnitMseMethod | None = None,
        ci: IntervalMethod = "normal",
        n_replicates: int = 200,
        seed: int | None = None,
        conf_level: float = 0.95,
    ) -> NestedErrorFit:
        """Fit Battese, Harter and Fuller's model to units, and estimate each area's mean.

        The model is y = x′β + u + e, with a normal effect u for each area and a normal error e for
        each unit. It is fitted by REML. The frame needs no design, and its weights are not used
        unless `weighted` is True. A yes/no response gets a warning, as do a design's PSUs if they
        cluster the units within areas.

        Parameters
        ----------
        formula : str
            Such as ``"income ~ age + C(education)"``. Rows that lack a variable are left out.
        area : str or list of str
            The columns that name the areas, in both frames.
        population : DataFrame
            A census, with the area and the covariates of every unit. It need not be linked to the
            sample. With `size`, a row for each area instead, with the covariates' means.
        size : str, optional
            The column of `population` with each area's number of units.
        transform : {"log", "boxcox"}, optional
            A scale on which to fit the model. Estimates stay on the data's scale. Needs a census.
        shift : float, default 0
            Added to the response before the transform.
        power : float, optional
            Box and Cox's λ, from 0 to 2. By default it is estimated, by REML.
        weighted : bool, default False
            Whether to use the weights of the frame's design, as in You and Rao's pseudo-EBLUP.
        where : str or array of bool, optional
            The rows of the sample to use. Give a `population` of the same domain.
        mse : {"analytic", "bootstrap"}, optional
            For the means: Prasad and Rao's, or the parametric bootstrap, which a transform needs.
        ci : {"normal", "bootstrap"}, default "normal"
            The intervals of means and poverty: the estimate ± z·se, or a parametric bootstrap's.
        n_replicates : int, default 200
            The number of bootstrap replicates.
        seed : int, optional
            Makes the bootstrap and `indicator()` repeatable. One fit always repeats its answers.
        conf_level : float, default 0.95
            The level of the confidence intervals.

        Returns
        -------
        NestedErrorFit
            `estimates` has the means. With a census, `poverty()` and `indicator()` give more.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> census = datasets.schools("population")
        >>> fit = census.iloc[::12].survey.nested_error(
        ...     "api00 ~ meals + ell", area="cname", population=census
        ... )
        >>> fit.estimates[["cname", "direct", "estimate", "se"]].head(3).round(1)
             cname  direct  estimate    se
        0  Alameda   702.7     685.3  12.7
        1   Amador   786.0     756.5  30.5
        2    Butte   707.8     682.4  21.9
        """
        from pandas_survey.small_area.units.nested_error import nested_error
        from pandas_survey.small_area.units.options import NestedErrorOptions

        options = NestedErrorOptions(
            area=area,
            size=size,
            transform=transform,
            shift=shift,
            power=power,
            weighted=weighted,
            mse=mse,
            ci=ci,
            n_replicates=n_replicates,
            seed=seed,
            conf_level=conf_level,
        )
        return nested_error(self._columns.restricted(where), formula, population, options)
