"""The verbs for choice models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.clogit import ClogitVerbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    import pandas as pd

    from pandas_survey.choice.result import ChoiceFit
    from pandas_survey.choice.weights import Vce, WeightType
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class ChoiceVerbs(ClogitVerbs):
    def asclogit(
        self,
        formula: str,
        *,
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
    ) -> ChoiceFit:
        """Fit McFadden's conditional logit of a choice among named alternatives.

        Use it to learn how a choice, such as a mode of travel, depends on what each alternative is
        like (x: its cost) and on who is choosing (z: their income). Alternative j has the utility
        u_j = x_j′β + z′α_j, with α = 0 for the base, and is chosen with the probability
        exp(u_j) / Σ exp(u). A case that chose several alternatives is conditioned on their number.

        The frame has one row per case and alternative; `choices_to_long` makes one from wide data.
        With a declared design, the weights and standard errors are the design's.

        Parameters
        ----------
        formula : str
            `"chosen ~ x1 + x2"`: a yes/no column, and the variables that differ between a case's
            alternatives. With none of those, write `"chosen ~ 1"`.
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
            Linear equations in the coefficients' names, such as `"wait = -0.1"`.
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
            Starting values, by name or for every coefficient in order. Default: 0.
        tolerance : float, default 1e-14
            Newton's method stops when g′H⁻¹g, for the gradient g and the information H, is at
            most this times the mean weight.
        max_iterations : int, default 100
            A fit that has not converged after so many iterations is an error.

        Returns
        -------
        ChoiceFit
            The fitted model. Its coefficients are named like "cost", "bus:income" and
            "bus:Intercept".

        Examples
        --------
        How travellers choose by cost (`gc`), waiting time (`ttme`) and household income (`hinc`):

        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode", "base": "car"}
        >>> trips.survey.asclogit("choice ~ gc + ttme", casevars=["hinc"], **options)
        Alternative-specific conditional logit
        case variable          individual
        alternative variable   mode
        rows used              840
        cases                  210
        alternatives per case  min = 4, avg = 4.0, max = 4
        Wald chi2(5)           105.78
        p-value                <0.0001
        log-likelihood         -189.5252
        <BLANKLINE>
                                  estimate       se      z   pvalue   ci_low   ci_high
        mode  gc                  -0.01093  0.00459  -2.38   0.0172  -0.0199  -0.00194
              ttme                -0.09546  0.01047  -9.11  <0.0001  -0.1160  -0.07493
        air   hinc                -0.00537  0.01153  -0.47   0.6412  -0.0280   0.01722
              Intercept            5.87481  0.80209   7.32  <0.0001   4.3027   7.44688
        bus   hinc                -0.02858  0.01544  -1.85   0.0642  -0.0589   0.00169
              Intercept            4.13028  0.67636   6.11  <0.0001   2.8046   5.45593
        car   (base alternative)
        train hinc                -0.05656  0.01397  -4.05  <0.0001  -0.0839  -0.02917
              Intercept            5.54986  0.64042   8.67  <0.0001   4.2946   6.80507
        """
        from pandas_survey.choice.fitting import ConditionalLogit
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
        return model.fit(self._columns, where)

    def choices_to_long(
        self,
        choice: Name,
        *,
        varying: Mapping[str, str],
        alternatives: Sequence[Any] | None = None,
        available: str | None = None,
        case: Name | None = None,
    ) -> pd.DataFrame:
        """Turn one row per case into one row per case and alternative, as `asclogit` needs.

        Declare a design after this step, not before.

        Parameters
        ----------
        choice : column name
            Names the alternative that each case chose.
        varying : dict
            Maps each new column to the pattern of its wide columns, in which `{}` stands for the
            alternative: `{"cost": "cost_{}"}` stacks `cost_bus` and `cost_car` into `cost`.
        alternatives : list, optional
            All the alternatives, in order. Default: those that somebody chose.
        available : str, optional
            The pattern of yes/no columns, such as `"has_{}"`. An alternative that is not available
            to a case gets no row.
        case : column name, optional
            Identifies the cases. Default: a new column `case` numbers them from 0.

        Returns
        -------
        DataFrame
            The other columns, repeated, and then `alternative`, `chosen` and those of `varying`.
            `chosen` is missing for a case whose choice is missing.

        Examples
        --------
        >>> import pandas as pd
        >>> import pandas_survey
        >>> wide = pd.DataFrame(
        ...     {"took": ["bus", "car"], "cost_bus": [2, 3], "cost_car": [5, 4], "age": [20, 50]}
        ... )
        >>> wide.survey.choices_to_long("took", varying={"cost": "cost_{}"})
           case  age alternative  chosen  cost
        0     0   20         bus    True     2
        1     0   20         car   False     5
        2     1   50         bus   False     3
        3     1   50         car    True     4
        """
        from pandas_survey.choice.reshape import choices_to_long

        return choices_to_long(
            self._columns,
            choice,
            varying=varying,
            alternatives=alternatives,
            available=available,
            case=case,
        )
