"""Remembers the rows of a regression, and finds them again in a frame that `margins()` is given."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, collected_warnings
from pandas_survey.fitting.weighted_glm import Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.specification import Specification


@dataclass(frozen=True)
class FittedSample:
    eta: pd.Series  # the linear predictor of every row of the frame, NaN where it was not used
    design: Design
    moments: Floats  # of the used rows' weight, response and linear predictor, in any order

    @classmethod
    def of(
        cls,
        columns: Columns,
        design: Design,
        specification: Specification,
        rows: Rows,
        params: Floats,
    ) -> "FittedSample":
        eta = specification.fitted(columns, rows, params)
        weights = current_weights(columns, design)[rows.used]
        return cls(eta, design, _moments(weights, rows.y, eta.to_numpy()[rows.used]))

    def rows_in(
        self,
        columns: Columns,
        design: Design,
        specification: Specification,
        params: Floats,
        *,
        by_replicates: bool,
    ) -> Rows:
        """The fit's rows in this frame, which may have been sorted, filtered or relabelled."""
        if _variance_facts(design, by_replicates) == _variance_facts(self.design, by_replicates):
            weights = current_weights(columns, design)
            usable = (weights != 0) & specification.complete(columns)
            for used in self._candidates(columns.frame.index, usable):
                if used.sum() != self.moments[0, 0] or not usable[used].all():
                    continue
                try:
                    with collected_warnings():
                        rows = specification.rows(columns, used)
                except SurveyError:
                    continue
                moments = _moments(weights[used], rows.y, rows.eta(params))
                size = np.sqrt(np.outer(np.diag(moments), np.diag(moments)))
                if (np.abs(moments - self.moments) <= 1e-6 * size).all():
                    return rows
        raise SurveyError(
            "margins() needs the frame that the model was fitted on, with its design, and these "
            "are other rows or weights. Pass that frame, or fit the model again on this one."
        )

    def _candidates(self, index: pd.Index, usable: Mask) -> Iterator[Mask]:
        used = self.eta.notna().to_numpy()
        if len(index) == len(used):
            yield used
        yield usable
        yield index.isin(self.eta.index[used])


def _moments(weights: Floats, y: Floats, eta: Floats) -> Floats:
    """Sums of products, of which the first is the number of rows."""
    table = np.array([np.ones(len(y)), weights, y, eta, weights * eta])
    return table @ table.T


def _variance_facts(design: Design, by_replicates: bool) -> Any:
    """What must be the same for two designs to give the same variance."""
    if not by_replicates:
        units = design.strata, design.psu, design.ssu, design.stratum_level, design.psu_level
        return units, design.steps, design.lonely_psu, design.links
    replicates = design.replicates
    if replicates is None:
        return None
    moments = replicates.seal and replicates.seal.replicate_moments
    return replicates.scale, replicates.rscales, design.center, moments
