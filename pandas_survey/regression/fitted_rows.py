"""Remembers the rows of a regression, and finds them again in a frame that `margins()` is given."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.design.description import Design
from pandas_survey.design.weights import current_weights
from pandas_survey.errors import SurveyError, collected_warnings
from pandas_survey.fitting.glm_likelihood import Rows
from pandas_survey.frame.columns import Columns
from pandas_survey.inference.model_sample import RowChoice
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.regression.specification import Specification, eta_series


@dataclass(frozen=True)
class FittedRows:
    """Enough of a fit's rows to give their fitted values, and to recognise them."""

    eta: pd.Series  # the linear predictor of every row of the frame, NaN where it was not used
    design: Design
    fingerprint: Floats  # of the used rows: see `_fingerprint`
    # The next four hold copies of the used rows, from which a smaller model can be fitted.
    predictors: pd.DataFrame  # the formula's columns, which take less room than its matrix
    y: Floats
    offset: Floats  # empty for none
    weights: Floats

    @classmethod
    def of(cls, columns: Columns, choice: RowChoice, rows: Rows, params: Floats) -> "FittedRows":
        eta = eta_series(columns, rows, params)
        weights = current_weights(columns, choice.design)[rows.used]
        names = choice.variables.predictors.variables.values()
        predictors = {name: _copy_of(columns.series(name), rows.used) for name in names}
        return cls(
            eta=eta,
            design=choice.design,
            fingerprint=_fingerprint(weights, rows.y, eta.to_numpy()[rows.used]),
            predictors=pd.DataFrame(predictors, index=pd.RangeIndex(len(weights)), copy=False),
            y=rows.y,
            offset=rows.offset,
            weights=weights,
        )

    @property
    def used_eta(self) -> Floats:
        return self.eta.dropna().to_numpy()

    def find_in(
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
            for used in self._candidates(columns, specification, weights != 0):
                if used.sum() != self.eta.count() or not weights[used].all():
                    continue
                rows = _rows_if_valid(columns.restricted(used), specification, used)
                if rows and self._matches(_fingerprint(weights[used], rows.y, rows.eta(params))):
                    return rows
        raise SurveyError(
            "A margin or marginal effect needs the frame that the model was fitted on, with its "
            "design, and these are other rows or weights. Pass that frame, or fit the model again "
            "on this one."
        )

    def _candidates(
        self, columns: Columns, specification: Specification, has_weight: Mask
    ) -> Iterator[Mask]:
        """The rows in the same positions, then all usable rows, then those of the same labels."""
        used, index = self.eta.notna().to_numpy(), columns.frame.index
        if len(index) == len(used):
            yield used
        with contextlib.suppress(SurveyError):  # as for a code that the fit's `where` left out
            yield has_weight & specification.variables.complete(columns)
        yield index.isin(self.eta.index[used])

    def _matches(self, fingerprint: Floats) -> bool:
        size = np.sqrt(np.outer(np.diag(fingerprint), np.diag(fingerprint)))
        return bool((np.abs(fingerprint - self.fingerprint) <= 1e-6 * size).all())


def _copy_of(series: pd.Series, used: Mask) -> pd.Series:
    values = series.array.copy() if used.all() else series.array[used]
    return pd.Series(values, dtype=series.dtype, copy=False)


def _rows_if_valid(columns: Columns, specification: Specification, used: Mask) -> Rows | None:
    try:
        with collected_warnings():  # the fit has given them already
            is_complete = specification.variables.complete(columns)[used].all()
            return specification.rows_to_fit(columns, used) if is_complete else None
    except SurveyError:
        return None


def _fingerprint(weights: Floats, y: Floats, eta: Floats) -> Floats:
    """Sums of products, (5, 5), which tell sets of rows apart whatever their order."""
    parts = weights, y, eta, weights * eta
    products = np.full((5, 5), float(len(y)))
    products[0, 1:] = products[1:, 0] = [part.sum() for part in parts]
    for j, k in zip(*np.tril_indices(4), strict=True):
        products[j + 1, k + 1] = products[k + 1, j + 1] = parts[j] @ parts[k]
    return products


def _variance_facts(design: Design, by_replicates: bool) -> Any:
    """What must be the same for two designs to give the same variance."""
    if not by_replicates:
        units = design.strata, design.psu, design.ssu, design.stratum_level, design.psu_level
        draw = design.probabilities and (design.probabilities.column, design.probabilities.draw)
        return units, draw, design.steps, design.lonely_psu, design.links and design.links.samples
    replicates = design.replicates
    if replicates is None:
        return None
    moments = replicates.seal and replicates.seal.replicate_moments
    return replicates.scale, replicates.rscales, design.center, moments
