"""Where the mixed logit's search starts, and on what scale it moves."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pandas_survey.choice.mixed.mixing import Mixing
from pandas_survey.choice.mixed.people import People
from pandas_survey.choice.problem import ChoiceProblem
from pandas_survey.choice.search import start_values
from pandas_survey.choice.wider_search import WiderSearch
from pandas_survey.errors import SurveyError, listed
from pandas_survey.fitting.newton import is_positive_definite
from pandas_survey.inference.equations import linear_equations
from pandas_survey.kernels.types import Floats

_FIRST_SD = 0.5  # in units that move the utilities by about 1


class Start:
    """The conditional logit's fit, with a moderate spread of each taste."""

    def __init__(self, problem: ChoiceProblem, mixing: Mixing, people: People) -> None:
        _check_constraints(problem, mixing)
        self.mixing, self.is_log = mixing, mixing.signs != 0
        weights, (rows, columns) = np.abs(problem.sample.weights), mixing.entries
        without_offset = replace(problem.logit, offset=np.zeros(0))
        null = without_offset.evaluate(np.zeros(len(problem.names)), weights)
        variances = np.diag(null.information)[mixing.positions] / weights.sum()
        units = np.where(variances > 0, variances, 1) ** -0.5
        spread_units = np.where(self.is_log, 1, units)[rows]
        spreads = _FIRST_SD * spread_units * (rows == columns)
        further = dict(zip(mixing.spread_names, spreads, strict=True))
        search = WiderSearch.of(problem, further, spread_units)
        if omitted := [term for term in mixing.terms if term in search.space.omitted]:
            raise SurveyError(
                f"random= names {listed(omitted)}, which is omitted as collinear. Take it out of "
                "random=, or drop the terms that it is collinear with."
            )
        self.logs = mixing.positions[self.is_log]
        self.signed = search.logit_params[self.logs] * mixing.signs[self.is_log]
        self.sizes = np.maximum(self.signed, 0.05 * units[self.is_log])
        # A log-normal location moves its coefficient by the coefficient's own size.
        scales = np.ones(len(search.names))
        scales[self.logs] = self.sizes
        scales = scales[search.space.is_free]
        people_per_case = np.abs(people.sample.weights).sum() / weights.sum()
        self.search = replace(
            search,
            problem=replace(problem, sample=people.sample),
            reference=search.reference * np.outer(scales, scales) * people_per_case,
        )

    @property
    def theta(self) -> Floats:
        search, mixing = self.search, self.mixing
        defaults = search.logit_params.copy()
        defaults[self.logs] = np.log(self.sizes)
        params = start_values(search.problem.search.start, search.names, defaults)
        if not is_positive_definite(mixing.correlations(params)):
            raise SurveyError("The correlations in start= are not possible. Start nearer to 0.")
        params[len(mixing.coefficients) :] = mixing.root(params)[mixing.entries]
        return search.theta_of(params)

    @property
    def fix(self) -> str:
        """What to try if there is no maximum."""
        if wrong := [self.mixing.coefficients[place] for place in self.logs[self.signed < 0]]:
            return (
                f"Without random tastes, the coefficient of {listed(wrong)} has a sign that its "
                "distribution rules out: 'lognormal' is positive, and 'negative_lognormal' "
                "negative. Use the other, or 'normal'."
            )
        return (
            "The data may say too little about how tastes vary. Make fewer terms random, name "
            "panel= if people chose several times, raise n_draws=, or change start=."
        )


def uncentred_if_needed(problem: ChoiceProblem, mixing: Mixing) -> ChoiceProblem:
    """Centring a case variable would change the model if its coefficient were random."""
    if mixing.positions.max() < len(problem.coding.x_names):
        return problem
    rows, others = problem.rows, len(problem.coding.alternatives) - 1
    table = sparse.csr_array(sparse.block_diag([rows.x.table, *[rows.z.table] * others]))
    logit = replace(problem.logit, z=rows.z, table=table, uncentring=np.eye(len(problem.names)))
    return replace(problem, logit=logit)


def _check_constraints(problem: ChoiceProblem, mixing: Mixing) -> None:
    """Refuse constraints on what the search does not hold in its reported form."""
    if problem.search.constraints is None:
        return
    names = [*problem.names, *mixing.spread_names]
    matrix, _ = linear_equations(problem.search.constraints, names)
    is_named = np.count_nonzero(matrix, axis=0) > 0
    if logs := [names[place] for place in mixing.positions[mixing.signs != 0] if is_named[place]]:
        raise SurveyError(
            f"constraints= names {listed(logs)}, which is the mean of a logarithm and not a "
            "coefficient. Make that taste normal or fixed, or use wald_test() after the fit."
        )
    if mixing.correlated and is_named[len(problem.names) :].any():
        raise SurveyError(
            "With correlated=True, constraints= cannot name a standard deviation or correlation, "
            "because the fit works on their Cholesky factor. Use correlated=False, or wald_test()."
        )
