"""`asclogit()` and `clogit()`: from their arguments to their result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.choice.coding import Alternatives, Coding
from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.choice.parameter_space import Constraints
from pandas_survey.choice.result import ChoiceFit
from pandas_survey.choice.sample import EstimationSample, select_sample
from pandas_survey.choice.search import SearchOptions, find_maximum
from pandas_survey.choice.standard_errors import CovarianceEstimator, checked_coefficients
from pandas_survey.choice.state import FittedState
from pandas_survey.choice.variables import Variables
from pandas_survey.choice.weights import Sampling, SamplingOptions
from pandas_survey.errors import SurveyError, check_flag, check_fraction, listed
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import encode_coded
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.where import Where
from pandas_survey.inference.fit import Coefficients


@dataclass(frozen=True, kw_only=True)
class ConditionalLogit:
    """The arguments of a conditional logit. The defaults make it clogit."""

    formula: str
    case: Names
    alternatives: Name | None = None
    casevars: Any = ()
    base: Any = None
    constant: bool = False
    altwise: bool = True
    offset: Name | None
    conf_level: float
    sampling: SamplingOptions
    search: SearchOptions

    def fit(self, columns: Columns, where: Where) -> ChoiceFit:
        self._check_options()
        sampling = Sampling.of(columns, self.sampling)
        variables = self._parse_variables(columns.frame)
        sample = select_sample(columns, variables, sampling, where=where, altwise=self.altwise)

        coding, x, z = self._learn_coding(columns, variables, sample)
        _check_size(coding, sample)
        names = _distinct_names(coding)
        if self.search.constraints is None:
            _refuse_unchosen_alternatives(coding)

        rows = coding.arrange(columns, sample.grouping, x, z)
        likelihood = ConditionalLikelihood.of(sample, coding, rows)
        maximum = find_maximum(likelihood, sample.weights, names, self.search)
        covariance = CovarianceEstimator(sampling, sample, likelihood, maximum).estimate()
        coefficients = checked_coefficients(names, maximum, covariance, sample, self.conf_level)
        state = FittedState(
            sample=sample,
            coding=coding,
            maximum=maximum,
            vce=covariance.vce,
            n_clusters=covariance.n_clusters,
            constraints=_constraints_text(self.search.constraints),
        )
        return _result(state, coefficients)

    def _check_options(self) -> None:
        check_fraction("conf_level", self.conf_level)
        check_flag("constant", self.constant)
        check_flag("altwise", self.altwise)
        self.search.check()

    def _parse_variables(self, frame: pd.DataFrame) -> Variables:
        return Variables.parse(
            frame,
            self.formula,
            case=self.case,
            alternative=self.alternatives,
            casevars=self.casevars,
            offset=self.offset,
        )

    def _learn_coding(
        self, columns: Columns, variables: Variables, sample: EstimationSample
    ) -> tuple[Coding, ModelMatrix, ModelMatrix]:
        """The coding, and the matrices of x and z, which are too costly to compute twice."""
        alternatives = Alternatives.of(columns, variables.alternative, sample, self.base)
        x_encoder, x = encode_coded(variables.x_terms, columns, sample.grouping.used)
        z_encoder, z = encode_coded(variables.z_terms, columns, sample.grouping.is_first)
        return Coding(variables, alternatives, x_encoder, z_encoder, bool(self.constant)), x, z


def _check_size(coding: Coding, sample: EstimationSample) -> None:
    """Refuse a model with no coefficients, or with too many for the memory."""
    count = coding.n_coefficients
    if not count:
        raise SurveyError("The model has no coefficients. Add a term to the formula.")
    # A case that chose k rows needs k matrices of the information's size.
    most_chosen = sample.n_chosen.max()
    require_memory(
        (20.0 + 4 * most_chosen) * count**2,
        f"A model of {count:,} coefficients for {len(coding.alternatives):,} alternatives",
        "Use fewer casevars=, or constant=False.",
    )


def _distinct_names(coding: Coding) -> list[str]:
    names = coding.names
    if len(set(names)) < len(names):
        index = pd.Index(names)
        repeated = index[index.duplicated()][0]
        raise SurveyError(
            f"Two coefficients would be named {repeated!r}. Rename a column or a label."
        )
    return names


def _refuse_unchosen_alternatives(coding: Coding) -> None:
    is_unchosen = coding.alternatives.times_chosen == 0
    if coding.z_names and is_unchosen.any():
        raise SurveyError(
            f"Nobody chose {groups_named(coding.alternatives.labels, is_unchosen)}, so its "
            "coefficients are infinite. Remove its rows, or merge it with another."
        )


def _constraints_text(constraints: Constraints) -> str | None:
    if constraints is None or isinstance(constraints, str):
        return constraints
    return listed(constraints.items() if isinstance(constraints, Mapping) else constraints, 99)


def _result(state: FittedState, coefficients: Coefficients) -> ChoiceFit:
    return ChoiceFit(
        _state=state,
        _coefficients=coefficients,
        _omitted=state.maximum.space.omitted,
        nobs=state.sample.nobs,
        n_cases=state.sample.n_cases,
        n_clusters=state.n_clusters,
        vce=state.vce,
        llf=state.maximum.llf,
        llnull=state.maximum.llnull,
    )
