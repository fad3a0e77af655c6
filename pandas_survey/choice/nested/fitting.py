"""`nlogit()`: from its arguments to its result."""

from typing import Any

import numpy as np

from pandas_survey.choice.fitting import ConditionalLogit
from pandas_survey.choice.maximum import Maximum
from pandas_survey.choice.nested.likelihood import NestedLikelihood
from pandas_survey.choice.nested.nests import Nests
from pandas_survey.choice.nested.result import NestedLogitFit
from pandas_survey.choice.wider_search import WiderSearch
from pandas_survey.errors import SurveyError, listed, warn
from pandas_survey.fitting.newton import Maxima
from pandas_survey.frame.columns import Columns
from pandas_survey.frame.rank import independent_columns
from pandas_survey.frame.where import Where
from pandas_survey.kernels.types import Floats

_FIX = "Change nests=, or fix λ with constraints=."
_NEAR_ZERO, _HUGE = 0.01, 50.0  # a failed search that ends beyond these was heading for a limit
_LARGE, _RESTARTS = 2.0, (0.3, -0.5)
_ROUNDING = 1e-9
_FIRST_CASES = 2000  # mostly enough to show that every λ is identified


def nested_logit(
    model: ConditionalLogit, columns: Columns, where: Where, nests: Any
) -> NestedLogitFit:
    """Fit the nested logit that has the utilities of `model`."""
    if model.alternatives is None:
        raise SurveyError("nlogit() needs alternatives=, the column that names each alternative.")
    problem = model.prepare(columns, where, as_written=False)
    problem.require_single_choices("nlogit")
    tree = Nests.of(nests, problem.coding.alternatives, columns.key([model.alternatives]).labels)
    likelihood = NestedLikelihood.of(problem.logit, tree, problem.rows.alternatives)
    search = WiderSearch.of(problem, dict.fromkeys(tree.terms, 1.0))
    maximum = _find_maximum(search, likelihood)
    _warn_of_inconsistency(_lambdas(search, tree, maximum.theta))
    fields = problem.result_fields(likelihood, maximum, search.names, tree)
    return NestedLogitFit(_nests=tree, **fields)


def _find_maximum(search: WiderSearch, likelihood: NestedLikelihood) -> Maximum:
    nests, start = likelihood.nests, search.start()
    if zeros := [term for term, value in _lambdas(search, nests, start).items() if value == 0]:
        raise SurveyError(
            f"start= or constraints= sets {listed(zeros)} to 0, and utilities are divided by it. "
            "Use a value in (0, 1]."
        )
    _require_identified(search, likelihood)
    end = search.climb(likelihood, start)
    thorough = search.thorough(likelihood, end)
    has_maximum = _is_maximum(search, thorough)
    may_restart = not has_maximum or search.problem.search.start is None
    if may_restart and (higher := _higher_maximum(search, likelihood, thorough)):
        return search.maximum(higher, _FIX)
    if not has_maximum:
        _refuse_limits(_lambdas(search, nests, thorough.params[0]))
    return search.maximum(end if has_maximum else thorough, _FIX)


def _is_maximum(search: WiderSearch, end: Maxima) -> bool:
    return bool(end.converged[0]) and not search.flat_terms(end)


def _higher_maximum(
    search: WiderSearch, likelihood: NestedLikelihood, end: Maxima
) -> Maxima | None:
    """Start each implausible λ again on both sides of 0, which a search can seldom cross.

    One that is drawn to the other side runs to 0 or to infinity, or stops at a lower maximum.
    """
    params, count = search.logit_params.copy(), len(likelihood.nests.terms)
    lambdas = search.space.reported(end.params[0])[-count:]
    is_implausible = ((lambdas < _NEAR_ZERO) | (lambdas > _LARGE)) & search.space.is_free[-count:]
    best = None
    for restart in _RESTARTS if is_implausible.any() else ():
        params[-count:] = np.where(is_implausible, restart, search.logit_params[-count:])
        other = search.climb(likelihood, search.theta_of(params))
        height = (best or end).value[0]
        is_higher = other.value[0] > height + _ROUNDING * abs(height)
        if is_higher and _is_maximum(search, search.thorough(likelihood, other)):
            best = other
    return best


def _lambdas(search: WiderSearch, nests: Nests, theta: Floats) -> dict[str, float]:
    values = search.space.reported(theta)[-len(nests.terms) :]
    return dict(zip(nests.terms, values.tolist(), strict=True))


def _require_identified(search: WiderSearch, likelihood: NestedLikelihood) -> None:
    """Refuse a λ whose effect on every case's probability the other parameters can undo.

    Its scores then follow from theirs at any point. The point here is off the logit's fit, at which
    a symmetry in the data could give the same appearance.
    """
    space, terms = search.space, likelihood.nests.terms
    theta = search.theta_of(search.logit_params)
    shifts = np.cos(np.arange(len(theta))) / np.sqrt(np.diag(search.reference))
    theta = theta + 0.1 * shifts * np.sqrt(np.abs(search.problem.sample.weights).sum())
    scores = likelihood.case_scores(space.centred(theta))
    directions, free_names = scores.table @ space.centred_directions, space.free_names(search.names)
    for cases in (scores.by_cell[:_FIRST_CASES], scores.by_cell):
        products = directions.T @ ((cases.T @ cases) @ directions)
        dependent = np.array(free_names)[~independent_columns(products)].tolist()
        if not (unidentified := [name for name in dependent if name in terms]):
            return
    raise SurveyError(
        f"These data cannot identify {listed(unidentified)}. A λ needs cases that are offered two "
        "of its nest's alternatives and one from another nest, and a term that varies between "
        f"those cases. {_FIX}"
    )


def _refuse_limits(lambdas: dict[str, float]) -> None:
    """Say why a search found no maximum, if a λ is the cause."""
    if terms := [term for term, value in lambdas.items() if abs(value) < _NEAR_ZERO]:
        raise SurveyError(
            f"The search found no maximum: {listed(terms)} runs to 0, as when the terms predict "
            f"the choice within a nest perfectly (separation). {_FIX}"
        )
    if terms := [term for term, value in lambdas.items() if abs(value) > _HUGE]:
        raise SurveyError(
            f"The search found no maximum: {listed(terms)} grows without limit, as when the terms "
            f"say nothing about the choice within a nest. {_FIX}"
        )


def _warn_of_inconsistency(lambdas: dict[str, float]) -> None:
    outside = [
        f"{term!r} is {value:.6g}"
        for term, value in lambdas.items()
        if not 0 < value <= 1 + _ROUNDING
    ]
    if outside:
        warn(
            f"{' and '.join(outside)}, outside (0, 1], so the model is not consistent with utility "
            "maximisation. Change nests=, or fix λ at 1 with constraints=."
        )
