"""Reads `top_up`, `top_up_eligible` and `panel_share`, each of which may be a list."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.errors import SurveyError, check_fraction, check_positive, counted
from pandas_survey.frame.names import as_names, one_name
from pandas_survey.frame.numbers import is_number
from pandas_survey.weighting.sharing.rule import PanelShare, TopUp


def top_ups_of(top_up: Any, top_up_eligible: Any, frame: Any) -> list[TopUp]:
    drawn = as_names(top_up, frame)
    if top_up_eligible is None:
        return [TopUp(name, None) for name in drawn]
    if not drawn:
        raise SurveyError("top_up_eligible= needs top_up= too.")
    populations = _entries(top_up_eligible, frame)
    if len(populations) != len(drawn):
        raise SurveyError(
            f"top_up= names {counted(len(drawn), 'sample')}, and top_up_eligible= "
            f"{counted(len(populations), 'population')}. Give a column for each sample, or None "
            "for one that could select everyone."
        )
    pairs = zip(drawn, populations, strict=True)
    return [TopUp(name, one_name(population, frame)) for name, population in pairs]


def panel_shares_of(panel_share: Any, n_top_ups: int, frame: Any) -> list[PanelShare]:
    if panel_share is None:
        return []
    if not n_top_ups:
        raise SurveyError("panel_share= needs top_up= too.")
    entries = _entries(panel_share, frame)
    is_first_alone = len(entries) == n_top_ups == 1
    if not is_first_alone and len(entries) != 1 + n_top_ups:
        raise SurveyError(
            f"panel_share= has {counted(len(entries), 'share')} for {1 + n_top_ups} samples. Give "
            "a list with a number or a column for each, the first panel first."
        )
    check = check_fraction if is_first_alone else check_positive
    shares: list[PanelShare] = []
    for entry in entries:
        if entry is None or is_number(entry):
            check("panel_share", entry)
            shares.append(float(entry))
        else:
            shares.append(one_name(entry, frame))
    return shares


def _entries(argument: Any, frame: Any) -> list[Any]:
    """One entry or several, as a list. Unlike in `as_names`, they may repeat or be no columns."""
    if isinstance(argument, pd.Index | np.ndarray) and argument.ndim == 1:
        return list(argument.tolist())
    is_one_name = isinstance(argument, tuple) and argument in list(frame.columns)
    return list(argument) if isinstance(argument, list | tuple) and not is_one_name else [argument]
