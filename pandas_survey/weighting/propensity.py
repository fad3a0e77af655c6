"""A response propensity from a weighted logistic regression, fitted on each weight."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from pandas_survey.design.description import Design
from pandas_survey.errors import SurveyError
from pandas_survey.fitting.families import family_of
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.fitting.weighted_glm import WeightedGLM
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import encode, without_aliases
from pandas_survey.frame.numbers import rows_named
from pandas_survey.frame.parsing import parse_terms
from pandas_survey.kernels.types import Floats, Ints, Mask
from pandas_survey.weighting.passes import each_weight, nth_weight, replicate_advice, weight_title


@dataclass(frozen=True)
class Propensity:
    design: Design
    respondents: Ints  # their positions in the frame
    x: Floats  # (respondents, terms)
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
        return cls(design, np.flatnonzero(in_scope & responded), x[responded[in_scope]], params)

    def new_weights(self, factors: Floats, columns: Columns) -> Floats:
        """Respondents' weights over their propensity, each weight times its own factor."""
        return each_weight(columns, self.design, functools.partial(self._fill, columns, factors))

    def _fill(self, columns: Columns, factors: Floats, number: int, out: Floats) -> bool:
        old = nth_weight(columns, self.design, number)[self.respondents]
        propensity = np.maximum(special.expit(self.x @ self.params[number]), 1e-300)
        out[:] = 0
        out[self.respondents] = old * factors[number] / propensity
        return bool(np.isfinite(out.sum()))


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
