"""The verb for conditional logistic regression."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from pandas_survey.choice.result import ChoiceFit
    from pandas_survey.choice.weights import Vce, WeightType
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class ClogitVerbs(Verbs):
    def clogit(
        self,
        formula: str,
        *,
        group: Names,
        offset: Name | None = None,
        constraints: str | Sequence[str] | None = None,
        collinear: bool = False,
        weight: Name | None = None,
        weight_type: WeightType = "probability",
        vce: Vce | None = None,
        cluster: Names | None = None,
        n_replicates: int = 200,
        seed: int | None = None,
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
        start: Mapping[str, float] | Sequence[float] | None = None,
        tolerance: float = 1e-14,
        max_iterations: int = 100,
    ) -> ChoiceFit:
        """Fit a conditional (fixed-effects) logistic regression.

        Use it for matched case-control sets, or for a panel with an intercept for each person. The
        likelihood is exact given each group's number of positives, so the groups' intercepts cancel
        and are not estimated. A variable that is constant within every group cancels too.

        A missing value drops its row, and a group whose outcomes are all the same is left out;
        both give a warning. With a declared design, the weights and standard errors are the
        design's.

        Parameters
        ----------
        formula : str
            `"y ~ x1 + x2"`, where `y` is a yes/no column.
        group : column name or list of names
            Identifies the groups, or matched sets.
        offset : column name, optional
            A column that is added to the log odds, with the coefficient 1.
        constraints : str or list of str, optional
            Linear equations in the coefficients' names, such as `"x1 = 2 * x2"`.
        collinear : bool, default False
            Keep collinear terms, which `constraints` must then identify. By default they are
            omitted, with a warning.
        weight : column name, optional
            A weight that is the same in all rows of a group. Not allowed under a design.
        weight_type : {"probability", "frequency", "importance"}, default "probability"
            What `weight` means: sampling weights, numbers of identical groups, or plain
            multipliers of the log-likelihood.
        vce : {"oim", "robust", "cluster", "jackknife", "bootstrap"}, optional
            How standard errors are estimated when there is no design; "oim" is the inverse
            information. Default: "cluster" with `cluster`, "robust" with probability weights,
            and otherwise "oim".
        cluster : column name or list of names, optional
            Clusters of whole groups, for the sandwich, the jackknife or the bootstrap. Not
            allowed under a design.
        n_replicates : int, default 200
            The number of replicates for `vce="bootstrap"`.
        seed : int, optional
            Makes the bootstrap's draws repeatable.
        where : str, boolean mask or callable, optional
            The rows to use, such as `"age >= 18"`. Under a design they are a domain.
        variance : {"taylor", "replicates"}, optional
            Under a design, how standard errors are estimated. Default: on the replicates if the
            design has them.
        conf_level : float, default 0.95
            The level of the confidence intervals.
        start : dict or list of float, optional
            Starting values, by name or for every coefficient in order. Default: 0.
        tolerance : float, default 1e-14
            Newton's method stops when g′H⁻¹g, for the gradient g and the information H, is at
            most this times the mean weight.
        max_iterations : int, default 100
            A fit that has not converged after so many iterations is an error.

        Returns
        -------
        ChoiceFit
            The fitted model. Its cases are the groups.

        Examples
        --------
        In six of eight matched pairs only the ill person smoked, and in two only the healthy one,
        so the odds ratio is 6/2:

        >>> import pandas as pd
        >>> import pandas_survey
        >>> pairs = pd.DataFrame(
        ...     {
        ...         "pair": sorted(list(range(8)) * 2),
        ...         "ill": [1, 0] * 8,
        ...         "smoked": [1, 0] * 6 + [0, 1] * 2,
        ...     }
        ... )
        >>> fit = pairs.survey.clogit("ill ~ smoked", group="pair")
        >>> fit.odds_ratios()[["term", "estimate", "ci_low", "ci_high"]].round(2)
             term  estimate  ci_low  ci_high
        0  smoked       3.0    0.61    14.86
        """
        from pandas_survey.choice.fitting import ConditionalLogit
        from pandas_survey.choice.search import SearchOptions
        from pandas_survey.choice.weights import SamplingOptions

        model = ConditionalLogit(
            formula=formula,
            case=group,
            offset=offset,
            conf_level=conf_level,
            sampling=SamplingOptions(
                weight=weight,
                weight_type=weight_type,
                vce=vce,
                cluster=cluster,
                variance=variance,
                n_replicates=n_replicates,
                seed=seed,
            ),
            search=SearchOptions(
                constraints=constraints,
                collinear=collinear,
                start=start,
                tolerance=tolerance,
                max_iterations=max_iterations,
            ),
        )
        return model.fit(self._columns, where)
