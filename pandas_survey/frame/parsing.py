"""Reads formulas, and finds the columns that they name."""

from __future__ import annotations

import functools
import keyword
from collections.abc import Callable, Sequence
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from pandas_survey.errors import SurveyError, did_you_mean, shown
from pandas_survey.frame.names import has_column, one_name
from pandas_survey.frame.terms import Terms, names_in, term_label, wrapped_variable
from pandas_survey.guesses.formulas import formula_advice, variable_list_advice


def parse_formula(formula: str, frame: Any) -> tuple[Terms, Terms]:
    """The response and the predictors of "y ~ x"."""
    if isinstance(formula, str) and (advice := variable_list_advice(formula)):
        raise SurveyError(
            f"The formula {formula!r} has no response. {advice} {formula_advice(formula)}".rstrip()
        )
    parsed = _parsed(formula, frame)
    if not all(_is_simple(getattr(parsed, side, None)) for side in ("lhs", "rhs")):
        raise SurveyError(f"The formula {formula!r} must have the form 'response ~ predictors'.")
    return _terms(parsed.lhs, frame), _terms(parsed.rhs, frame)


def parse_terms(formula: str, frame: Any) -> Terms:
    """The predictors of a formula with no response, such as "age + C(region)"."""
    parsed = _parsed(formula, frame)
    if not _is_simple(parsed):
        raise SurveyError(f"The formula {formula!r} must list predictors only, with no response.")
    return _terms(parsed, frame)


def listed_terms(items: Sequence[Any], frame: Any) -> Terms:
    """An intercept and these columns or expressions. A column's name is never parsed."""
    terms = [Term([Factor("1", eval_method="literal")])]
    for item in items:
        if isinstance(item, str) and not has_column(frame, item):
            terms += [term for term in parse_terms(item, frame).formula if term.degree]
        else:
            terms.append(Term([Factor(str(one_name(item, frame)), eval_method="lookup")]))
    return _terms(formulaic.Formula(list(dict.fromkeys(terms))), frame)


def _is_simple(parsed: Any) -> bool:
    return isinstance(parsed, formulaic.SimpleFormula)


def _parsed(formula: str, frame: Any) -> Any:
    if not isinstance(formula, str):
        raise SurveyError(f"A formula is text, such as 'y ~ x', not {shown(formula)}.")
    try:
        # Only the term "." depends on the frame, and only on its columns' names.
        return _remembered(formula, tuple(map(str, frame.columns)) if "." in formula else ())
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        advice = formula_advice(formula) or (
            "Join terms with +, and put backticks around names that hold spaces or signs."
        )
        raise SurveyError(f"The formula {formula!r} cannot be read: {cause}. {advice}") from error


@functools.lru_cache(maxsize=128)
def _remembered(formula: str, names: tuple[str, ...]) -> Any:
    """The parsed formula, which later calls share: never change it."""
    available = {"__formulaic_variables_available__": list(names)}
    return formulaic.Formula.from_spec(formula, context=available)


def _terms(formula: Any, frame: Any) -> Terms:
    """One parsed side, with the column that each of its names stands for."""
    known = {str(name): name for name in [*frame.index.names, *frame.columns] if name is not None}
    whole_factors = {factor.expr for term in formula for factor in term.factors}
    variables = {}
    for variable in names_in(factor for term in formula for factor in term.factors):
        if variable in known:
            variables[variable] = known[variable]
        elif variable in whole_factors or not (
            variable in TRANSFORMS or keyword.iskeyword(variable)
        ):
            advice = formula_advice(variable) or did_you_mean(variable, known)
            raise SurveyError(f"There is no column {variable!r}. {advice}")
    return Terms(formula, variables)


def matching_terms(typed: str, terms: Terms) -> list[str]:
    """The labels of the model's terms that a user means, whatever the spacing or the order.

    "race" stands for C(race), if the model has no term race. Unknown terms give an empty list.
    """
    by_label = {term_label(term): term for term in terms.formula}
    if typed in by_label:
        return [typed]
    try:
        asked = [term for term in formulaic.Formula(typed) if term.degree]
    except (FormulaicError, SyntaxError, AttributeError):
        return []
    matches = []
    for term in asked:
        labels = _spelt_alike(term, by_label, _spelling)
        labels = labels or _spelt_alike(term, by_label, _loose_spelling)
        if len(labels) != 1:
            return []
        matches += labels
    return matches


def _spelt_alike(term: Any, by_label: dict[str, Any], spelling: Callable[[Any], str]) -> list[str]:
    """The labels of the terms that have the factors of `term`, in any order."""
    factors = set(map(spelling, term.factors))
    return [
        label for label, other in by_label.items() if set(map(spelling, other.factors)) == factors
    ]


def _spelling(factor: Any) -> str:
    return factor.expr.replace("`", "")


def _loose_spelling(factor: Any) -> str:
    return wrapped_variable(factor) or _spelling(factor)
