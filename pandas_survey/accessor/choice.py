"""The verbs for choice models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pandas_survey.accessor.base import Verbs

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    import pandas as pd

    from pandas_survey.choice.result import ChoiceFit
    from pandas_survey.choice.standard_errors import Vce, WeightType
    from pandas_survey.frame.names import Name, Names
    from pandas_survey.frame.where import Where
    from pandas_survey.variance.replicate_formula import VarianceMethod


class ChoiceVerbs(Verbs):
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
        """McFadden's choice model: alternative j has the utility x_j′β + z′α_j, with α_base = 0.

        The frame has one row per case and alternative. A case that chose several is conditioned on
        their number. With a declared design, weights and standard errors are the design's.

        formula: "chosen ~ x", with the alternative-specific variables.
        casevars: z, the columns (or terms such as "C(region)") that are constant within a case.
        base: default, the most chosen alternative.
        constant: give each other alternative an intercept.
        altwise: a missing value drops its row, not its whole case.
        offset: a column added to the utility.
        constraints: linear equations in the coefficients' names, such as "wait = -0.1".
        collinear: keep collinear terms, for constraints to identify, and omit none.
        weight, weight_type: a weight for each case: "probability", "frequency" or "importance".
        vce: "oim", "robust", "cluster", "jackknife", or "bootstrap" on `n_replicates` from `seed`.
            Default: "cluster" with `cluster`, "robust" with probability weights, else "oim".
        where: the rows to use; under a design, a domain.
        variance: under a design, "taylor" or "replicates".
        start, tolerance, max_iterations: Newton's method stops when g′H⁻¹g ≤ tolerance.
        """
        from pandas_survey.choice.fitting import Model
        from pandas_survey.choice.standard_errors import Sampling

        return Model(
            formula,
            case,
            alternatives,
            casevars=casevars,
            base=base,
            constant=constant,
            altwise=altwise,
            offset=offset,
            constraints=constraints,
            collinear=collinear,
            start=start,
            tolerance=tolerance,
            max_iterations=max_iterations,
            conf_level=conf_level,
            sampling=Sampling(weight, weight_type, vce, cluster, variance, n_replicates, seed),
        ).fit(self._columns, where)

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
        """Conditional logistic regression, exact given each group's number of positives.

        A missing value drops its row. Options are as in `asclogit`, with groups as the cases.
        """
        from pandas_survey.choice.fitting import Model
        from pandas_survey.choice.standard_errors import Sampling

        return Model(
            formula,
            group,
            offset=offset,
            constraints=constraints,
            collinear=collinear,
            start=start,
            tolerance=tolerance,
            max_iterations=max_iterations,
            conf_level=conf_level,
            sampling=Sampling(weight, weight_type, vce, cluster, variance, n_replicates, seed),
        ).fit(self._columns, where)

    def choices_to_long(
        self,
        choice: Name,
        *,
        varying: Mapping[str, str],
        alternatives: Sequence[Any] | None = None,
        available: str | None = None,
        case: Name | None = None,
    ) -> pd.DataFrame:
        """Turn one row per case into one per case and `alternative`, with the column `chosen`.

        choice: the column that names the chosen alternative.
        varying: {new column: pattern of the wide ones}, such as {"cost": "cost_{}"}.
        alternatives: default, those that somebody chose.
        available: the pattern of yes/no columns. Alternatives that are not available get no row.
        case: the identifier. Default: a new column `case` numbers the rows.
        """
        from pandas_survey.choice.reshape import choices_to_long

        return choices_to_long(self._columns, choice, varying, alternatives, available, case)
