"""Small public data sets, and seeded simulators of synthetic populations."""

from pandas_survey.datasets._establishments import (
    establishment_population,
    sample_establishments,
)
from pandas_survey.datasets._follow_up import follow_up
from pandas_survey.datasets._panel import panel_population, sample_panel
from pandas_survey.datasets._public import nhanes, schools, travel_mode
from pandas_survey.datasets._waves import panel_history, sample_waves

__all__ = [
    "establishment_population",
    "follow_up",
    "nhanes",
    "panel_history",
    "panel_population",
    "sample_establishments",
    "sample_panel",
    "sample_waves",
    "schools",
    "travel_mode",
]
