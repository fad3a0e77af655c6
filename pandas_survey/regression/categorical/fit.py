"""Survey-weighted multinomial and ordered logits, from a formula to a result."""

from functools import partial
from typing import Any

import numpy as np

from pandas_survey.design.weights import current_weights
from pandas_survey.errors import (
    SurveyError,
    check_fraction,
    check_test_dof,
)
from pandas_survey.fitting.families import family_of
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.fitting.newton import inverse
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.rank import aliases_in
from pandas_survey.frame.where import Where
from pandas_survey.inference.model_sample import model_sample
from pandas_survey.inference.model_variance import WeightedFit, guarded_coefficients
from pandas_survey.inference.sandwich import CodedScores
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.categorical.likelihood import Likelihood, centre_of, require_room
from pandas_survey.regression.categorical.margins import Solved
from pandas_survey.regression.categorical.models import CategoryModel, Multinomial, Ordered
from pandas_survey.regression.categorical.response import Categories, CategorySpecification
from pandas_survey.regression.categorical.results import MlogitFit, OlogitFit
from pandas_survey.regression.fitted_rows import FittedRows
from pandas_survey.variance.replicate_formula import VarianceMethod
from pandas_survey.variance.unit_information import RowInformation


def mlogit(
    columns: Columns,
    formula: str,
    *,
    base: Any,
    where: Where,
    variance: VarianceMethod | None,
    conf_level: float,
    dof: float | None,
) -> MlogitFit:
    _check_options(conf_level, dof)
    problem = _Problem(columns, formula, where, variance, ordered=False)
    position = problem.categories.position_of_base(base)
    model = Multinomial(problem.categories.names, problem.encoder.names, position)
    fields = problem.fitted(model, conf_level, dof, uncounted=0)
    return MlogitFit(_title="Survey-weighted multinomial logit", **fields)


def ologit(
    columns: Columns,
    formula: str,
    *,
    where: Where,
    variance: VarianceMethod | None,
    conf_level: float,
    dof: float | None,
) -> OlogitFit:
    _check_options(conf_level, dof)
    problem = _Problem(columns, formula, where, variance, ordered=True)
    if "Intercept" not in problem.encoder.names:
        raise SurveyError(
            f"The formula {formula!r} removes the intercept, whose place the cut points take. "
            "Leave out the '- 1' or '0 +'."
        )
    model = Ordered(problem.categories.names, problem.encoder.names)
    # The cuts together cost what one intercept does, as in R's svyolr.
    fields = problem.fitted(model, conf_level, dof, uncounted=model.equations - 1)
    return OlogitFit(_title="Survey-weighted ordered logit", _chosen_dof=dof, **fields)


def _check_options(conf_level: float, dof: float | None) -> None:
    check_fraction("conf_level", conf_level)
    check_test_dof(dof)


class _Problem:
    """The rows, categories and columns that either model is fitted on."""

    def __init__(
        self,
        columns: Columns,
        formula: str,
        where: Where,
        variance: VarianceMethod | None,
        *,
        ordered: bool,
    ) -> None:
        sample = model_sample(columns, formula, where=where, variance=variance)
        assert isinstance(sample.source, Columns) and sample.matrix is not None
        self.formula, self.sample, self.columns = formula, sample, sample.source
        self.used = sample.rows.used(self.columns)
        self.categories = Categories.of(self.columns, sample.rows, self.used, ordered=ordered)
        x, names = sample.matrix, sample.encoder.names
        centre = centre_of(x, names)
        centred = x.centred(centre)
        uncentring = np.eye(len(names)) - np.outer(np.array(names) == "Intercept", centre)
        aliases = aliases_in(centred.gram(np.ones(len(x))), uncentring)
        self.encoder, self.centre = sample.encoder.omitting(aliases), centre[aliases.keep]
        self.x, self.centred = x.select(aliases.keep), centred.select(aliases.keep)

    def _information_root(
        self, model: CategoryModel, params: Floats, category: int, columns: Columns, rows: slice
    ) -> ModelMatrix:
        """The score that each row would have in a category, times the root of its probability."""
        x = self.centred.take(rows)
        scores = model.scores(x, np.full(len(x), category, np.int32), params)
        return scores.scaled(np.sqrt(model.probabilities(x, params).values[category]))

    def fitted(
        self, model: CategoryModel, conf_level: float, dof: float | None, *, uncounted: int
    ) -> dict[str, Any]:
        """The fields that both results have."""
        require_room(model, self.x)
        sample, columns, used = self.sample, self.columns, self.used
        y, weights = self.categories.codes(columns, used), current_weights(columns, sample.design)
        weights = weights[used]
        likelihood = Likelihood(model, columns, used, self.centred, y, weights)
        maximum, refits = likelihood.maximum(), None
        if sample.by_replicates:
            refits = likelihood.refits(maximum, sample.design.replicate_columns)
        scores, bread = model.scores(self.centred, y, maximum.params), inverse(maximum.information)
        fit = WeightedFit(
            names=model.names,
            params=maximum.params,
            scores=CodedScores(scores, used),
            bread=scores.table @ bread,
            refits=refits,
            simple_covariance=bread * (weights @ weights / np.abs(weights).sum()),
            uncentring=model.uncentring(self.centre),
            information=RowInformation(
                used=partial(already_known, used),
                roots=[
                    partial(self._information_root, model, maximum.params, category)
                    for category in range(len(model.categories))
                ],
                table=scores.table,
            ),
        )
        coefficients = guarded_coefficients(sample, fit, conf_level, dof=dof, uncounted=uncounted)
        solved = Solved(model, self.centre, maximum.params, bread)
        rows = Rows(used, self.x, y.astype(float), np.zeros(0))
        return {
            "_formula": self.formula,
            "_encoder": self.encoder,
            "_coefficients": coefficients,
            "_omitted": self.encoder.omitted,
            "_refits": None if refits is None else refits @ fit.uncentring.T,
            "_incomplete": sample.incomplete,
            "_specification": CategorySpecification(
                family_of("binomial", None), sample.rows.variables, self.encoder, self.categories
            ),
            "_solved": solved,
            "_fitted_rows": FittedRows.of(columns, sample.rows, rows, solved.row_params),
            "nobs": sample.nobs,
            "llf": maximum.value,
        }
