"""Catches two stages of sampling given as a list, as R's `ids=~a + b` and `fpc=~N + M` invite."""

from typing import Any

from pandas_survey.errors import SurveyError, counted, shown, warn
from pandas_survey.frame.names import Names, as_names, is_list_of_columns
from pandas_survey.frame.source import Source

_NEARLY_ALL = 0.9


def refuse_fpc_by_stage(fpc: Any, frame: Any) -> None:
    if is_list_of_columns(fpc, frame) and len(fpc) > 1:
        first, second, *_ = fpc
        raise SurveyError(
            "fpc= takes one column, for the first stage. For two stages, write "
            f"fpc={shown(first)}, ssu_fpc={shown(second)}, and name their units in psu= and ssu=."
        )


def warn_of_psu_by_stage(source: Source, *, strata: Names | None, psu: Names | None) -> None:
    """Warn of a composite key that undoes the clusters of its first column."""
    strata_names = as_names(strata, source.frame)
    psu_names = [name for name in as_names(psu, source.frame) if name not in strata_names]
    if len(psu_names) < 2:
        return
    first, *others = psu_names
    n_psus = len(source.labels([*strata_names, *psu_names], ids=True))
    if n_psus < _NEARLY_ALL * len(source):
        return
    n_clusters = len(source.labels([*strata_names, first], ids=True))
    # A first column that splits no stratum, such as a region, cannot be a stage.
    if len(source.labels(strata_names, ids=True)) < n_clusters < _NEARLY_ALL * n_psus:
        ssu = shown(others[0] if len(others) == 1 else others)
        warn(
            f"A list in psu= is one key, not stages: {psu_names} makes {n_psus:,} PSUs of "
            f"{counted(len(source), 'row')}, and ignores the {n_clusters:,} clusters of "
            f"{shown(first)}, so standard errors may be too small. For two stages, write "
            f"psu={shown(first)}, ssu={ssu}. If the PSUs are right, confirm it by making their key "
            "one column."
        )
