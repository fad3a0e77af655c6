"""The table of Kaplan and Meier's survival curves."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pandas_survey.design.linearised import Linearised
from pandas_survey.errors import SurveyError, warn
from pandas_survey.estimation.domains import Domains, refuse_reserved
from pandas_survey.estimation.recomputing import recomputed_deviations
from pandas_survey.estimation.request import Request
from pandas_survey.estimation.statistic import Statistic
from pandas_survey.estimation.table import tidy
from pandas_survey.estimation.uncertainty import MOST_COVARIED, variance_of
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Name, one_name
from pandas_survey.frame.values import thresholds_for
from pandas_survey.kernels.types import Floats, Ints, Mask, Sparse
from pandas_survey.survival.curve import Curve, log_log_interval
from pandas_survey.survival.follow_up import FollowUp, checked_times, just_after, times_of
from pandas_survey.variance.intervals import t_multiplier
from pandas_survey.variance.replicate_formula import uses_replicates
from pandas_survey.variance.result import Variance, blanked
from pandas_survey.variance.running import running_variance
from pandas_survey.variance.taylor import can_be_negative

_FEW_TIMES = "Give a few times in at=."
_MOST_POINTS_DIRECTLY = 20  # a curve with more takes its Taylor variance from running sums


def kaplan_meier(
    columns: Columns, time: Name, *, event: Name, start: Name | None, at: Any, request: Request
) -> pd.DataFrame:
    time, event = one_name(time, columns.frame), one_name(event, columns.frame)
    points = None if at is None else checked_times(at)
    domains = Domains(columns, request.by, request.where, [time, event])
    columns = domains.in_memory()
    refuse_reserved(domains.by, reserved=("at",))
    if points is not None:
        points = thresholds_for(points, columns.frame, time)
    follow_up = FollowUp.read(columns, times_of(columns, time), event, start)
    used = (domains.codes(domains.in_memory()) >= 0) & (domains.weights(columns) != 0)
    used &= follow_up.complete
    follow_up.check(columns, used, time, start)
    curves = _Curves(domains, follow_up, used, None if points is None else np.sort(points))
    order = np.arange(len(curves.domain))
    if points is not None:  # back to the order in which they were given
        order = order.reshape(len(domains), -1)[:, np.argsort(np.argsort(points))].ravel()

    is_taylor = not uses_replicates(domains.design, request.variance)
    is_short = curves.sizes.max() <= _MOST_POINTS_DIRECTLY or can_be_negative(domains.design)
    # `variance_of` refuses a covariance past its limit, before anything of that size is made.
    is_direct = is_taylor and (len(order) <= MOST_COVARIED if request.covariance else is_short)
    linear = curves.linearised() if is_direct else curves.rows_used()
    statistic = curves.statistic(time, linear).take(order)
    variance = variance_of(domains, statistic, request.variance, full=request.covariance)
    if is_taylor and not is_direct and not np.isnan(variance.variance).all():
        # With no slopes, the variance layer gave 0, or NaN where the design allows no variance.
        variance = replace(variance, variance=variance.variance + curves.running_variance()[order])
    return _table(statistic, variance, curves.is_unobserved()[order], request.conf_level)


class _Curves:
    """The curves of all domains, whose points follow one another."""

    def __init__(
        self, domains: Domains, follow_up: FollowUp, used: Mask, points: Floats | None
    ) -> None:
        count = len(domains) * len(points) if points is not None else follow_up.event[used].sum()
        require_memory(
            float(count) * (60 + 3 * len(domains.design.replicate_columns)),
            f"A table of survival with up to {int(count):,} rows",
            _FEW_TIMES,
        )
        self._domains, self._weights = domains, domains.weights(domains.in_memory())
        self._curves = [
            Curve(follow_up, rows[used[rows]], points) for rows in domains.row_positions()
        ]
        self.sizes = np.array([len(curve.points) for curve in self._curves])
        self.domain = np.repeat(np.arange(len(domains)), self.sizes)
        self._at = np.concatenate([curve.points for curve in self._curves])
        self._estimate = self._survival(self._weights)
        self._check()

    def statistic(self, name: Name, linear: Linearised) -> Statistic:
        labels = self._domains.labels_for(name).iloc[self.domain].reset_index(drop=True)
        return Statistic(
            labels=labels.assign(at=self._at),
            domain=self.domain,
            estimate=self._estimate,
            n=np.array([len(curve.rows) for curve in self._curves], float)[self.domain],
            linear=linear,
            deviations=partial(
                recomputed_deviations, self._domains, self._survival, self._estimate
            ),
        )

    def is_unobserved(self) -> Mask:
        """The points past their domain's last time, unless its curve has reached 0."""
        last_time = np.array([curve.last_time for curve in self._curves])
        return (self._at > just_after(last_time)[self.domain]) & (self._estimate > 0)

    def rows_used(self) -> Linearised:
        """Tells the variance layer each estimate's rows, and gives no slopes."""
        count, sizes = len(self._curves), [len(curve.rows) for curve in self._curves]
        places = np.repeat(np.arange(count), sizes)[:, None]
        scores = self._scores(places, np.zeros(places.shape), count)
        no_slopes = sparse.csr_array((count, len(self.domain)))
        return Linearised(partial(already_known, scores), no_slopes, np.arange(count), self.domain)

    def linearised(self) -> Linearised:
        jumps, greenwood = self._jumps()
        what = f"The variance of curves of up to {self.sizes.max():,} points under this design"
        require_memory(8.0 * np.square(self.sizes, dtype=float).sum(), what, _FEW_TIMES)
        running = sparse.block_diag([sparse.coo_array(np.tri(size).T) for size in self.sizes])
        slopes = np.nan_to_num(self._estimate)
        combine = sparse.vstack([running.multiply(slopes), running.multiply(slopes * greenwood)])
        return replace(jumps, combine=sparse.csr_array(combine), rows_of=self.domain)

    def running_variance(self) -> Floats:
        jumps, greenwood = self._jumps()
        source, design = self._domains.in_memory(), self._domains.design
        return self._estimate**2 * running_variance(source, design, jumps, greenwood)

    def _jumps(self) -> tuple[Linearised, Floats]:
        """The totals of the jumps in a at each point and then of those in b, and G."""
        parts, count = [curve.jumps(self._weights) for curve in self._curves], len(self.domain)
        offsets = np.cumsum(self.sizes) - self.sizes
        points = np.vstack(
            [part.points + first for part, first in zip(parts, offsets, strict=True)]
        )
        values = np.vstack([np.hstack([part.level, part.at_risk]) for part in parts])
        scores = self._scores(np.hstack([points, points + count]), values, 2 * count)
        each, owner = sparse.csr_array(sparse.identity(2 * count)), np.tile(self.domain, 2)
        greenwood = np.concatenate([part.greenwood for part in parts])
        return Linearised(partial(already_known, scores), each, owner, owner), greenwood

    def _scores(self, places: Ints, values: Floats, width: int) -> Sparse:
        """(frame's rows, width), from the entries of the curves' rows. Zeros stay stored."""
        rows = np.repeat(np.concatenate([curve.rows for curve in self._curves]), places.shape[1])
        entries = values.ravel(), (rows.astype(np.int32), places.ravel().astype(np.int32))
        return sparse.csr_array(entries, shape=(len(self._weights), width))

    def _survival(self, weights: Floats) -> Floats:
        return np.concatenate([curve.survival(weights) for curve in self._curves])

    def _check(self) -> None:
        labels = self._domains.labels_for("survival")
        is_improper = np.bincount(self.domain, (self._estimate < 0) | (self._estimate > 1)) > 0
        if is_improper.any():
            raise SurveyError(
                f"Negative weights take the curve of {groups_named(labels, is_improper)} outside 0 "
                "to 1. Calibrate with bounds that keep the weights positive."
            )
        if (ends_early := np.array([curve.ends_early for curve in self._curves])).any():
            warn(
                f"The curve of {groups_named(labels, ends_early)} falls to 0 before some rows have "
                "entered, because all who were at risk had their event. Begin at a later time: "
                "keep the rows that last past it, and raise their start to it."
            )


def _table(
    statistic: Statistic, variance: Variance, is_unobserved: Mask, conf_level: float
) -> pd.DataFrame:
    if is_unobserved.any():
        warn(
            f"There is no estimate for {groups_named(statistic.labels, is_unobserved)}: nobody in "
            "the domain was followed that long. Give earlier times in at=."
        )
    estimate = np.where(is_unobserved, np.nan, statistic.estimate)
    covariance = variance.covariance
    variance = replace(
        variance,
        variance=np.where(is_unobserved, np.nan, variance.variance),
        covariance=None if covariance is None else blanked(covariance, is_unobserved),
    )
    margin = np.sqrt(variance.variance) * t_multiplier(conf_level, variance.dof)
    interval = log_log_interval(estimate, margin)
    return tidy(statistic.labels, estimate, variance, statistic.n, conf_level, interval=interval)
