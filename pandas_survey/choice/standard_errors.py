"""A choice model's weights and covariance: Stata's `vce`, or the declared design's."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from pandas_survey.choice.maximum import Maximum
from pandas_survey.choice.sample import Grouping
from pandas_survey.design.checks import checked_design
from pandas_survey.design.declare import declare
from pandas_survey.design.description import Design
from pandas_survey.design.storage import require_design, stored_design
from pandas_survey.design.units import holds_every_unit
from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, check_count, check_option, check_seed, listed, shown
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.keys import compact
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.inference.sandwich import check_refits, design_covariance
from pandas_survey.kernels.sparse import from_dense
from pandas_survey.kernels.types import Floats, Ints
from pandas_survey.variance.replicate_formula import (
    VarianceMethod,
    replicate_variance,
    uses_replicates,
)
from pandas_survey.variance.taylor import clustered

Vce = Literal["oim", "robust", "cluster", "bootstrap", "jackknife"]
WeightType = Literal["probability", "frequency", "importance"]

MOST_JACKKNIFED = 20_000  # clusters; each takes a fit
_WHOLE_CASES = "Weights and clusters belong to whole cases."


@dataclass(frozen=True)
class Sampling:
    """The arguments that say how cases were sampled."""

    weight: Name | None = None
    weight_type: WeightType = "probability"
    vce: Vce | None = None
    cluster: Names | None = None
    variance: VarianceMethod | None = None
    n_replicates: int = 200
    seed: int | None = None


@dataclass(frozen=True)
class Covariance:
    matrix: Floats
    vce: str
    dof: float = np.inf
    clusters: int | None = None
    replicates: float = np.inf

    @property
    def highest_rank(self) -> float:
        return min(self.dof, (self.clusters or np.inf) - 1, self.replicates - 1)


class CovarianceEstimator:
    def __init__(self, columns: Columns, sampling: Sampling) -> None:
        check_option("weight_type", sampling.weight_type, get_args(WeightType))
        check_option("vce", sampling.vce, (None, *get_args(Vce)))
        check_count("n_replicates", sampling.n_replicates, 2)
        check_seed(sampling.seed)
        check_option("variance", sampling.variance, (None, *get_args(VarianceMethod)))
        one_name(sampling.weight, columns.frame)
        self.columns, self.sampling = columns, sampling
        self.cluster = as_names(sampling.cluster, columns.frame)
        self.design = checked_design(columns) if stored_design(columns.frame) else None
        self.repeated = sampling.weight is not None and sampling.weight_type == "frequency"
        self.sampled = sampling.weight is not None and sampling.weight_type == "probability"
        if self.design and (sampling.weight is not None or sampling.vce or self.cluster):
            raise SurveyError(
                "The frame's design sets the weights and the standard errors, so weight=, vce= and "
                "cluster= do not apply. Drop them, or fit on the frame from before design()."
            )
        if sampling.variance and not self.design:
            raise SurveyError("variance= needs a declared design. Without one, use vce=.")
        self.vce = sampling.vce or (
            "cluster" if self.cluster else "robust" if self.sampled else "oim"
        )
        if self.vce == "oim" and (self.sampled or self.cluster):
            raise SurveyError(
                "vce='oim' is wrong under sampling weights or clusters. Drop it, or say what the "
                "weights are with weight_type=."
            )
        if self.vce == "cluster" and not self.cluster:
            raise SurveyError("vce='cluster' needs cluster=, the column of clusters.")

    def row_weights(self) -> Floats:
        if self.design:
            return current_weights(self.columns, self.design)
        if (name := self.sampling.weight) is None:
            return np.ones(len(self.columns))
        weights = weights_of(self.columns, name, signed=False)
        if self.repeated:
            fix = "Frequency weights count cases. For others, change weight_type=."
            self.columns.refuse(name, weights != np.round(weights), "is not a whole number", fix)
        return weights

    def case_weights(self, grouping: Grouping) -> Floats:
        name = self.design.weight if self.design else self.sampling.weight
        if name is None:
            return np.ones(len(grouping.cases))
        return grouping.per_case(self.row_weights(), name, _WHOLE_CASES)

    def covariance(self, grouping: Grouping, found: Maximum) -> Covariance:
        if self.design:
            return self._by_design(self.design, grouping, found)
        if self.vce == "oim":
            return Covariance(found.covariance, "oim")
        weights, clusters = found.weights, self._clusters(grouping)
        # Without clusters, a case of frequency f stands for f clusters of weight 1.
        copies = np.ones(clusters.max() + 1) if self.cluster or not self.repeated else weights
        count = int(copies.sum())
        if count < 2:
            raise SurveyError(
                f"{listed(self.cluster) or 'The data'} has one cluster. Use finer ones."
            )
        if self.vce in ("bootstrap", "jackknife"):
            return self._resampled(found, clusters, copies)
        totals = np.zeros((len(copies), len(found.params)))
        np.add.at(totals, clusters, found.scores() * weights[:, None])
        matrix = clustered(totals / np.sqrt(copies)[:, None], count, found.bread)
        return Covariance(matrix, "cluster" if self.cluster else "robust", np.inf, count)

    def _clusters(self, grouping: Grouping) -> Ints:
        if not self.cluster:
            return np.arange(len(grouping.cases))
        self.columns.require_key(self.cluster, grouping.used, "Every case needs one.", ids=True)
        key = self.columns.key(self.cluster, ids=True)
        return compact(grouping.per_case(key.codes, tuple(self.cluster), _WHOLE_CASES), len(key))[0]

    def _resampled(self, found: Maximum, clusters: Ints, copies: Floats) -> Covariance:
        """Refit on resampled clusters, and centre on the mean of the refits, as Stata does."""
        total, unit = int(copies.sum()), found.weights / copies[clusters]
        if self.vce == "jackknife":
            if len(copies) > MOST_JACKKNIFED:
                raise SurveyError(
                    f"A jackknife of {len(copies):,} clusters is past the limit of "
                    f"{MOST_JACKKNIFED:,}. Use vce='robust' or 'bootstrap'."
                )
            factors, dof = copies * (total - 1) / total, total - 1.0

            def weights(r: int) -> Floats:
                return found.weights - unit * (clusters == r)
        else:
            count, seed = self.sampling.n_replicates, self.sampling.seed
            streams = np.random.SeedSequence(seed).spawn(count)
            factors, dof = np.full(count, 1 / (count - 1)), np.inf

            def weights(r: int) -> Floats:
                return (
                    unit
                    * np.random.default_rng(streams[r]).multinomial(total, copies / total)[clusters]
                )

        moved = found.deviations(weights, len(factors), float(unit.mean()))
        check_refits(moved, range(1, len(moved) + 1))
        fitted = ~np.isnan(moved[:, 0])
        moved -= np.average(moved[fitted], axis=0, weights=factors[fitted])
        matrix = replicate_variance(
            np.array(moved.T), factors, "estimate", dof, full=True
        ).covariance
        assert matrix is not None
        return Covariance(matrix, self.vce, dof, total, len(factors))

    def _by_design(self, design: Design, grouping: Grouping, found: Maximum) -> Covariance:
        columns, method = self.columns, self.sampling.variance
        by_replicates = uses_replicates(design, method)
        if not by_replicates and design.declared and not design.links:
            if not design.psu:
                design = _cases_as_psus(columns, design, list(grouping.cases.labels.columns))
            nested = [*design.strata, *design.psu]
            grouping.per_case(columns.key(nested, ids=True).codes, tuple(nested), _WHOLE_CASES)
        names = design.replicate_columns
        scores = from_dense(found.scores()[np.argsort(grouping.first_rows)], grouping.is_first)

        def deviations() -> Floats:
            fix = "Replicates must keep cases whole: declare the case, or its PSU, as psu=."
            for name in names:
                grouping.per_case(weights_of(Columns(columns.frame), name), name, fix)
            unit = float(np.abs(found.weights).mean())
            rows = grouping.first_rows
            return found.deviations(
                lambda r: columns.stored(names[r], rows).astype(float), len(names), unit
            )

        matrix, dof = design_covariance(
            columns, design, method, lambda _: scores, found.bread, deviations
        )
        if by_replicates:
            return Covariance(matrix, "design, replicates", dof, replicates=len(names))
        return Covariance(matrix, "design, Taylor", dof)


def _cases_as_psus(columns: Columns, design: Design, case: list[Name]) -> Design:
    """With no psu=, rows would be the PSUs, but the rows of a case were sampled together."""
    if design.steps or design.has_fpc or design.certainty or not holds_every_unit(columns, design):
        raise SurveyError(
            f"The design takes each row as a PSU, but a case's rows belong together. Declare it "
            f"with psu={shown(tuple(case))}."
        )
    plain = columns.frame.copy(deep=False)
    plain.attrs = {}
    options = {
        "strata": design.strata,
        "psu": case,
        "lonely_psu": design.lonely_psu,
        "dof": design.dof,
    }
    return require_design(declare(Columns(plain), design.weight, **options))  # type: ignore[arg-type]
