"""`asclogit()` and `clogit()`: from their arguments to their result."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pandas_survey.choice.coding import Alternatives, Coding
from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.choice.problem import ChoiceProblem, require_distinct
from pandas_survey.choice.result import ChoiceFit
from pandas_survey.choice.sample import EstimationSample, select_sample
from pandas_survey.choice.search import SearchOptions, find_maximum, null_evaluation
from pandas_survey.choice.variables import Variables
from pandas_survey.choice.weights import Sampling, SamplingOptions
from pandas_survey.errors import SurveyError, check_flag, check_fraction
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.formula import encode_coded
from pandas_survey.frame.keys import groups_named
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.model_matrix import ModelMatrix
from pandas_survey.frame.names import Name, Names
from pandas_survey.frame.powers import encode_to_fit
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.where import Where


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
        problem = self.prepare(columns, where, as_written=False)
        maximum = find_maximum(problem.logit, problem.sample.weights, problem.names, self.search)
        return ChoiceFit(**problem.result_fields(problem.logit, maximum, problem.names))

    def prepare(self, columns: Columns, where: Where, *, as_written: bool = True) -> ChoiceProblem:
        """Check the arguments, select the cases and code their rows.

        A polynomial far from 0 is taken about a nearer origin, unless the columns must stay
        `as_written`, as they must where an option names their coefficients.
        """
        self._check_options()
        sampling = Sampling.of(columns, self.sampling)
        variables = self._parse_variables(columns.frame)
        columns = columns.restricted(where, variables.column_names)
        sample = select_sample(columns, variables, sampling, altwise=self.altwise)

        as_written |= self.search.constraints is not None or self.search.start is not None
        problem = self._problem(columns, variables, sample, sampling, as_written=as_written)
        if problem.coding.to_written(len(problem.names)) is not None and _has_aliases(problem):
            # An omitted coefficient is reported as 0, which it is about one origin only.
            return self._problem(columns, variables, sample, sampling, as_written=True)
        return problem

    def _problem(
        self,
        columns: Columns,
        variables: Variables,
        sample: EstimationSample,
        sampling: Sampling,
        *,
        as_written: bool,
    ) -> ChoiceProblem:
        coding, x, z = self._learn_coding(columns, variables, sample, as_written=as_written)
        _check_size(coding, sample)
        require_distinct(coding.names)
        if self.search.constraints is None:
            _refuse_unchosen_alternatives(coding)

        rows = coding.arrange(columns, sample.grouping, x, z)
        return ChoiceProblem(
            sampling=sampling,
            search=self.search,
            conf_level=self.conf_level,
            sample=sample,
            coding=coding,
            rows=rows,
            logit=ConditionalLikelihood.of(sample, coding, rows),
        )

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
        self, columns: Columns, variables: Variables, sample: EstimationSample, *, as_written: bool
    ) -> tuple[Coding, ModelMatrix, ModelMatrix]:
        """The coding, and the matrices of x and z, which are too costly to compute twice."""
        alternatives = Alternatives.of(columns, variables.alternative, sample, self.base)
        encode_x = encode_coded if as_written else encode_to_fit
        encode_z = encode_x if self.constant else encode_coded  # the constants take up an origin
        x_encoder, x = encode_x(variables.x_terms, columns, sample.grouping.used)
        z_encoder, z = encode_z(variables.z_terms, columns, sample.grouping.is_first)
        return Coding(variables, alternatives, x_encoder, z_encoder, bool(self.constant)), x, z


def _has_aliases(problem: ChoiceProblem) -> bool:
    null = null_evaluation(problem.logit, problem.sample.weights, len(problem.names))
    return not independent_columns(null.information).all()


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


def _refuse_unchosen_alternatives(coding: Coding) -> None:
    is_unchosen = coding.alternatives.times_chosen == 0
    if coding.z_names and is_unchosen.any():
        raise SurveyError(
            f"Nobody chose {groups_named(coding.alternatives.labels, is_unchosen)}, so its "
            "coefficients are infinite. Remove its rows, or merge it with another."
        )
