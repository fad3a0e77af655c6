"""Cox's proportional hazards model, with Binder's design-based covariance."""

import re
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, check_fraction, check_option, listed
from pandas_survey.fitting.newton import Maxima, inverse, is_positive_definite, maximise
from pandas_survey.fitting.refit import flat_terms, refit
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import Encoder, response_values
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name, Names, as_names
from pandas_survey.frame.progress import progress
from pandas_survey.frame.rank import Aliases, aliases_in, independent_columns
from pandas_survey.frame.where import Where, where_mask
from pandas_survey.inference.model_sample import ModelSample, model_sample
from pandas_survey.inference.model_variance import WeightedFit, guarded_coefficients
from pandas_survey.inference.sandwich import CodedScores
from pandas_survey.kernels.types import Floats, Mask
from pandas_survey.survival.baseline import Baseline
from pandas_survey.survival.follow_up import FollowUp, RiskSets
from pandas_survey.survival.lone_groups import warn_of_lone_categories
from pandas_survey.survival.partial_likelihood import PartialLikelihood, UnderWeights
from pandas_survey.survival.result import CoxFit
from pandas_survey.variance.replicate_formula import VarianceMethod

Ties = Literal["efron", "breslow"]
_AS_IN_R = re.compile(r"(^|[~+])\s*(Surv|strata)\(")
_ROUNDING = 1e-11  # a column with this share of its squares within risk sets is constant there
_COPIES_OF_SCORES = 8  # that exist at once on the way to a Taylor variance


def cox(
    columns: Columns,
    formula: str,
    *,
    event: Name,
    start: Name | None,
    strata: Names | None,
    ties: Ties,
    where: Where,
    variance: VarianceMethod | None,
    conf_level: float,
) -> CoxFit:
    check_option("ties", ties, get_args(Ties))
    check_fraction("conf_level", conf_level)
    if isinstance(formula, str) and _AS_IN_R.search(formula):
        raise SurveyError(
            f"The formula {formula!r} is R's. Put just the time left of the ~, and the rest in "
            "options: cox('time ~ x', event='died', start='entry', strata='site')."
        )
    stratum_names = [] if strata is None else as_names(strata, columns.frame)
    key = columns.key(stratum_names) if stratum_names else None
    follow_up = FollowUp.read(columns, np.zeros(len(columns)), event, start)
    domain = np.ones(len(columns), bool) if where is None else where_mask(columns.frame, where)
    is_known = follow_up.complete if key is None else follow_up.complete & (key.codes >= 0)
    sample = model_sample(columns, formula, where=domain & is_known, variance=variance)
    assert isinstance(sample.source, Columns) and sample.matrix is not None
    used, response = sample.rows.used(sample.source), sample.rows.variables.response
    follow_up = replace(follow_up, time=response_values(response, columns, used))
    if not response.variables:
        raise SurveyError(f"The formula {formula!r} needs the column of times left of the ~.")
    follow_up.check(columns, used, next(iter(response.variables.values())), start)
    follow_up = follow_up.take(used)
    follow_up.require_events(event)
    codes = None if key is None else key.codes[used]
    all_weights = current_weights(columns, sample.design)

    model = _Model(sample, used, RiskSets.of(follow_up, codes), all_weights[used], ties)
    fit, llf = model.fit()
    coefficients = guarded_coefficients(sample, fit, conf_level)
    warn_of_lone_categories(sample, used)
    sweep = model.likelihood.sweep(fit.params, model.weights)
    eta = np.full(len(columns), np.nan)
    eta[used] = sample.matrix.select(model.keep) @ fit.params
    return CoxFit(
        _title="Survey-weighted Cox proportional hazards model",
        _formula=formula,
        _encoder=model.encoder,
        _coefficients=coefficients,
        _omitted=model.encoder.omitted,
        _refits=fit.refits,
        _incomplete=int(np.count_nonzero(all_weights[domain])) - sample.nobs,
        _ties=ties,
        _fitted_eta=pd.Series(eta, columns.frame.index),
        _baseline=Baseline.of(
            model.likelihood.sets,
            sweep,
            follow_up.time,
            codes,
            labels=None if key is None else key.labels,
            origin=float(model.centre @ fit.params),
        ),
        nobs=sample.nobs,
        n_events=int(follow_up.event.sum()),
        llf=llf,
    )


class _Model:
    """The likelihood in the columns that can be estimated, and its maxima."""

    def __init__(
        self, sample: ModelSample, used: Mask, sets: RiskSets, weights: Floats, ties: Ties
    ) -> None:
        x = sample.matrix
        assert x is not None
        if not sample.by_replicates:
            require_memory(
                float(_COPIES_OF_SCORES * len(x) * x.table.shape[0]),
                f"The Taylor variance of {x.shape[1]:,} columns on {len(x):,} rows",
                "Move a factor of many levels to strata=, or use replicates.",
            )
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
        if self.sample.by_replicates:  # the scores then only mark the rows used
            scores, bread = np.zeros((len(weights), 1)), np.zeros((1, len(params)))
        else:
            scores = self.likelihood.scores(self.likelihood.sweep(params, weights, with_means=True))
            bread = self.likelihood.x.table @ covariance
        fit = WeightedFit(
            names=self.encoder.names,
            params=params,
            scores=CodedScores(ModelMatrix.of(scores), self.used),
            bread=bread,
            refits=self._refits(params, information) if self.sample.by_replicates else None,
            simple_covariance=covariance * self.scale,
            uncentring=np.eye(len(params)),
        )
        return fit, float(maximum.value[0])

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
            # A fresh view of the frame, so that the checked replicates do not pile up in memory.
            weights = weights_of(Columns(self.sample.source.frame), name)[self.used]
            objective = UnderWeights(self.likelihood, weights)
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
