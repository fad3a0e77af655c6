"""The baseline hazard of a Cox model, from which it predicts survival."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pandas_survey.errors import counted, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import locate, lookup, plain_labels
from pandas_survey.frame.values import as_label
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.survival.follow_up import RiskSets, just_after
from pandas_survey.survival.partial_likelihood import Sweep


@dataclass(frozen=True)
class Baseline:
    """Breslow's estimator, or Efron's form of it under his ties."""

    labels: pd.DataFrame | None  # (strata, their columns); None with no strata=
    times: Floats  # (sets,)
    hazard: Floats  # (sets,)
    bounds: Ints  # (strata + 1,) where each stratum's sets begin
    origin: Floats  # (strata,) the x′β of a row that has this hazard
    last_time: Floats  # (strata,) the last that was observed, or −∞ if the fit had no row there

    @classmethod
    def of(
        cls,
        sets: RiskSets,
        sweep: Sweep,
        time: Floats,
        strata: Ints | None,
        *,
        labels: pd.DataFrame | None,
        origin: float,
    ) -> Baseline:
        count = 1 if labels is None else len(labels)
        origins, last_time = np.full(count, origin), np.full(count, -np.inf)
        origins[np.unique(sets.strata)] += sweep.shift
        np.maximum.at(last_time, np.zeros(len(time), int) if strata is None else strata, time)
        bounds = np.searchsorted(sets.strata, np.arange(count + 1))
        return cls(labels, sets.times, sweep.hazard, bounds, origins, last_time)

    def survival(self, columns: Columns, eta: Floats, at: Floats) -> Floats:
        """exp(−Λ(t) · exp(x′β)), (rows, times)."""
        strata = self.strata_of(columns)
        survival = np.exp(-self.cumulative(strata, eta, at))
        if (is_late := np.isnan(survival).any(axis=1) & (strata >= 0) & ~np.isnan(eta)).any():
            warn(
                f"Some times in at= lie past the last that the fit observed for "
                f"{counted(int(is_late.sum()), 'row')}, so survival there is NaN. Ask for earlier "
                "times."
            )
        return survival

    def cumulative(self, strata: Ints, eta: Floats, at: Floats) -> Floats:
        """Λ(t) · exp(x′β), (rows, times)."""
        result = np.full((len(eta), len(at)), np.nan)
        decimals = np.array([as_label(time) for time in at])  # of times taken from a float32 column
        at = np.where(np.isin(decimals, np.append(self.times, self.last_time)), decimals, at)
        for stratum in np.unique(strata[strata >= 0]):
            rows, own = strata == stratum, slice(*self.bounds[stratum : stratum + 2])
            passed = np.searchsorted(self.times[own], just_after(at), side="right")
            cumulative = np.append(0, np.cumsum(self.hazard[own]))[passed]
            cumulative[at > just_after(self.last_time[stratum])] = np.nan
            result[rows] = np.outer(self.risk(strata[rows], eta[rows]), cumulative)
        return result

    def risk(self, strata: Ints, eta: Floats) -> Floats:
        """Each row's hazard relative to its stratum's `hazard`."""
        return np.exp(np.minimum(eta - self.origin[strata], 300))

    def strata_of(self, columns: Columns) -> Ints:
        """Each row's stratum, or −1 where it is missing."""
        if self.labels is None:
            return np.zeros(len(columns), int)
        names = list(self.labels.columns)
        key = columns.key(names)
        strata = lookup(locate(plain_labels(key.labels), plain_labels(self.labels)), key.codes)
        is_new = (key.codes >= 0) & ((strata < 0) | np.isinf(self.last_time[strata]))
        fix = "Each stratum has a baseline hazard of its own, so predict only for those of the fit."
        columns.refuse(names[0], is_new, "gives a stratum that the fit did not have", fix)
        return strata
