"""A regression's coefficients as ratios, where its link makes them so."""

import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction
from pandas_survey.fitting.families import Family
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.ratios import as_ratios
from pandas_survey.regression.fitted_rows import FittedRows

_RATIOS_OF_LINK = {"logit": "odds_ratios", "log": "rate_ratios"}


def ratio_table(
    coefficients: Coefficients, family: Family, *, link: str, name: str, conf_level: float | None
) -> pd.DataFrame:
    """exp(b) with its limits and the test of b, if the fit has the `link` that gives this ratio."""
    if family.link.name != link:
        raise SurveyError(
            f"{_RATIOS_OF_LINK[link]}() needs link={link!r}, and this {family.name} model has "
            f"link={family.link.name!r}. {_other_way(family, link)}"
        )
    if conf_level is not None:
        check_fraction("conf_level", conf_level)
    return as_ratios(coefficients.table(conf_level), name)


def name_under_log_link(family: Family, rows: FittedRows | None) -> str:
    """What exp(b) is. A Poisson model of a yes/no response with no offset gives risk ratios too."""
    if family.name not in ("binomial", "poisson"):
        return "ratio of means"
    if rows is None:  # a fit on Dask keeps none, and a risk is a rate too
        return "risk ratio" if family.name == "binomial" else "rate ratio"
    is_yes_or_no = not len(rows.offset) and ((rows.y == 0) | (rows.y == 1)).all()
    return "risk ratio" if family.name == "binomial" or is_yes_or_no else "rate ratio"


def _other_way(family: Family, wanted_link: str) -> str:
    if family.link.name in _RATIOS_OF_LINK:
        return f"Use {_RATIOS_OF_LINK[family.link.name]}()."
    if any(link.name == wanted_link for link in family.distribution.links):
        return f"Fit it with link={wanted_link!r}, or use tidy()."
    return "Use tidy(), or fit a yes/no response with family='binomial'."
