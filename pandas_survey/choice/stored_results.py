"""The facts that every fitted choice model reports: Stata's stored results."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.state import FittedState
from pandas_survey.frame.rank import independent_columns
from pandas_survey.inference.blind_spots import carried
from pandas_survey.inference.fit import Fit
from pandas_survey.kernels.types import Floats, Mask


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StoredResults(Fit):
    """The part of a choice model's result that is the same whatever its likelihood."""

    _state: FittedState
    n_cases: int
    n_clusters: int | None
    vce: str
    llnull: float

    @property
    def base(self) -> Any:
        """The base alternative, whose α is 0. Only `asclogit` has one.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.base
        'train'
        """
        coding = self._state.coding
        coding.require_named_alternatives()
        return coding.alternatives.labels.iloc[coding.alternatives.base, 0]

    @property
    def alternatives(self) -> pd.DataFrame:
        """Each alternative, the `cases` that offer it, times `chosen`, and its `share` of choices.

        Only `asclogit` has them. The counts use frequency weights, and no other weights. If the
        alternatives' own column has one of these three names, it is called `alternative` here.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.alternatives.round(3)
            mode  cases  chosen  share
        0    air    210      58  0.276
        1    bus    210      30  0.143
        2    car    210      59  0.281
        3  train    210      63  0.300
        """
        self._state.coding.require_named_alternatives()
        return self._state.coding.alternatives.table()

    @property
    def sample(self) -> pd.Series:
        """True for the rows that were used. Pass it as `where=` to fit another model on them.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> fit = trips.survey.clogit("choice ~ gc", group="individual", where="hinc > 30")
        >>> int(fit.sample.sum()), len(fit.sample)
        (436, 840)
        """
        sample = self._state.sample
        return pd.Series(sample.grouping.used, index=sample.data.index, name="sample", copy=True)

    @property
    def dropped(self) -> dict[str, int]:
        """How many cases or rows were left out, by reason. The fit warns if there are any.

        Examples
        --------
        >>> import warnings
        >>> from pandas_survey import datasets
        >>> schools = datasets.schools("cluster")
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore")
        ...     fit = schools.survey.clogit("awards ~ meals", group="dnum")
        >>> fit.dropped
        {'cases with none chosen': 1, 'cases with all chosen': 2}
        """
        return dict(self._state.sample.dropped)

    @property
    def iterations(self) -> pd.Series:
        """The log-likelihood at the start and after each iteration.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.iterations.head(3).round(1).tolist()
        [-291.1, -203.8, -200.1]
        """
        return pd.Series(self._state.maximum.history, name="llf").rename_axis("iteration")

    @property
    def gradient(self) -> pd.Series:
        """The log-likelihood's gradient in the free coefficients, at the estimates.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> bool(fit.gradient.abs().max() < 1e-4)
        True
        """
        maximum = self._state.maximum
        names = self.params.index[maximum.space.is_free]
        return pd.Series(maximum.gradient, index=names, copy=True)

    @property
    def rank(self) -> int:
        """The number of free coefficients: those not omitted, less one for each constraint.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> fit.rank
        5
        """
        return self._state.maximum.rank

    @property
    def aic(self) -> float:
        """Akaike's information criterion, −2·llf + 2·rank.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> round(fit.aic, 1)
        410.0
        """
        return -2 * self.llf + 2 * self.rank

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, −2·llf + rank·log(nobs).

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> options = {"case": "individual", "alternatives": "mode"}
        >>> fit = trips.survey.asclogit("choice ~ gc + ttme", **options)
        >>> round(fit.bic, 1)
        433.6
        """
        return float(-2 * self.llf + self.rank * np.log(self.nobs))

    def model_cov_params(self) -> pd.DataFrame:
        """The model-based covariance of the coefficients, whatever `vce` was.

        It is the inverse of the weighted information. Compare it with `cov_params` to see what
        robust, clustered or design-based errors changed.

        Returns
        -------
        DataFrame
            A square matrix, with the coefficients' names on both axes.

        Examples
        --------
        >>> from pandas_survey import datasets
        >>> trips = datasets.travel_mode()
        >>> fit = trips.survey.clogit("choice ~ gc + ttme", group="individual", vce="robust")
        >>> (fit.cov_params() / fit.model_cov_params()).round(2)
                gc  ttme
        gc    1.02  1.00
        ttme  1.00  0.93
        """
        names = self.params.index
        covariance, to_written = self._state.maximum.covariance, self._coefficients.to_written
        if to_written is not None:
            covariance = carried(to_written, covariance)
        return pd.DataFrame(covariance, index=names, columns=names)

    def _to_written(self) -> Floats | None:
        return self._state.coding.to_written(len(self._coefficients.names))

    def _slopes(self) -> Mask:
        """The overall test leaves out what is fixed, or what constraints tie to another slope."""
        is_tested = super()._slopes()
        directions = self._state.maximum.space.reported_directions[is_tested]
        is_tested[is_tested] = independent_columns(directions @ directions.T)
        return is_tested
