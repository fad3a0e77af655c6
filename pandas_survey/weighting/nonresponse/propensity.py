"""A response propensity from a weighted logistic regression, fitted on each weight."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import ScoresInMemory
from pandas_survey.errors import SurveyError
from pandas_survey.fitting.families import family_of
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.fitting.weighted_glm import WeightedGLM
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import encode, without_aliases
from pandas_survey.frame.numbers import rows_named
from pandas_survey.frame.parsing import parse_terms
from pandas_survey.kernels.sparse import from_dense
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.weighting.estimated_terms import EstimatedTerms, HeldFixed
from pandas_survey.weighting.passes import each_weight, nth_weight, replicate_advice, weight_title


@dataclass(frozen=True)
class Propensity:
    design: Design
    rows: Rows  # the cases in scope, with 1 for a response
    params: Floats  # (weights, terms)

    @classmethod
    def fitted(
        cls, columns: Columns, design: Design, formula: str, in_scope: Mask, responded: Mask
    ) -> "Propensity":
        terms = parse_terms(formula, columns.frame)
        terms.require_complete(
            columns, in_scope, "The propensity needs it for every case in scope."
        )
        encoder, x = without_aliases(*encode(terms, columns, in_scope), in_scope[in_scope])
        rows = Rows(in_scope, x, responded[in_scope].astype(float))
        model = WeightedGLM(
            columns, design, lambda _: rows, encoder.names, family_of("binomial", None)
        )
        params = model.limits()
        _require_stand_ins(columns, design, rows, params)
        return cls(design, rows, params)

    def new_weights(self, factors: Floats, columns: Columns) -> Floats:
        """Respondents' weights over their propensity, each weight times its own factor."""
        return each_weight(columns, self.design, functools.partial(self._fill, columns, factors))

    def estimated_terms(
        self, columns: Columns, new_weights: Floats, by_class: EstimatedTerms
    ) -> EstimatedTerms:
        """`by_class`, and the coefficients: dβ = I⁻¹ Σ x(r − p)·dw, and ∂w′/∂β = −w′(1 − p)x."""
        used, x, responded = self.rows.used, self.rows.x, self.rows.y
        old, new = nth_weight(columns, self.design, 0)[used], new_weights[used]
        propensity, complement = (special.expit(sign * x @ self.params[0]) for sign in (1, -1))
        common_factor = (new * propensity / old)[responded == 1]
        if np.ptp(common_factor) > 1e-4 * np.abs(common_factor).max():
            raise HeldFixed("a weight or a column of the propensity model was changed since")
        if (is_constant := (x == 1).all(axis=0)).any():
            x = x - x.mean(axis=0) * ~is_constant  # keeps the digits of large values
        information = x.T * (old * propensity * complement) @ x
        loadings = np.column_stack([new, x * -(new * complement)[:, None]])
        scores = x * np.where(responded, complement, -propensity)[:, None]
        variables = [by_class.variables(columns), from_dense(scores, used)]
        return EstimatedTerms(
            loadings=ScoresInMemory(loadings, used),
            variables=_Known(sparse.hstack(variables, format="csr")),
            gram=sparse.csr_array(sparse.block_diag([by_class.gram, information])),
        )

    @functools.cached_property
    def _respondents(self) -> tuple[Ints, Floats]:
        """Their positions in the frame, and their rows of the model matrix."""
        responded = self.rows.y == 1
        return np.flatnonzero(self.rows.used)[responded], self.rows.x[responded]

    def _fill(self, columns: Columns, factors: Floats, number: int, out: Floats) -> bool:
        positions, x = self._respondents
        propensity = np.maximum(special.expit(x @ self.params[number]), 1e-300)
        old = nth_weight(columns, self.design, number)[positions]
        out[:] = 0
        out[positions] = old * factors[number] / propensity
        return bool(np.isfinite(out.sum()))


@dataclass(frozen=True)
class _Known:
    matrix: Sparse

    def __call__(self, columns: Columns) -> Sparse:
        return self.matrix


def _require_stand_ins(columns: Columns, design: Design, rows: Rows, params: Floats) -> None:
    """A group in which all responded has the factor 1. One in which none did has no stand-ins."""
    for number, coefficients in enumerate(params):
        is_weighted = nth_weight(columns, design, number)[rows.used] != 0
        hopeless = np.zeros(len(columns), dtype=bool)
        hopeless[rows.used] = ~(special.expit(rows.x @ coefficients) > 1e-8) & is_weighted
        if hopeless.any():
            raise SurveyError(
                f"In {weight_title(design, number)}, the propensity model finds no respondents "
                f"like the cases in {rows_named(columns.frame, hopeless)} (separation). Merge "
                f"categories, or use fewer terms.{replicate_advice(number)}"
            )
