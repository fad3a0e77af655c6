"""The verb for the mixed logit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from pandas_survey.choice.mixed.result import MixedLogitFit
    from pandas_survey.choice.weights import Vce, WeightType
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class MixlogitVerbs(Verbs):
    def mixlogit(
        self,
        formula: str,
        *,
        random: Mapping[str, str],
        case: Names,
        alternatives: Name,
        panel: Names | None = None,
        correlated: bool = False,
        n_draws: int = 500,
        casevars: Names = (),
        base: Any = None,
        constant: bool = True,
        altwise: bool = False,
        offset: Name | None = None,
        constraints: str | Sequence[str] | None = None,
        collinear: bool = False,
        weight: Name | None = None,
        weight_type: WeightType = "probability",
        vce: Vce | None = None,
        cluster: Names | None = None,
        n_replicates: int = 200,
        seed: int | None = 0,
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
        start: Mapping[str, float] | Sequence[float] | None = None,
        tolerance: float = 1e-14,
        max_iterations: int = 100,
    ) -> MixedLogitFit:
        """Fit a mixed logit: `asclogit` with tastes that vary between people.

        A person's likelihood is the probability of all their choices, averaged over draws of their
        tastes. The person is the unit: their rows must share their weight, PSU and cluster.
        With a declared design, the weights and standard errors are the design's.

        Parameters
        ----------
        formula : str
            `"chosen ~ x1 + x2"`: a yes/no column, and the variables that differ between a case's
            alternatives. With none of those, write `"chosen ~ 1"`.
        random : dict
            Maps coefficients, such as "time" or "bus:Intercept", to their distributions: "normal",
            "lognormal" (positive) or "negative_lognormal" (as for a price).
        case : column name or list of names
            Identifies each choice, in which exactly one row is chosen.
        alternatives : column name
            Names each row's alternative. Cases may be offered different ones.
        panel : column name or list of names, optional
            Identifies the person, whose tastes are the same in all their cases. By default each
            case is a person.
        correlated : bool, default False
            Also estimate the correlations of the random tastes.
        n_draws : int, default 500
            The number of quasi-random draws for each person, at most 65,536. The fit warns if
            other draws would move an estimate by more than half of its standard error.
        casevars : column name, term or list of them, optional
            The variables that are constant within a case, such as `["income", "C(region)"]`. Each
            gets a coefficient for every alternative but the base.
        base : label, optional
            The alternative that the others are compared with. Default: the most chosen.
        constant : bool, default True
            Give each alternative but the base an intercept.
        altwise : bool, default False
            Let a missing value drop only its row. By default it drops its whole case.
        offset : column name, optional
            A column that is added to the utility, with the coefficient 1.
        constraints : str or list of str, optional
            Linear equations in the coefficients' names, such as `"time:sd = 0"`. They cannot name
            the mean of a log-normal taste, nor the spread of correlated ones.
        collinear : bool, default False
            Keep collinear terms, which `constraints` must then identify. By default they are
            omitted, with a warning.
        weight : column name, optional
            A weight that is the same in all rows of a person. Not allowed under a design.
        weight_type : {"probability", "frequency", "importance"}, default "probability"
            What `weight` means: sampling weights, numbers of identical people, or plain
            multipliers of the log-likelihood.
        vce : {"oim", "robust", "cluster", "jackknife", "bootstrap"}, optional
            How standard errors are estimated when there is no design; "oim" is the inverse
            information. Default: "cluster" with `cluster`, "robust" with probability weights,
            and otherwise "oim". Without `cluster`, each person is a cluster.
        cluster : column name or list of names, optional
            Clusters of whole people, for the sandwich, the jackknife or the bootstrap. Not
            allowed under a design.
        n_replicates : int, default 200
            The number of replicates for `vce="bootstrap"`.
        seed : int or None, default 0
            Sets the draws of tastes, and the bootstrap's. None gives new ones in each call.
        where : str, boolean mask or callable, optional
            The rows to use, such as `"age >= 18"`. Under a design they are a domain.
        variance : {"taylor", "replicates"}, optional
            Under a design, how standard errors are estimated. Default: on the replicates if the
            design has them.
        conf_level : float, default 0.95
            The level of the confidence intervals.
        start : dict or list of float, optional
            Starting values, by name or for every coefficient in order. Default: the
            conditional logit's fit, with a moderate spread of each taste.
        tolerance : float, default 1e-14
            Newton's method stops when g′H⁻¹g, for the gradient g and the information H, is at
            most this times the mean weight.
        max_iterations : int, default 100
            A fit that has not converged after so many iterations is an error.

        Returns
        -------
        MixedLogitFit
            The fitted model. Its parameters are named like "time", "time:sd" and "cost:time:corr".
            For a log-normal taste they describe the logarithm of its size.

        Examples
        --------
        Travellers differ in how much they mind waiting (`ttme`):

        >>> from pandas_survey import datasets
        >>> options = {"case": "individual", "alternatives": "mode", "random": {"ttme": "normal"}}
        >>> fit = datasets.travel_mode().survey.mixlogit("choice ~ gc + ttme", **options)
        >>> fit.params[["gc", "ttme", "ttme:sd"]].round(2).to_dict()
        {'gc': -0.03, 'ttme': -0.19, 'ttme:sd': 0.12}
        """
        from pandas_survey.choice.fitting import ConditionalLogit
        from pandas_survey.choice.mixed.fitting import MixedLogit
        from pandas_survey.choice.search import SearchOptions
        from pandas_survey.choice.weights import SamplingOptions

        logit = ConditionalLogit(
            formula=formula,
            case=case,
            alternatives=alternatives,
            casevars=casevars,
            base=base,
            constant=constant,
            altwise=altwise,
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
        model = MixedLogit(
            logit=logit, random=random, panel=panel, correlated=correlated, n_draws=n_draws
        )
        return model.fit(self._columns, where)
