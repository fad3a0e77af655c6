"""A response propensity from a weighted logistic regression, fitted on each weight."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from pandas_survey.design.description import Design
from pandas_survey.design.linearised import Scores
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, warn
from pandas_survey.fitting.families import family_of
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.fitting.weighted_glm import WeightedGLM
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.numbers import rows_named
from pandas_survey.frame.parsing import parse_terms
from pandas_survey.frame.source import Source
from pandas_survey.frame.terms import Terms
from pandas_survey.kernels.sparse import from_dense
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.weighting.estimated_terms import EstimatedTerms, HeldFixed, regression_slopes
from pandas_survey.weighting.nonresponse.response_phase import ResponsePhase
from pandas_survey.weighting.nonresponse.statuses import FEW_RESPONDENTS
from pandas_survey.weighting.passes import each_weight, nth_weight, replicate_advice, weight_title

Responses = Callable[[Columns], Floats]  # 1 for a response, 0 for none, and NaN if out of scope


@dataclass(frozen=True, eq=False)
class _Cases:
    """Reads the cases in scope from any part, with their model matrix."""

    responses: Responses
    terms: Terms
    encoder: Encoder | None = None

    def in_scope(self, columns: Columns) -> Mask:
        in_scope = ~np.isnan(self.responses(columns))
        fix = "The propensity needs it for every case in scope."
        self.terms.require_complete(columns, in_scope, fix)
        return in_scope

    def __call__(self, columns: Columns) -> Rows:
        return columns.once(self, functools.partial(self._read, columns))

    def _read(self, columns: Columns) -> Rows:
        assert self.encoder is not None
        used = self.in_scope(columns)
        x = self.encoder.coded(columns, used, of_the_fit=True)
        return Rows(used, x, self.responses(columns)[used])


@dataclass(frozen=True)
class _Sums:
    information: Floats  # (terms, terms)
    least_factor: float  # of w′p/w, which all respondents share
    greatest_factor: float

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.information + other.information,
            min(self.least_factor, other.least_factor),
            max(self.greatest_factor, other.greatest_factor),
        )


@dataclass(frozen=True, eq=False)
class Propensity:
    design: Design
    cases: _Cases
    params: Floats  # (weights, terms)
    centre: Floats  # (terms,) taken from the columns, so that large values keep their digits
    # (weights, terms) what random signs on the responses add to the centred coefficients
    moved_params: Floats | None = None

    @classmethod
    def fitted(
        cls, source: Source, design: Design, formula: str, responses: Responses
    ) -> "Propensity":
        cases = _Cases(responses, parse_terms(formula, source.frame))
        encoder = source.encoder(cases.terms, cases.in_scope)
        cases, family = replace(cases, encoder=encoder), family_of("binomial", None)
        model = WeightedGLM(source, design, cases, encoder.names, family)
        if not (aliases := model.aliases()).keep.all():
            encoder = encoder.omitting(aliases)
            cases = replace(cases, encoder=encoder)
            model = WeightedGLM(source, design, cases, encoder.names, family)
        propensity = cls(design, cases, model.limits(), model.likelihood.centre)
        source.add(propensity._require_stand_ins)
        return propensity

    def new_weights(self, factors: Floats, columns: Columns) -> Floats:
        """Respondents' weights over their propensity, each weight times its own factor."""
        rows = self.cases(columns)
        responded = rows.y == 1
        positions, x = np.flatnonzero(rows.used)[responded], rows.x.take(responded)
        fill = functools.partial(self._fill, columns, positions, x, factors)
        weights = each_weight(columns, self.design, fill)
        if self.moved_params is not None:
            centred, complement = x.centred(self.centre), self._chances(rows)[1][responded]
            for number in columns.weights_wanted(len(weights))[1:]:
                change = centred @ self.moved_params[number]
                weights[number, positions] *= np.exp(-complement * change)
        return weights

    def propensities(self, columns: Columns) -> Floats:
        """Each row's p, and 1 for a row that is not known to be in scope."""
        rows, propensities = self.cases(columns), np.ones(len(columns))
        propensities[rows.used] = self._chances(rows)[0]
        return propensities

    def contrasts(self, phase: ResponsePhase, columns: Columns) -> Sparse:
        """Each case's score x(r − p), less that of its alternative."""
        rows = self.cases(columns)
        unknown_shares = phase.unknown_shares(columns)[rows.used]
        return self._centred_times(rows, rows.y - unknown_shares * self._chances(rows)[0])

    def with_moved_responses(self, source: Source, phase: ResponsePhase) -> "Propensity":
        """The model after one Newton step for the weight that the phase moves in each replicate."""
        information, scores = source.add(self._moved_scores, phase)
        slopes = regression_slopes(sparse.csr_array(information), sparse.csr_array(scores.T))
        return replace(self, moved_params=slopes.toarray().T)

    def _moved_scores(self, columns: Columns, phase: ResponsePhase) -> tuple[Floats, Floats]:
        contrasts, scores = self.contrasts(phase, columns), np.zeros(self.params.shape)
        for number in range(1, len(scores)):
            scores[number] = phase.moved_weight(columns, self.design, number) @ contrasts
        return self._information(columns), scores

    def _information(self, columns: Columns) -> Floats:
        rows = self.cases(columns)
        propensity, complement = self._chances(rows)
        old = nth_weight(columns, self.design, 0)[rows.used]
        return rows.x.centred(self.centre).gram(old * propensity * complement)

    def warn_of_few_respondents(self, source: Source) -> None:
        """In a model with a term for each class, a respondent's leverage is 1 over their number."""
        gram = sparse.csr_array(source.add(self._respondents_gram))
        inverse = regression_slopes(gram, sparse.eye_array(gram.shape[0], format="csr"))
        source.add(self._warn_of_leverage, inverse.toarray())

    def _respondents_gram(self, columns: Columns) -> Floats:
        rows = self.cases(columns)
        return rows.x.centred(self.centre).gram(rows.y * self._chances(rows)[1])

    def _warn_of_leverage(self, columns: Columns, inverse: Floats) -> None:
        rows, is_alone = self.cases(columns), np.zeros(len(columns), dtype=bool)
        complement = rows.y * self._chances(rows)[1]
        leverage = complement * rows.x.centred(self.centre).quadratic(inverse)
        is_alone[rows.used] = (leverage > 0.49) & (complement > 1e-4)
        if is_alone.any():
            warn(
                f"The respondents in {rows_named(columns.frame, is_alone)} stand in for "
                f"nonrespondents alone or in pairs, under the propensity model. {FEW_RESPONDENTS} "
                "Merge categories, or use fewer terms."
            )

    def estimated_terms(
        self, source: Source, new_weight: Name, by_class: EstimatedTerms
    ) -> EstimatedTerms:
        """`by_class`, and the coefficients: dβ = I⁻¹ Σ x(r − p)·dw, and ∂w′/∂β = −w′(1 − p)x."""
        sums = source.add(self._sums, new_weight)
        least, greatest = sums.least_factor, sums.greatest_factor
        if greatest - least > 1e-4 * max(abs(least), abs(greatest)):
            raise HeldFixed("a weight or a column of the propensity model was changed since")
        return EstimatedTerms(
            loadings=functools.partial(self._loadings, new_weight),
            variables=functools.partial(self._variables, by_class.variables),
            gram=sparse.csr_array(sparse.block_diag([by_class.gram, sums.information])),
        )

    def _chances(self, rows: Rows) -> tuple[Floats, Floats]:
        """p and 1 − p under the full-sample weight, each with all its digits."""
        eta = rows.eta(self.params[0])
        return special.expit(eta), special.expit(-eta)

    def _sums(self, columns: Columns, new_weight: Name) -> _Sums:
        rows = self.cases(columns)
        propensity = self._chances(rows)[0]
        old = nth_weight(columns, self.design, 0)[rows.used]
        factors = (weights_of(columns, new_weight)[rows.used] * propensity / old)[rows.y == 1]
        information = self._information(columns)
        return _Sums(information, factors.min(initial=np.inf), factors.max(initial=-np.inf))

    def _loadings(self, new_weight: Name, columns: Columns) -> Sparse:
        rows = self.cases(columns)
        new, complement = weights_of(columns, new_weight)[rows.used], self._chances(rows)[1]
        slopes = self._centred_times(rows, -new * complement)
        return sparse.hstack([from_dense(new[:, None], rows.used), slopes], format="csr")

    def _variables(self, of_classes: Scores, columns: Columns) -> Sparse:
        rows = self.cases(columns)
        propensity, complement = self._chances(rows)
        scores = self._centred_times(rows, np.where(rows.y, complement, -propensity))
        return sparse.hstack([of_classes(columns), scores], format="csr")

    def _centred_times(self, rows: Rows, multipliers: Floats) -> Sparse:
        """Each centred row times its multiplier, (all rows, terms)."""
        product = rows.x.centred(self.centre).scores(multipliers, rows.used) @ rows.x.table
        product.sort_indices()
        return product

    def _fill(
        self,
        columns: Columns,
        positions: Ints,
        x: ModelMatrix,
        factors: Floats,
        number: int,
        out: Floats,
    ) -> bool:
        propensity = np.maximum(special.expit(x @ self.params[number]), 1e-300)
        old = nth_weight(columns, self.design, number)[positions]
        out[:] = 0
        out[positions] = old * factors[number] / propensity
        return bool(np.isfinite(out.sum()))

    def _require_stand_ins(self, columns: Columns) -> None:
        """A group in which all responded has the factor 1. One where none did has no stand-ins."""
        rows, design = self.cases(columns), self.design
        for number, coefficients in enumerate(self.params):
            is_weighted = nth_weight(columns, design, number)[rows.used] != 0
            hopeless = np.zeros(len(columns), dtype=bool)
            hopeless[rows.used] = ~(special.expit(rows.eta(coefficients)) > 1e-8) & is_weighted
            if hopeless.any():
                raise SurveyError(
                    f"In {weight_title(design, number)}, the propensity model finds no respondents "
                    f"like the cases in {rows_named(columns.frame, hopeless)} (separation). Merge "
                    f"categories, or use fewer terms.{replicate_advice(number)}"
                )
