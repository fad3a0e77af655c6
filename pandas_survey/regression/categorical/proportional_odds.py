"""Brant's test of proportional odds, with the design's covariance of all its logits together."""

import functools

import numpy as np
from scipy import linalg

from pandas_survey.errors import SurveyError
from pandas_survey.fitting.newton import inverse
from pandas_survey.inference.sandwich import CodedScores, design_covariance
from pandas_survey.inference.tests import HypothesisTest
from pandas_survey.inference.wald import wald_statistic, wald_test
from pandas_survey.kernels.types import Floats
from pandas_survey.regression.categorical.likelihood import Likelihood, Maximum, require_room
from pandas_survey.regression.categorical.margins import CategoryMargins
from pandas_survey.regression.categorical.models import Multinomial, side_by_side

_TITLE = "Test of proportional odds"


def brant_test(sample: CategoryMargins, columns: list[int], dof: float | None) -> HypothesisTest:
    """Test that these columns of X have the same slope in the logit of y > k for every k."""
    model = sample.model
    if model.equations < 2 or not columns:
        raise SurveyError(
            "Proportional odds restrict nothing here: the test needs three categories or more, and "
            "a term other than the intercept."
        )
    steps = np.diff(np.eye(model.equations), axis=0)
    differences, covariance, design_dof = _differences(
        sample, np.kron(steps, np.eye(len(model.terms))[sorted(set(columns))])
    )
    count, dof = len(differences), design_dof if dof is None else dof
    if count > min(dof, design_dof):
        raise SurveyError(
            f"The test has {count} restrictions, and only {min(dof, design_dof):g} degrees of "
            "freedom. Test one term at a time, or merge categories."
        )
    statistic = wald_statistic(differences, covariance)
    return wald_test(_TITLE, statistic, count, dof=dof, design_dof=dof, adjusted=True)


def _differences(sample: CategoryMargins, contrasts: Floats) -> tuple[Floats, Floats, float]:
    """Contrasts of the logits' coefficients, their covariance, and the design's dof."""
    model, rows = sample.model, sample.rows
    x = rows.x.centred(sample.solved.centre)
    require_room(Multinomial(model.categories, model.terms, base=0), x)
    params, scores, breads, refits = [], [], [], []
    for cut, category in enumerate(model.categories[:-1]):
        logit = Multinomial([f"up to {category}", f"above {category}"], model.terms, base=0)
        y = (rows.y > cut).astype(np.int32)
        likelihood = Likelihood(logit, sample.columns, rows.used, x, y, sample.weights)
        maximum = _maximum(likelihood)
        params.append(maximum.params)
        scores.append(logit.scores(x, y, maximum.params))
        breads.append(inverse(maximum.information))
        refits.append(likelihood.refits(maximum, sample.weighting.replicate_columns))
    together, differences = side_by_side(scores), contrasts @ np.concatenate(params)
    covariance, dof = design_covariance(
        sample.columns,
        sample.design,
        method="taylor" if sample.refits is None else "replicates",
        scores=CodedScores(together, rows.used),
        bread=together.table @ (linalg.block_diag(*breads) @ contrasts.T),
        deviations=functools.partial(np.subtract, np.hstack(refits) @ contrasts.T, differences),
    )
    return differences, covariance, dof


def _maximum(likelihood: Likelihood) -> Maximum:
    try:
        return likelihood.maximum()
    except SurveyError as error:
        raise SurveyError(
            f"The test needs a logit for being {likelihood.model.categories[1]}, which has no "
            f"fit. {error}"
        ) from error
