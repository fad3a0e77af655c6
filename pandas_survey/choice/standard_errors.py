"""The covariance of a choice model's coefficients: Stata's `vce`, or the declared design's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pandas_survey.choice.maximum import CaseScores, Likelihood, Maximum, replicate_deviations
from pandas_survey.choice.resampling import Bootstrap, Clusters, Jackknife
from pandas_survey.choice.sample import EstimationSample
from pandas_survey.choice.weights import WHOLE_CASES, Sampling
from pandas_survey.design.declare import declare
from pandas_survey.design.description import Design
from pandas_survey.design.storage import require_design
from pandas_survey.design.units import holds_every_unit
from pandas_survey.design.weights import weights_of
from pandas_survey.errors import SurveyError, shown
from pandas_survey.frame.columns import Columns, already_known
from pandas_survey.frame.names import Name
from pandas_survey.inference.blind_spots import BlindSpots
from pandas_survey.inference.coefficients import Coefficients
from pandas_survey.inference.sandwich import check_refits, design_covariance
from pandas_survey.kernels.sparse import sum_rows, take_rows
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.variance.replicate_formula import replicate_variance, uses_replicates
from pandas_survey.variance.result import blanked
from pandas_survey.variance.taylor import clustered
from pandas_survey.weighting.whole_households import with_one_replicate_each


@dataclass(frozen=True)
class Covariance:
    """The covariance of the coefficients, and what it rests on."""

    matrix: Floats  # (P, P)
    vce: str  # the method, as the summary names it
    dof: float = np.inf
    n_clusters: int | None = None
    n_replicates: float = np.inf
    design_dof: float = np.inf  # infinite for Stata's vce, whose tests are not adjusted

    @property
    def highest_rank(self) -> float:
        """The highest rank that so many degrees of freedom, clusters and replicates allow."""
        return min(self.dof, (self.n_clusters or np.inf) - 1, self.n_replicates - 1)


@dataclass(frozen=True)
class CovarianceEstimator:
    """Estimates the covariance at the maximum of any likelihood that is a sum over cases."""

    sampling: Sampling
    sample: EstimationSample
    likelihood: Likelihood
    maximum: Maximum

    def estimate(self) -> Covariance:
        sampling = self.sampling
        if sampling.design:
            return self._by_design(sampling.design)
        if sampling.vce == "oim":
            return Covariance(self.maximum.covariance, "oim")
        clusters = Clusters.of(sampling, self.sample)
        if sampling.vce == "jackknife":
            return self._by_resampling(Jackknife(clusters))
        if sampling.vce == "bootstrap":
            options = sampling.options
            return self._by_resampling(Bootstrap(clusters, options.n_replicates, options.seed))
        return self._by_sandwich(clusters)

    def _by_sandwich(self, clusters: Clusters) -> Covariance:
        """G/(G − 1) · B′(Σ t t′)B, for the bread B and the G clusters' weighted score totals t."""
        scores = self._case_scores()
        # f identical clusters that share the total t add f · (t/f)² = (t/√f)².
        weights = self.sample.weights / np.sqrt(clusters.frequencies)[clusters.codes]
        totals = sum_rows(scores.by_cell, clusters.codes, weights, len(clusters.frequencies))
        return Covariance(
            clustered(totals, clusters.count, scores.table @ self.maximum.bread),
            vce="cluster" if self.sampling.cluster else "robust",
            n_clusters=clusters.count,
        )

    def _case_scores(self) -> CaseScores:
        return self.likelihood.case_scores(self.maximum.space.centred(self.maximum.theta))

    def _by_resampling(self, plan: Jackknife | Bootstrap) -> Covariance:
        """Σ c (b − b̄)(b − b̄)′ over the refits b. As in Stata, the centre b̄ is their mean."""
        factors = plan.factors
        deviations = replicate_deviations(
            self.likelihood,
            self.maximum,
            plan.weights,
            n_replicates=len(factors),
            mean_weight=float(plan.clusters.weights_per_copy.mean()),
        )
        check_refits(deviations, range(1, len(factors) + 1))
        has_fit = ~np.isnan(deviations[:, 0])
        deviations -= np.average(deviations[has_fit], axis=0, weights=factors[has_fit])
        variance = replicate_variance(
            np.array(deviations.T), factors, "estimate", plan.dof, full=True
        )
        assert variance.covariance is not None
        return Covariance(
            variance.covariance,
            vce=self.sampling.vce,
            dof=plan.dof,
            n_clusters=plan.clusters.count,
            n_replicates=len(factors),
        )

    def _by_design(self, design: Design) -> Covariance:
        method, grouping = self.sampling.options.variance, self.sample.grouping
        by_replicates = uses_replicates(design, method)
        if not by_replicates and design.declared and not design.links:
            design = self._with_whole_cases(design)
        # The variance layer adds up rows, so each case's score is put on its first row.
        scores, case_of_row = self._case_scores(), np.full(len(grouping.used), -1, np.int32)
        case_of_row[grouping.first_rows] = np.arange(len(grouping.cases))
        row_scores = take_rows(scores.by_cell, case_of_row, np.ones(len(case_of_row)))
        matrix, dof = design_covariance(
            self.sampling.columns,
            design,
            method,
            partial(already_known, row_scores),
            scores.table @ self.maximum.bread,
            partial(self._refit_on_replicates, design),
        )
        if by_replicates:
            n_replicates = len(design.replicate_columns)
            return Covariance(
                matrix, "design, replicates", dof, n_replicates=n_replicates, design_dof=dof
            )
        return Covariance(matrix, "design, Taylor", dof, design_dof=dof)

    def _with_whole_cases(self, design: Design) -> Design:
        """The design, with cases as its PSUs if it has none. Refuses a case that spans PSUs."""
        columns, grouping = self.sampling.columns, self.sample.grouping
        if not design.psu:
            design = _cases_as_psus(columns, design, list(grouping.cases.labels.columns))
        unit_columns = [*design.strata, *design.psu]
        units = columns.key(unit_columns, ids=True)
        grouping.per_case(units.codes, tuple(unit_columns), WHOLE_CASES)
        return design

    def _refit_on_replicates(self, design: Design) -> Floats:
        grouping, names = self.sample.grouping, design.replicate_columns
        case = list(grouping.cases.labels.columns)
        columns = Columns(with_one_replicate_each(self.sampling.columns, design, case).frame)
        fix = "Replicates must keep cases whole: declare the case, or its PSU, as psu=."
        for name in names:
            # Fresh Columns, since ours would keep a converted copy of every replicate.
            grouping.per_case(weights_of(Columns(columns.frame), name), name, fix)
        return replicate_deviations(
            self.likelihood,
            self.maximum,
            partial(_stored_replicate, columns, names, grouping.first_rows),
            n_replicates=len(names),
            mean_weight=float(np.abs(self.sample.weights).mean()),
        )


def checked_coefficients(
    names: list[str],
    maximum: Maximum,
    covariance: Covariance,
    sample: EstimationSample,
    conf_level: float,
) -> Coefficients:
    """The coefficients, with no standard error where a sandwich or replicates give a false 0."""
    matrix, blind_spots = covariance.matrix, None
    if covariance.vce != "oim" and np.isfinite(matrix).all():
        blind_spots = _blind_spots(names, maximum, covariance, sample)
        matrix = blanked(matrix, blind_spots.is_false_zero(np.eye(len(names))))
    return Coefficients(
        names=names,
        values=maximum.params,
        covariance=matrix,
        dof=covariance.dof,
        conf_level=conf_level,
        blind_spots=blind_spots,
        design_dof=covariance.design_dof,
    )


def _blind_spots(
    names: list[str], maximum: Maximum, covariance: Covariance, sample: EstimationSample
) -> BlindSpots:
    """Look for them among the free coefficients, from which the constrained ones follow."""
    is_free, directions = maximum.space.is_free, maximum.space.reported_directions
    free_block = np.ix_(is_free, is_free)
    mean_weight = np.abs(sample.weights / sample.frequencies).mean()
    blind_spots = BlindSpots.of(
        covariance.matrix[free_block],
        maximum.covariance[free_block] * mean_weight,
        maximum.space.free_names(names),
        has_dof=covariance.highest_rank >= maximum.rank,
    )
    if is_free.all():
        return blind_spots
    all_from_free = np.linalg.solve(directions[is_free].T, directions.T).T
    return blind_spots.transformed(all_from_free)


def _stored_replicate(
    columns: Columns, names: Sequence[Name], rows: Ints, replicate: int
) -> Floats:
    return columns.stored(names[replicate], rows).astype(float)


def _cases_as_psus(columns: Columns, design: Design, case: list[Name]) -> Design:
    """With no psu=, rows would be the PSUs, but the rows of a case were sampled together."""
    if design.steps or design.has_fpc or design.certainty or not holds_every_unit(columns, design):
        raise SurveyError(
            f"The design takes each row as a PSU, but a case's rows belong together. Declare it "
            f"with psu={shown(tuple(case))}."
        )
    undeclared = columns.frame.copy(deep=False)
    undeclared.attrs = {}
    redeclared = declare(
        Columns(undeclared),
        design.weight,
        strata=design.strata,
        psu=case,
        lonely_psu=design.lonely_psu,
        dof=design.dof,
    )
    return require_design(redeclared)
