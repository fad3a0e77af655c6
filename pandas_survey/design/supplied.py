"""Describes replicate weights that came with the data."""

import re
from typing import Any, get_args

import numpy as np

from pandas_survey.design.description import ReplicateMethod, Replicates
from pandas_survey.errors import (
    SurveyError,
    check_fraction,
    check_option,
    check_positive,
    did_you_mean,
    listed,
    shown,
)
from pandas_survey.frame.names import Name, as_names


def supplied_replicates(
    frame: Any,
    weight: Name | None,
    replicates: Any,
    *,
    method: ReplicateMethod | None,
    fay: float,
    scale: float | None,
    rscales: Any,
) -> Replicates | None:
    check_fraction("fay", fay, zero=True)
    if replicates is None:
        if method is not None or fay or scale is not None or rscales is not None:
            raise SurveyError(
                "method=, fay=, scale= and rscales= describe the columns in replicates=, which is "
                "not given. To make replicates, call brr(), jackknife(), bootstrap() or sdr()."
            )
        return None
    if weight is None or method is None:
        raise SurveyError(
            "Replicate weights need the full-sample weight and method=, one of "
            f"{listed(get_args(ReplicateMethod), 7)}. The producer's documentation says which."
        )
    check_option("method", method, get_args(ReplicateMethod))
    if fay and (method != "brr" or scale is not None):
        raise SurveyError("fay= sets the scale of method='brr'. Drop it, or the other option.")
    names = _columns(frame, weight, replicates)
    count = len(names)
    if method == "jkn" and rscales is None:
        raise SurveyError("method='jkn' needs rscales=: (n − 1)/n of each replicate's stratum.")
    if method == "other" and scale is None and rscales is None:
        raise SurveyError("method='other' needs scale= or rscales=, from the producer's formula.")
    if scale is None:
        scale = {
            "brr": 1 / (count * (1 - fay) ** 2),
            "jk1": (count - 1) / count,
            "bootstrap": 1 / count,
            "sdr": 4 / count,
        }.get(method, 1.0)
    check_positive("scale", scale)
    factors = _rscales(1.0 if rscales is None else rscales, count)
    dof = {"jk2": count, "jkn": round(sum(factors), 9)}.get(method, count - 1)
    return Replicates(names, method, fay, scale, factors, dof, generated=False, owned=False)


def _columns(frame: Any, weight: Name, replicates: Any) -> list[Name]:
    if isinstance(replicates, str | re.Pattern):
        try:
            pattern = re.compile(replicates)
        except re.error as error:
            raise SurveyError(
                f"replicates={replicates!r} is not a valid regex: {error}."
            ) from error
        names = [name for name in frame.columns if pattern.fullmatch(str(name))]
        if not names:
            raise SurveyError(
                f"replicates={pattern.pattern!r} matches no whole column name. Write it like "
                f"r'repwt\\d+'. {did_you_mean(pattern.pattern, frame.columns)}"
            )
    else:
        names = as_names(replicates, frame)
    if weight in names:
        raise SurveyError(f"replicates= includes the weight {shown(weight)}. Leave it out.")
    if len(names) < 2:
        raise SurveyError(f"replicates= needs two columns or more, and has only [{listed(names)}].")
    return names


def _rscales(rscales: Any, count: int) -> list[float]:
    try:
        factors = np.asarray(rscales, dtype=float)
    except (TypeError, ValueError):
        factors = np.array(np.nan)
    valid = (
        not isinstance(rscales, bool | str)
        and np.isfinite(factors).all()
        and (factors >= 0).all()
        and factors.any()
    )
    if not valid or factors.shape not in ((), (count,)):
        raise SurveyError(
            f"rscales= must be one number, or {count} of them in the order of the replicates, none "
            "negative and not all 0."
        )
    return np.broadcast_to(factors, count).tolist()
