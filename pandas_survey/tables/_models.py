"""Several models' coefficients, side by side."""

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd

from pandas_survey.errors import SurveyError, check_option, shown
from pandas_survey.inference.ratios import ratio_name
from pandas_survey.mistakes import as_mapping
from pandas_survey.tables._cells import (
    check_digits,
    checked_labels,
    decimals_for,
    interval_text,
    label_text,
)
from pandas_survey.tables._exports import Grid
from pandas_survey.tables._table import Table


def models(
    fits: Mapping[Any, Any],
    *,
    ratios: Literal["odds", "rate", "hazard"] | None = None,
    labels: Mapping[str, str] | pd.Series | None = None,
    digits: int | None = None,
) -> Table:
    """Put fitted models side by side, with a row for each term.

    Parameters
    ----------
    fits : dict
        Maps each column's title to a fitted model.
    ratios : {"odds", "rate", "hazard"}, optional
        Show each fit's odds ratios, rate ratios or hazard ratios, without the intercept. A note
        names them as the model has them, such as risk ratios for a yes/no response.
    labels : dict or Series, optional
        The text to show for terms, by their names.
    digits : int, optional
        The decimals. By default a row has 2, or enough for two digits of its intervals' widths.

    Returns
    -------
    Table
        Each cell has the estimate and its interval, at the level of its own fit.

    Examples
    --------
    >>> from pandas_survey import datasets, tables
    >>> schools = datasets.schools().survey.design("pw", strata="stype", fpc="fpc")
    >>> fits = {"Alone": schools.survey.glm("api00 ~ ell")}
    >>> fits["With meals"] = schools.survey.glm("api00 ~ ell + meals")
    >>> tables.models(fits).to_frame()["Term"].tolist()
    ['Intercept', 'ell', 'meals', 'n']
    """
    check_option("ratios", ratios, [None, "odds", "rate", "hazard"])
    check_digits(digits)
    fits, texts = as_mapping(fits, "fits"), checked_labels(labels)
    if not isinstance(fits, Mapping) or not fits:
        raise SurveyError("tables.models() takes fits by title, as in {'Adjusted': fit}.")
    terms = {title: _terms(title, fit, ratios) for title, fit in fits.items()}
    numbers = pd.concat(
        [table.assign(model=label_text(title)) for title, table in terms.items()], ignore_index=True
    )
    numbers = numbers[["model", *numbers.columns.drop("model")]]
    numbers.attrs = {}
    intervals = [
        table.set_index("term")[["estimate", "ci_low", "ci_high"]] for table in terms.values()
    ]
    rows = []
    for term, own in numbers.groupby("term", sort=False):
        decimals = decimals_for((own["ci_high"] - own["ci_low"]).min(), digits, 2)
        cells = [_cell(table, term, decimals) for table in intervals]
        rows.append([label_text(texts.get(term, term)), *cells])
    rows.append(["n", *(f"{fit.nobs:,}" if hasattr(fit, "nobs") else "" for fit in fits.values())])
    notes = _notes({title: ratio_name(table) or "coefficient" for title, table in terms.items()})
    return Table(Grid(["Term", *map(label_text, fits)], rows, 1, notes=notes), numbers)


def _notes(shown_by_model: dict[Any, str]) -> list[str]:
    """What the cells hold, and for which models if that differs."""
    kinds = list(dict.fromkeys(shown_by_model.values()))
    if len(kinds) == 1:
        return [f"{kinds[0].capitalize()} (interval)."]
    return [f"{label_text(title)}: {kind} (interval)." for title, kind in shown_by_model.items()]


def _terms(title: Any, fit: Any, ratios: str | None) -> pd.DataFrame:
    method = getattr(fit, f"{ratios}_ratios" if ratios else "tidy", None)
    table = method() if callable(method) else None
    if table is None or "term" not in table or not table["term"].is_unique:
        wanted = f"a fit with {ratios}_ratios()" if ratios else "a fit with a row for each term"
        raise SurveyError(f"{shown(title)} is not {wanted}. For estimates, use tables.estimates().")
    is_intercept = table["term"].astype(str).str.split(":").str[-1] == "Intercept"
    return table[~is_intercept] if ratios else table


def _cell(intervals: pd.DataFrame, term: str, decimals: int) -> str:
    if term not in intervals.index:
        return ""
    estimate, low, high = intervals.loc[term]
    return interval_text(estimate, low, high, decimals)
