"""The verb for the nested logit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from pandas_survey.choice.nested.result import NestedLogitFit
    from pandas_survey.choice.weights import Vce, WeightType
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class NlogitVerbs(Verbs):
    def nlogit(
        self,
        formula: str,
        *,
        nests: Mapping[Any, Any],
        case: Names,
        alternatives: Name,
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
        seed: int | None = None,
        where: Where = None,
        variance: VarianceMethod | None = None,
        conf_level: float = 0.95,
        start: Mapping[str, float] | Sequence[float] | None = None,
        tolerance: float = 1e-14,
        max_iterations: int = 100,
    ) -> NestedLogitFit:
        """Fit a nested logit, in which the alternatives of a nest are closer substitutes.

        The utilities u are those of `asclogit`. Nest k has the inclusive value
        I_k = log Σ exp(u_j/λ_k) over its alternatives j, and is chosen with the probability
        exp(λ_k I_k) / Σ exp(λI). Within it, j has the probability exp(u_j/λ_k − I_k).

        With every λ = 1 this is `asclogit`. It is consistent with utility maximisation if each λ
        lies in (0, 1], and warns if one does not. Each case must choose one alternative. With a
        declared design, the weights and standard errors are the design's.

        Parameters
        ----------
        formula : str
            `"chosen ~ x1 + x2"`: a yes/no column, and the variables that differ between a case's
            alternatives. With none of those, write `"chosen ~ 1"`.
        nests : dict
            Each nest's name and its alternatives, such as `{"fly": ["air"], "ground": ["bus",
            "car"]}`. Every alternative lies in exactly one. A nest of one has λ = 1.
        case : column name or list of names
            Identifies who is choosing.
        alternatives : column name
            Names each row's alternative. Cases may be offered different ones.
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
            Linear equations in the coefficients' names, such as `"a:lambda = b:lambda"`.
        collinear : bool, default False
            Keep collinear terms, which `constraints` must then identify. By default they are
            omitted, with a warning.
        weight : column name, optional
            A weight that is the same in all rows of a case. Not allowed under a design.
        weight_type : {"probability", "frequency", "importance"}, default "probability"
            What `weight` means: sampling weights, numbers of identical cases, or plain
            multipliers of the log-likelihood.
        vce : {"oim", "robust", "cluster", "jackknife", "bootstrap"}, optional
            How standard errors are estimated when there is no design; "oim" is the inverse
            information. Default: "cluster" with `cluster`, "robust" with probability weights,
            and otherwise "oim".
        cluster : column name or list of names, optional
            Clusters of whole cases, for the sandwich, the jackknife or the bootstrap. Not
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
            Starting values, by name or for every coefficient in order. Default: the fit of
            `asclogit`, and λ = 1.
        tolerance : float, default 1e-14
            Newton's method stops when g′H⁻¹g, for the gradient g and the information H, is at
            most this times the mean weight.
        max_iterations : int, default 100
            A fit that has not converged after so many iterations is an error.

        Returns
        -------
        NestedLogitFit
            The fitted model. Its coefficients are named like "cost", "bus:income" and
            "ground:lambda".

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> nests = {"fly": ["air"], "ground": ["train", "bus", "car"]}
        >>> options = {"case": "individual", "alternatives": "mode", "base": "car"}
        >>> fit = datasets.travel_mode().survey.nlogit("choice ~ gc + ttme", nests=nests, **options)
        >>> fit.params[["gc", "ttme", "ground:lambda"]].round(3).to_dict()
        {'gc': -0.015, 'ttme': -0.063, 'ground:lambda': 0.545}
        """
        from pandas_survey.choice.fitting import ConditionalLogit
        from pandas_survey.choice.nested.fitting import nested_logit
        from pandas_survey.choice.search import SearchOptions
        from pandas_survey.choice.weights import SamplingOptions

        model = ConditionalLogit(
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
        return nested_logit(model, self._columns, where, nests)
