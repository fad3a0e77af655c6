"""Tables for a report: they print as text and HTML, and export to Markdown, LaTeX and Excel."""

from pandas_survey.tables._estimates import estimates
from pandas_survey.tables._models import models

__all__ = ["estimates", "models"]
