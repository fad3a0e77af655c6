"""Sets up a Cox model on a frame, and finds its maxima."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pandas_survey.design.linearised import Scores
from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, listed
from pandas_survey.fitting.newton import Maxima, inverse, is_positive_definite, maximise
from pandas_survey.fitting.refit import flat_terms, refit
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, response_values
from pandas_survey.frame.keys import Key
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name
from pandas_survey.frame.progress import progress
from pandas_survey.frame.rank import Aliases, aliases_in, independent_columns
from pandas_survey.inference.model_sample import ModelSample, model_sample
from pandas_survey.inference.model_variance import WeightedFit
from pandas_survey.inference.sandwich import CodedScores
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.survival.baseline import Baseline
from pandas_survey.survival.follow_up import FollowUp, RiskSets, refuse_dates
from pandas_survey.survival.partial_likelihood import PartialLikelihood, UnderWeights
from pandas_survey.survival.scores import CoxScores
from pandas_survey.variance.replicate_formula import VarianceMethod

Ties = Literal["efron", "breslow"]
_ROUNDING = 1e-11  # a column with this share of its squares within risk sets is constant there


@dataclass(frozen=True)
class Specification:
    """The arguments from which a model can be set up again."""

    formula: str
    event: Name
    start: Name | None
    strata: Sequence[Name]
    ties: Ties
    variance: VarianceMethod | None

    def model(self, columns: Columns, domain: Mask) -> CoxModel:
        formula, event, start = self.formula, self.event, self.start
        columns = columns.restricted(domain)
        key = columns.key(self.strata) if self.strata else None
        follow_up = FollowUp.read(columns, np.zeros(len(columns)), event, start)
        is_known = follow_up.complete if key is None else follow_up.complete & (key.codes >= 0)
        sample = model_sample(columns, formula, where=domain & is_known, variance=self.variance)
        assert isinstance(sample.source, Columns) and sample.matrix is not None
        used, response = sample.rows.used(sample.source), sample.rows.variables.response
        for name in response.variables.values():
            refuse_dates(columns, name)
        follow_up = replace(follow_up, time=response_values(response, columns, used))
        if not response.variables:
            raise SurveyError(f"The formula {formula!r} needs the column of times left of the ~.")
        follow_up.check(columns, used, next(iter(response.variables.values())), start)
        follow_up = follow_up.take(used)
        follow_up.require_events(event)
        weights = current_weights(columns, sample.design)[used]
        return CoxModel(sample, used, follow_up, key, weights, self.ties)


class CoxModel:
    """The likelihood in the columns that can be estimated, and its maxima."""

    def __init__(
        self,
        sample: ModelSample,
        used: Mask,
        follow_up: FollowUp,
        key: Key | None,
        weights: Floats,
        ties: Ties,
    ) -> None:
        x = sample.matrix
        assert x is not None
        self.follow_up, self.labels = follow_up, None if key is None else key.labels
        self.strata = None if key is None else key.codes[used]
        sets = RiskSets.of(follow_up, self.strata)
        self.sample, self.used, self.weights = sample, used, weights
        self.scale = float(np.abs(weights).mean())
        centre = x.take(slice(1)).toarray()[0] * x.is_numeric  # a far origin would cost digits
        self.likelihood = PartialLikelihood(x.centred(centre), sets, is_efron=ties == "efron")
        information = self._null_information()
        self.keep = keep = independent_columns(information)
        self.encoder = _without_intercept(sample.encoder, x, keep)
        self.likelihood.x = self.likelihood.x.select(keep)
        self.centre, self.reference = centre[keep], information[np.ix_(keep, keep)]

    def fit(self) -> tuple[WeightedFit, float]:
        """The fit, and the log partial likelihood there."""
        maximum = self._maximum()
        params, information = maximum.params[0], maximum.information[0]
        covariance, weights = inverse(information), self.weights
        scores: Scores = CoxScores(self.likelihood, params, weights, self.used)
        bread = self.likelihood.x.table @ covariance
        if self.sample.by_replicates:  # the scores then only mark the rows used
            scores = CodedScores(ModelMatrix.of(np.zeros((len(weights), 1))), self.used)
            bread = np.zeros((1, len(params)))
        fit = WeightedFit(
            names=self.encoder.names,
            params=params,
            scores=scores,
            bread=bread,
            refits=self._refits(params, information) if self.sample.by_replicates else None,
            simple_covariance=covariance * self.scale,
            uncentring=np.eye(len(params)),
        )
        return fit, float(maximum.value[0])

    def baseline(self, params: Floats, weights: Floats) -> Baseline:
        return Baseline.of(
            self.likelihood.sets,
            self.likelihood.sweep(params, weights),
            self.follow_up.time,
            self.strata,
            labels=self.labels,
            origin=float(self.centre @ params),
        )

    def replicate_weights(self, name: Name) -> Floats:
        # A fresh view of the frame, so that the checked replicates do not pile up in memory.
        return weights_of(Columns(self.sample.source.frame), name)[self.used]

    def _null_information(self) -> Floats:
        """The information at β = 0, with exact zeros for a column that no risk set sees vary."""
        x, weights = self.likelihood.x, np.abs(self.weights)
        information = self.likelihood.evaluate(np.zeros(x.shape[1]), weights)[2]
        squares = weights[self.likelihood.rows] @ _squared(x)
        varies = np.diag(information) > _ROUNDING * squares
        return information * np.outer(varies, varies)

    def _maximum(self) -> Maxima:
        names = self.encoder.names
        maximum = maximise(
            UnderWeights(self.likelihood, self.weights),
            np.zeros((1, len(names))),
            tolerance=1e-15,
            scale=self.scale,
            what="Cox model",
        )
        information = maximum.information[0]
        is_maximum = maximum.converged[0] and is_positive_definite(information)
        if not is_maximum and (self.weights < 0).any():
            raise SurveyError(
                "The partial likelihood has no maximum under these weights, some of which are "
                "negative. Calibrate with bounds that keep them positive."
            )
        if flat := flat_terms(information, self.reference, names):
            raise SurveyError(
                f"The likelihood is monotone in {listed(flat)}: it rises for ever as they go to "
                "infinity, as when a category has no event, or has all the first events. Merge "
                "that category with another, or drop the term."
            )
        if not is_maximum:
            raise SurveyError(
                "The Cox model did not converge. A term may put the events in perfect order, which "
                "makes the likelihood monotone. Look for outliers, or use fewer terms."
            )
        return maximum

    def _refits(self, params: Floats, information: Floats) -> Floats:
        refits = []
        for name in progress(self.sample.design.replicate_columns, "replicate fits"):
            objective = UnderWeights(self.likelihood, self.replicate_weights(name))
            refits.append(refit(objective, params, information, 1, self.scale, exact=True))
        return np.vstack(refits)


def _squared(x: ModelMatrix) -> ModelMatrix:
    return ModelMatrix(x.numeric**2, x.codes, x.values**2, x.table.power(2))


def _without_intercept(encoder: Encoder, x: ModelMatrix, keep: Mask) -> Encoder:
    """The coding of the kept columns. The baseline hazard takes the intercept's place silently."""
    is_slope = np.array(encoder.names) != "Intercept"
    if not keep.any():
        raise SurveyError(
            f"No term of {encoder.formula_side.label!r} varies among the rows that are at risk "
            "together, so there is nothing to fit. Add a term, or use kaplan_meier()."
        )
    position, relations = np.cumsum(is_slope) - 1, np.zeros((len(keep), 0))
    slopes = replace(
        encoder,
        names=[name for name in encoder.names if name != "Intercept"],
        columns_of_term={
            term: [int(position[j]) for j in positions if is_slope[j]]
            for term, positions in encoder.columns_of_term.items()
        },
    )
    if not keep[is_slope].all():
        relations = aliases_in(x.gram(np.ones(len(x))), np.eye(len(keep))).relations
        slopes = slopes.omitting(Aliases(keep[is_slope], relations[is_slope]))
    return replace(slopes, aliases=Aliases(keep, relations))
