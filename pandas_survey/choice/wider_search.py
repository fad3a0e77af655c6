"""Maximises a likelihood that widens the conditional logit's, and need not be concave.

Its parameters are the logit's P coefficients, of the columns of `problem.logit`, and then further
ones. Constraints and starting values may name any of them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pandas_survey.choice.likelihood import ConditionalLikelihood
from pandas_survey.choice.maximum import CaseScores, Evaluation, FreeObjective, Likelihood, Maximum
from pandas_survey.choice.parameter_space import ParameterSpace, parameter_space
from pandas_survey.choice.problem import ChoiceProblem, require_distinct
from pandas_survey.choice.search import (
    SearchOptions,
    refuse_separation,
    require_convergence,
    start_values,
)
from pandas_survey.errors import SurveyError, listed
from pandas_survey.fitting.newton import Maxima, maximise, solve_uphill
from pandas_survey.fitting.refit import flat_terms
from pandas_survey.kernels.types import Floats

_THOROUGH = SearchOptions()
_LOGIT_STEP = 5  # about how far the first step of the logit may move the utilities


@dataclass(frozen=True, kw_only=True)
class WiderSearch:
    """The free parameters of the wider model, and the logit's fit, from which its search starts."""

    problem: ChoiceProblem
    names: list[str]  # of all parameters
    space: ParameterSpace
    uncentring: Floats  # (all, all)
    reference: Floats  # (free, free): an information against which steps and flatness are judged
    logit_params: Floats  # (all,) as reported: the logit's fit, then the further ones' defaults
    llnull: float

    @classmethod
    def of(
        cls, problem: ChoiceProblem, further: dict[str, float], units: Floats | None = None
    ) -> "WiderSearch":
        """Omit collinear terms, solve the constraints, fit the logit and refuse separation.

        `further` maps each further parameter to its default start. `units` says what change in
        each is a large one; by default it is 1.
        """
        logit, options, weights = problem.logit, problem.search, problem.sample.weights
        names, total_weight = [*problem.names, *further], np.abs(weights).sum()
        require_distinct(names)
        curvature = total_weight / (np.ones(len(further)) if units is None else units) ** 2
        at_zero = np.zeros(len(problem.names))
        null = replace(logit, offset=np.zeros(0)).evaluate(at_zero, np.abs(weights))
        information = block_diag(null.information, np.diag(curvature))
        uncentring = block_diag(logit.uncentring, np.eye(len(further)))
        space = parameter_space(
            information,
            names,
            n_x=logit.x.shape[1],
            uncentring=uncentring,
            constraints=options.constraints,
            keep_collinear=options.collinear,
            warn_of_omitted=True,
        )
        reference = space.centred_directions.T @ information @ space.centred_directions
        defaults = np.array(list(further.values()), dtype=float)
        with np.errstate(all="ignore"):
            end = maximise(
                FreeObjective(_PaddedLogit(logit, defaults, curvature), space, weights),
                np.append(at_zero, defaults)[None, space.is_free],
                tolerance=_THOROUGH.tolerance,
                scale=np.abs(weights).mean(),
                reach=reference / (_LOGIT_STEP**2 * total_weight),
            )
        refuse_separation(end, reference, space.free_names(names))
        return cls(
            problem=problem,
            names=names,
            space=space,
            uncentring=uncentring,
            reference=reference,
            logit_params=space.reported(end.params[0]),
            llnull=null.llf,
        )

    def start(self, defaults: Floats | None = None) -> Floats:
        """θ from `start=`, and otherwise from the reported `defaults` or the logit's fit."""
        defaults = self.logit_params if defaults is None else defaults
        return self.theta_of(start_values(self.problem.search.start, self.names, defaults))

    def theta_of(self, params: Floats) -> Floats:
        """The free parameters of the centred columns, from all the reported ones."""
        return np.linalg.solve(self.uncentring, params)[self.space.is_free]

    def climb(
        self,
        likelihood: Likelihood,
        theta: Floats,
        options: SearchOptions | None = None,
        *,
        first_step: float = 0.5,
    ) -> Maxima:
        """Newton's method from θ. `first_step` limits how far that step moves the utilities."""
        weights, options = self.problem.sample.weights, options or self.problem.search
        with np.errstate(all="ignore"):
            return maximise(
                FreeObjective(likelihood, self.space, weights),
                theta[None],
                tolerance=options.tolerance,
                scale=np.abs(weights).mean(),
                max_iterations=options.max_iterations,
                reach=self.reference / (first_step**2 * np.abs(weights).sum()),
                solver=solve_uphill,
                what="fitting",
            )

    def thorough(self, likelihood: Likelihood, end: Maxima) -> Maxima:
        """Search on, if a loose tolerance or few iterations may have hidden a flat direction."""
        if end.converged[0] and self.problem.search.tolerance <= _THOROUGH.tolerance:
            return end
        return self.climb(likelihood, end.params[0], _THOROUGH)

    def flat_terms(self, end: Maxima) -> list[str]:
        """The parameters along which the likelihood is flat at `end`, or curves upwards."""
        return flat_terms(end.information[0], self.reference, self.space.free_names(self.names))

    def maximum(self, end: Maxima, fix: str) -> Maximum:
        """The record of `end`. Refuses it, and advises `fix`, unless it is a maximum."""
        require_convergence(end)
        if terms := self.flat_terms(end):
            raise SurveyError(
                f"The search ended where the likelihood is flat, or has a saddle, in "
                f"{listed(terms)}, so that is no maximum. {fix}"
            )
        return Maximum(
            space=self.space,
            theta=end.params[0],
            llf=float(end.value[0]),
            llnull=self.llnull,
            gradient=end.gradient[0],
            information=end.information[0],
            history=end.history,
            is_concave=False,
        )


@dataclass(frozen=True)
class _PaddedLogit:
    """The logit's likelihood, less a square that holds the further parameters at their defaults."""

    logit: ConditionalLikelihood
    defaults: Floats
    curvature: Floats

    def evaluate(self, params: Floats, weights: Floats) -> Evaluation:
        coefficients, further = np.split(params, [len(params) - len(self.defaults)])
        logit, gap = self.logit.evaluate(coefficients, weights), further - self.defaults
        return Evaluation(
            llf=logit.llf - float(self.curvature @ gap**2) / 2,
            score=np.append(logit.score, -self.curvature * gap),
            information=block_diag(logit.information, np.diag(self.curvature)),
        )

    def case_scores(self, params: Floats) -> CaseScores:
        raise NotImplementedError("A starting point has no standard errors.")
