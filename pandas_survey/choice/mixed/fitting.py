"""`mixlogit()`: from its arguments to its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_survey.choice.fitting import ConditionalLogit
from pandas_survey.choice.mixed.draws import CELLS, Draws
from pandas_survey.choice.mixed.likelihood import (
    DRAWS_AT_ONCE,
    PIECES,
    Choices,
    MixedLikelihood,
    MixedRule,
)
from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.choice.mixed.people import People, require_cases_within_people
from pandas_survey.choice.mixed.result import BoundedCoefficients, MixedLogitFit
from pandas_survey.choice.mixed.search import MixedSearch
from pandas_survey.choice.mixed.simulation_error import warn_of_simulation_error
from pandas_survey.choice.mixed.start import Start, uncentred_if_needed
from pandas_survey.choice.standard_errors import CovarianceEstimator
from pandas_survey.errors import SurveyError, check_count, check_flag, listed, warn
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.limits import require_memory
from pandas_survey.frame.names import Names, as_names
from pandas_survey.frame.where import Where
from pandas_survey.kernels.threads import thread_count

_CLEAR_OF_ZERO = 2.5  # standard errors


@dataclass(frozen=True, kw_only=True)
class MixedLogit:
    """The arguments of a mixed logit."""

    logit: ConditionalLogit
    random: Any
    panel: Names | None
    correlated: bool
    n_draws: int

    def fit(self, columns: Columns, where: Where) -> MixedLogitFit:
        self._check_options()
        panel, case = as_names(self.panel, columns.frame), as_names(self.logit.case, columns.frame)
        if panel and case:
            require_cases_within_people(columns, case, panel, where)
        problem = self.logit.prepare(columns, where)
        problem.require_single_choices("mixlogit")
        mixing = Mixing.of(self.random, problem.names, correlated=bool(self.correlated))
        problem, people = uncentred_if_needed(problem, mixing), People.of(problem, panel, where)
        _check_size(mixing, people)

        start = Start(problem, mixing, people)
        draws = Draws.of(len(mixing.signs), self.n_draws, len(people), self.logit.sampling.seed)
        likelihood = MixedLikelihood(Choices.of(problem, people), mixing, draws)
        maximum = MixedSearch(start.search, likelihood).maximum(start.theta, start.fix)
        tastes = likelihood.posterior_tastes(maximum.space.centred(maximum.theta))
        estimator = CovarianceEstimator(problem.sampling, people.sample, likelihood, maximum)
        covariance = estimator.estimate()

        names, rule = start.search.names, MixedRule(mixing, draws.base_normals)
        fields = problem.result_fields(likelihood, maximum, names, rule, covariance)
        fields["_coefficients"] = BoundedCoefficients(
            **vars(fields["_coefficients"]), at_boundary=tuple(maximum.at_boundary.tolist())
        )
        if held := [names[place] for place in np.flatnonzero(maximum.at_boundary)]:
            warn(
                f"{listed(held)} is estimated at 0, the edge of its range, so it has no standard "
                "error, and the other errors hold it at 0. The data show no variation in that "
                "taste: take it out of random=."
            )
        if np.isfinite(covariance.n_replicates):
            _warn_of_folding(fields["_coefficients"], mixing)
        warn_of_simulation_error(
            likelihood,
            maximum,
            fields["_coefficients"],
            weights=people.sample.weights,
            seed=self.logit.sampling.seed,
        )
        labels = people.sample.grouping.cases.labels.reset_index(drop=True)
        return MixedLogitFit(
            **fields,
            _mixing=mixing,
            _tastes=pd.concat([labels, pd.DataFrame(tastes, columns=mixing.terms)], axis=1),
            n_people=people.sample.n_cases,
            n_draws=draws.count,
        )

    def _check_options(self) -> None:
        check_flag("correlated", self.correlated)
        check_count("n_draws", self.n_draws, 2)
        if self.n_draws > CELLS:
            raise SurveyError(
                f"n_draws={self.n_draws:,} is past the limit of {CELLS:,}. Use fewer."
            )


def _warn_of_folding(coefficients: BoundedCoefficients, mixing: Mixing) -> None:
    """Replicates of an sd near 0 are folded back at 0, and so scatter too little."""
    first = len(mixing.coefficients)
    places = first + np.flatnonzero(np.equal(*mixing.entries))
    is_near = coefficients.values[places] < _CLEAR_OF_ZERO * coefficients.se[places]
    if names := [coefficients.names[place] for place in places[is_near]]:
        warn(
            f"{listed(names)} is within {_CLEAR_OF_ZERO:g} standard errors of 0. Replicates cannot "
            "go below 0, so that standard error may be too small. Compare it with the one from "
            "variance='taylor', or from vce='robust' if the frame has no design."
        )


def _check_size(mixing: Mixing, people: People) -> None:
    """Each thread holds a block of draws for each pair of coefficients; each person has a score."""
    count = len(mixing.coefficients) + len(mixing.spread_names)
    per_pair = min(thread_count(), PIECES) * DRAWS_AT_ONCE / 2 + 2 * PIECES
    require_memory(
        per_pair * count**2 + 4.0 * count * len(people),
        f"A mixed logit of {count:,} parameters for {len(people):,} people",
        "Use fewer terms or casevars=, or constant=False.",
    )
