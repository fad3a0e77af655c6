"""Guards a log-binomial fit, whose probabilities the link does not keep below 1.

The kernel lets the probability of a row with y = 1 pass 1, so that Newton's method cannot jam
against the boundary. The likelihood is concave, so if its free maximum has a probability of 1 or
more, or does not exist, then the maximum among valid models lies on the boundary.
"""

import numpy as np

from pandas_survey.errors import SurveyError, counted, warn
from pandas_survey.fitting.glm_likelihood import GlmLikelihood
from pandas_survey.fitting.refit import FLAT, whitening_of
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats

_ODDS_AT_THE_BOUNDARY, _ODDS_NEAR_IT = 1e7, 9.0
_LEAST_OBSERVED_SHARE = 0.5  # of the expected information, in any direction
_FIX = (
    "Fit the response as 0 and 1 with family='poisson', which gives the same kind of ratio, or use "
    "link='logit' and margins()."
)


def refuse_boundary(likelihood: GlmLikelihood, params: Floats) -> None:
    """Refuse a fit that gives some row a probability of 1."""
    if likelihood.source.add(_rows_with_odds, likelihood, params, _ODDS_AT_THE_BOUNDARY):
        raise _on_the_boundary()


def check_curvature(likelihood: GlmLikelihood, params: Floats, expected: Floats) -> None:
    """Compare the observed information with the `expected` one, which standard errors rest on.

    A row's expected information is its odds, which grow without limit near the boundary.
    """
    whitening = whitening_of(expected)
    observed = likelihood.observed_information(params)
    least_share = np.linalg.eigvalsh(whitening.T @ observed @ whitening)[0]
    if least_share < FLAT:  # a ridge of maxima, which runs to the boundary
        raise _on_the_boundary()
    if least_share < _LEAST_OBSERVED_SHARE and (
        near := likelihood.source.add(_rows_with_odds, likelihood, params, _ODDS_NEAR_IT)
    ):
        warn(
            f"With link='log' the fit is near the boundary, with a probability above 0.9 in "
            f"{counted(near, 'row')}, so its standard errors can be much too small. {_FIX}"
        )


def _rows_with_odds(
    columns: Columns, likelihood: GlmLikelihood, params: Floats, odds: float
) -> int:
    """How many rows have at least these odds. They are NaN past the boundary."""
    with np.errstate(all="ignore"):
        return int((~(likelihood.row_terms(columns, params).information < odds)).sum())


def _on_the_boundary() -> SurveyError:
    return SurveyError(
        "With link='log' the maximum lies on the boundary, where some fitted probability is 1, so "
        f"it has no valid standard errors. {_FIX}"
    )
