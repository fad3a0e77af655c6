"""Plots of estimates, distributions, weights and fits.

Each takes an optional `ax` and returns the Axes. They need matplotlib, from the extra `plot`.
"""

from pandas_survey.plotting._distributions import histogram, lorenz
from pandas_survey.plotting._intervals import coefficients, estimates, odds_ratios
from pandas_survey.plotting._small_area import residuals, shrinkage
from pandas_survey.plotting._survival import survival
from pandas_survey.plotting._weights import weights

__all__ = [
    "coefficients",
    "estimates",
    "histogram",
    "lorenz",
    "odds_ratios",
    "residuals",
    "shrinkage",
    "survival",
    "weights",
]
