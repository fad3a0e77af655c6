"""How a choice model's cases were sampled: by Stata's weights and `vce`, or by a design."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from pandas_survey.choice.grouping import Grouping
from pandas_survey.design.checks import checked_design
from pandas_survey.design.description import Design
from pandas_survey.design.storage import stored_design
from pandas_survey.design.weights import current_weights, weights_of
from pandas_survey.errors import SurveyError, check_count, check_option, check_seed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.names import Name, Names, as_names, one_name
from pandas_survey.kernels.types import Floats
from pandas_survey.variance.replicate_formula import VarianceMethod

Vce = Literal["oim", "robust", "cluster", "bootstrap", "jackknife"]
WeightType = Literal["probability", "frequency", "importance"]

WHOLE_CASES = "Weights and clusters belong to whole cases, so give a case's rows the same value."


@dataclass(frozen=True, kw_only=True)
class SamplingOptions:
    """The arguments that say how cases were sampled, as the user gave them."""

    weight: Name | None
    weight_type: WeightType
    vce: Vce | None
    cluster: Names | None
    variance: VarianceMethod | None
    n_replicates: int
    seed: int | None

    def check(self) -> None:
        check_option("weight_type", self.weight_type, get_args(WeightType))
        check_option("vce", self.vce, (None, *get_args(Vce)))
        check_count("n_replicates", self.n_replicates, 2)
        check_seed(self.seed)
        check_option("variance", self.variance, (None, *get_args(VarianceMethod)))

    @property
    def has_frequency_weights(self) -> bool:
        return self.weight is not None and self.weight_type == "frequency"

    @property
    def has_probability_weights(self) -> bool:
        return self.weight is not None and self.weight_type == "probability"


@dataclass(frozen=True)
class Sampling:
    """The sampling options, checked against one frame and against each other."""

    columns: Columns
    options: SamplingOptions
    design: Design | None
    cluster: list[Name]  # empty without cluster=
    vce: Vce  # with its default filled in; unused under a design

    @classmethod
    def of(cls, columns: Columns, options: SamplingOptions) -> "Sampling":
        options.check()
        one_name(options.weight, columns.frame)
        cluster = as_names(options.cluster, columns.frame)
        design = checked_design(columns) if stored_design(columns.frame) else None
        if design and (options.weight is not None or options.vce or cluster):
            raise SurveyError(
                "The frame's design sets the weights and the standard errors, so weight=, vce= and "
                "cluster= do not apply. Drop them, or fit on the frame from before design()."
            )
        if options.variance and not design:
            raise SurveyError("variance= needs a declared design. Without one, use vce=.")
        return cls(columns, options, design, cluster, _vce_of(options, is_clustered=bool(cluster)))

    def row_weights(self) -> Floats:
        """The weight of every row of the frame."""
        if self.design:
            return current_weights(self.columns, self.design)
        name = self.options.weight
        if name is None:
            return np.ones(len(self.columns))
        weights = weights_of(self.columns, name, signed=False)
        if self.options.has_frequency_weights:
            fix = "Frequency weights count cases. For other weights, change weight_type=."
            self.columns.refuse(name, weights != np.round(weights), "is not a whole number", fix)
        return weights

    def case_weights(self, grouping: Grouping) -> Floats:
        """The weight of each case. Refuses a case whose rows differ in it."""
        name = self.design.weight if self.design else self.options.weight
        if name is None:
            return np.ones(len(grouping.cases))
        return grouping.per_case(self.row_weights(), name, WHOLE_CASES)


def _vce_of(options: SamplingOptions, *, is_clustered: bool) -> Vce:
    """The `vce` that was asked for, or else Stata's default."""
    if options.vce == "oim" and (options.has_probability_weights or is_clustered):
        raise SurveyError(
            "vce='oim' is wrong under sampling weights or clusters. Drop it, or say what the "
            "weights are with weight_type=."
        )
    if options.vce == "cluster" and not is_clustered:
        raise SurveyError("vce='cluster' needs cluster=, the column of clusters.")
    if options.vce:
        return options.vce
    if is_clustered:
        return "cluster"
    return "robust" if options.has_probability_weights else "oim"
