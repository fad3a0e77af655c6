"""Reads formulas, and finds the columns that they name."""

from __future__ import annotations

import ast
import functools
import keyword
from collections.abc import Callable, Sequence
from typing import Any

import formulaic
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from pandas_survey.errors import SurveyError, collected_warnings, did_you_mean, shown
from pandas_survey.frame import formulaic_internals
from pandas_survey.frame.expressions import (
    Constants,
    Expression,
    Input,
    Scope,
    UnknownNameError,
    read_expression,
)
from pandas_survey.frame.names import has_column, one_name
from pandas_survey.frame.operators import warn_of_arithmetic
from pandas_survey.frame.terms import (
    Terms,
    is_lookup,
    names_in,
    renamed,
    term_label,
    wrapped_variable,
)
from pandas_survey.guesses.formulas import formula_advice, variable_list_advice


class BoundFormula(str):
    """A formula's text with its terms, for a model that reads it again after its caller is gone."""

    sides: tuple[Terms, Terms]


def bound_formula(formula: str, frame: Any) -> BoundFormula:
    """The formula, with the caller's variables as they are now."""
    sides = parse_formula(formula, frame)
    bound = BoundFormula(formula)
    bound.sides = sides
    return bound


def parse_formula(formula: str, frame: Any) -> tuple[Terms, Terms]:
    """The response and the predictors of "y ~ x"."""
    if isinstance(formula, BoundFormula):
        return formula.sides
    if isinstance(formula, str) and (advice := variable_list_advice(formula)):
        raise SurveyError(
            f"The formula {formula!r} has no response. {advice} {formula_advice(formula)}".rstrip()
        )
    parsed = _parsed(formula, frame)
    if not all(_is_simple(getattr(parsed, side, None)) for side in ("lhs", "rhs")):
        raise SurveyError(f"The formula {formula!r} must have the form 'response ~ predictors'.")
    scope = Scope()
    sides = _terms(parsed.lhs, frame, scope), _terms(parsed.rhs, frame, scope)
    warn_of_arithmetic(_operations(formula), frame)
    return sides


def parse_terms(formula: str, frame: Any, scope: Scope | None = None) -> Terms:
    """The predictors of a formula with no response, such as "age + C(region)"."""
    parsed = _parsed(formula, frame)
    if not _is_simple(parsed):
        raise SurveyError(f"The formula {formula!r} must list predictors only, with no response.")
    terms = _terms(parsed, frame, scope or Scope())
    warn_of_arithmetic(_operations(formula), frame)
    return terms


def with_values_written_out(formula: str, frame: Any) -> str:
    """Predictors as text to store: the caller's numbers, text and lists replace their names."""
    scope = Scope()
    with collected_warnings():  # the model gives them when it reads the text
        parse_terms(formula, frame, scope)
    literals = {name: _literal(value) for name, value in scope.used.items()}
    return renamed(formula, {name: text for name, text in literals.items() if text})


def _literal(value: Any) -> str | None:
    """Code that gives the value, if it is made of numbers and text."""
    if isinstance(value, np.ndarray) and (items := _literal(value.tolist())):
        return f"np.array({items})"
    if isinstance(value, list | tuple):
        parts = list(map(_literal, value))
        return None if None in parts else f"[{', '.join(map(str, parts))}]"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return None
    return f"({text})" if text.startswith("-") else text


def listed_terms(items: Sequence[Any], frame: Any) -> Terms:
    """An intercept and these columns or expressions. A column's name is never parsed."""
    formulaic_internals.require_working_formulaic()
    terms = [Term([Factor("1", eval_method="literal")])]
    for item in items:
        if isinstance(item, str) and not has_column(frame, item):
            terms += [term for term in parse_terms(item, frame).formula if term.degree]
        else:
            terms.append(Term([Factor(str(one_name(item, frame)), eval_method="lookup")]))
    return _terms(formulaic.Formula(list(dict.fromkeys(terms))), frame, Scope())


def _is_simple(parsed: Any) -> bool:
    return isinstance(parsed, formulaic.SimpleFormula)


def _parsed(formula: str, frame: Any) -> Any:
    if not isinstance(formula, str):
        raise SurveyError(f"A formula is text, such as 'y ~ x', not {shown(formula)}.")
    formulaic_internals.require_working_formulaic()
    try:
        # Only the term "." depends on the frame, and only on its columns' names.
        return _remembered(formula, tuple(map(str, frame.columns)) if "." in formula else ())
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        advice = formula_advice(formula) or (
            "Join terms with +, and put backticks around names that hold spaces or signs."
        )
        raise SurveyError(f"The formula {formula!r} cannot be read: {cause}. {advice}") from error


# Later calls share what these return: never change it.
_remembered = functools.lru_cache(maxsize=128)(formulaic_internals.parsed)
_operations = functools.lru_cache(maxsize=128)(formulaic_internals.operations)


def _terms(formula: Any, frame: Any, scope: Scope) -> Terms:
    """One parsed side, with the column or the caller's value that each of its names stands for."""
    known = {str(name): name for name in [*frame.index.names, *frame.columns] if name is not None}
    factors = {factor.expr: factor for term in formula for factor in term.factors}
    variables = {name: known[name] for name in names_in(factors.values()) if name in known}
    expressions = {}
    for number, (label, factor) in enumerate(factors.items()):
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            continue
        own = [name for name in names_in([factor]) if name in known]
        plain_names = {name: f"_v{number}_{place}_" for place, name in enumerate(own)}
        try:
            expressions[label] = _expression(factor, plain_names, scope, f"_k{number}_", len(frame))
        except UnknownNameError as error:
            raise _no_such_column(str(error), known, scope) from None
    return Terms(formula, variables, expressions)


def _expression(
    factor: Any, plain_names: dict[str, str], scope: Scope, prefix: str, n_rows: int
) -> Expression:
    label = factor.expr
    for name in names_in([factor]):
        is_code = name.isidentifier() and not is_lookup(factor) and f"Q('{name}')" not in label
        is_quoted_word = keyword.iskeyword(name) and f"`{name}`" in label
        if name not in plain_names and (is_quoted_word or not is_code):
            raise UnknownNameError(name)
    if is_lookup(factor):
        return Expression(plain_names[label], {plain_names[label]: Input(label)}, Constants())
    columns = {plain_name: name for name, plain_name in plain_names.items()}
    code = renamed(label, plain_names)
    return read_expression(code, columns, scope, label=label, prefix=prefix, n_rows=n_rows)


def _no_such_column(name: str, known: dict[str, Any], scope: Scope) -> SurveyError:
    advice = formula_advice(name) or did_you_mean(name, known)
    if name in scope.names and not callable(scope.names[name]):
        advice += " A variable of your own can only help to compute a term from a column."
    return SurveyError(f"There is no column {name!r}. {advice}")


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
