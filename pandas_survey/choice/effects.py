"""Choice probabilities, and how they respond to a variable."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.coding import Coding
from pandas_survey.choice.sample import Grouping
from pandas_survey.errors import SurveyError, did_you_mean, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.jumps import has_jumps
from pandas_survey.frame.keys import varies_within
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name
from pandas_survey.inference.delta import jacobian
from pandas_survey.inference.fit import Coefficients, coefficient_rows
from pandas_survey.kernels.types import Floats, Ints


@dataclass(frozen=True)
class Utilities:
    """The utility of each row, as a function of the coefficients."""

    coding: Coding
    grouping: Grouping
    alternatives: Ints
    x: Floats
    z: Floats
    offset: Floats | float

    @classmethod
    def of(cls, coding: Coding, columns: Columns, grouping: Grouping) -> "Utilities":
        offset = coding.offset_of(columns, grouping)
        x, z = coding.x_of(columns, grouping), coding.z_of(columns, grouping)
        codes = coding.alternatives_of(columns, grouping)
        return cls(coding, grouping, codes, x, z, offset if len(offset) else 0.0)

    def __call__(self, params: Floats) -> Floats:
        beta, alpha = self.coding.split(params)
        own = (self.z @ alpha.T)[self.grouping.cases.codes, self.alternatives]
        return self.x @ beta + own + self.offset

    def shares(self, eta: Floats) -> Floats:
        """Each row's probability if its case chooses one."""
        starts, cases = self.grouping.starts[:-1], self.grouping.cases.codes
        odds = np.exp(eta - np.maximum.reduceat(eta, starts)[cases])
        return odds / np.add.reduceat(odds, starts)[cases]


class Effects:
    """Averages over the estimation sample, with errors by the delta method."""

    def __init__(
        self, coding: Coding, data: pd.DataFrame, grouping: Grouping, weights: Floats, column: Name
    ) -> None:
        known = coding.x.source.variables | coding.z.source.variables
        if column not in list(known.values()):
            raise SurveyError(
                f"The model does not use {shown(column)}. {did_you_mean(column, known)}"
            )
        coding.require_row_by_row()
        count = len(coding.alternatives)
        what = f"Effects among {count:,} alternatives"
        require_memory(8.0 * count * (len(weights) + count * len(coding.names)), what, "Use fewer.")
        self.coding, self.data, self.grouping, self.column = coding, data, grouping, column
        self.weights, self.now = weights, Utilities.of(coding, Columns(data), grouping)
        self.offered = self._wide(1.0)
        self.levels = (coding.x.levels | coding.z.levels).get(str(column))
        values = pd.factorize(data[column])[0][grouping.rows]
        self.of_case = not varies_within(values, grouping.cases.codes, len(weights)).any()

    def table(self, fit: Coefficients, *, elasticity: bool) -> pd.DataFrame:
        if self.levels is None:
            used = self.grouping.used
            sides = self.coding.x, self.coding.z
            if any(has_jumps(side, Columns(self.data), used, self.column) for side in sides):
                raise SurveyError(
                    f"The model cuts {shown(self.column)} into steps, which have no derivative. "
                    "Make the steps a column, and use it as a factor with C()."
                )
            parts = [(str(self.column), self._continuous(elasticity))]
        elif elasticity:
            raise SurveyError(f"{shown(self.column)} is a factor, so use marginal_effects().")
        else:
            base, *others = self.levels.iloc[:, 0].tolist()
            parts = [(f"{self.column}[{level}]", self._discrete(base, level)) for level in others]
        labels = self.coding.alternatives.iloc[:, 0].tolist()
        changed = ["all"] if self.of_case else labels
        rows = [
            (name, moved, outcome) for name, _ in parts for moved in changed for outcome in labels
        ]

        def effects(params: Floats) -> Floats:
            return np.concatenate([effect(params).ravel() for _, effect in parts])

        slopes = jacobian(effects, fit.values, fit.se)
        se = np.sqrt(np.maximum(((slopes @ fit.covariance) * slopes).sum(axis=1), 0))
        found = coefficient_rows(effects(fit.values), se, fit.dof, fit.conf_level)
        return pd.concat(
            [pd.DataFrame(rows, columns=["variable", "changed", "outcome"]), found], axis=1
        )

    def _wide(self, values: Any, missing: float = 0.0) -> Floats:
        """Rows as a table of cases by alternatives."""
        table = np.full((len(self.weights), len(self.coding.alternatives)), missing)
        table[self.grouping.cases.codes, self.now.alternatives] = values
        return table

    def _with(self, values: Any) -> Utilities:
        changed = self.data.copy(deep=False)
        changed[self.column] = values
        return Utilities.of(self.coding, Columns(changed), self.grouping)

    def _continuous(self, elasticity: bool) -> Callable[[Floats], Floats]:
        """∂P_k/∂v_j = P_k(1[j = k] − P_j) ∂η_j/∂v_j; an elasticity has v_j/P_k as a factor."""
        values = Columns(self.data).numbers(self.column)
        spread = values[self.grouping.used].std() or 1.0
        step = 1e-5 * np.where(values != 0, np.clip(np.abs(values), 1e-4 * spread, spread), spread)
        up, down = self._with(values + step), self._with(values - step)
        scale = ((values if elasticity else 1) / ((values + step) - (values - step)))[
            self.grouping.rows
        ]
        w, offered = self.weights[:, None], self.offered

        def effect(params: Floats) -> Floats:
            p = self._wide(self.now.shares(self.now(params)))
            slope = self._wide((up(params) - down(params)) * scale)
            outcome = w * (offered if elasticity else p)
            found = np.diag((outcome * slope).sum(axis=0)) - (p * slope).T @ outcome
            if self.of_case:
                found = found.sum(axis=0)
            if not elasticity:
                return found / w.sum()
            cases = (w * offered).sum(axis=0) if self.of_case else (w * offered).T @ offered
            return found / np.where(cases != 0, cases, np.nan)

        return effect

    def _discrete(self, base: Any, level: Any) -> Callable[[Floats], Floats]:
        worlds = self._with(base), self._with(level)
        count, alternatives = len(self.coding.alternatives), self.now.alternatives
        changed = [True] if self.of_case else [alternatives == j for j in range(count)]
        weights = (self.weights / self.weights.sum())[self.grouping.cases.codes]

        def effect(params: Floats) -> Floats:
            now, etas, found = self.now(params), [world(params) for world in worlds], []
            for rows in changed:
                before, after = (self.now.shares(np.where(rows, eta, now)) for eta in etas)
                found.append(np.bincount(alternatives, weights * (after - before), count))
            return np.array(found)

        return effect
