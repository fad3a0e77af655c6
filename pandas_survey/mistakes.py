"""Answers a call that Python would refuse with an error that gives our spelling."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from pandas_survey.errors import CallError, close_matches, listed
from pandas_survey.guesses.keywords import Advice, keyword_advice
from pandas_survey.guesses.results import member_for
from pandas_survey.guesses.verbs import call_for

Function = TypeVar("Function", bound=Callable[..., Any])


def check_calls_of(cls: type, advice: Sequence[Advice]) -> None:
    """Make each public method that a class defines answer a wrong call with this advice."""
    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(cls, name, _with_checked_call(member, advice))


def with_checked_call(advice: Sequence[Advice]) -> Callable[[Function], Function]:
    """A decorator that does the same for a function outside any class."""

    def decorate(function: Function) -> Function:
        return cast(Function, _with_checked_call(function, advice))

    return decorate


def _with_checked_call(verb: Callable[..., Any], advice: Sequence[Advice]) -> Callable[..., Any]:
    """The verb, raising a CallError for arguments that do not fit its signature.

    The wrapper must stay inside this package: warnings and `where="@name"` both find the user's
    code by skipping the package's own stack frames.
    """
    signature = inspect.signature(verb)

    @functools.wraps(verb)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            message = _explanation(verb.__name__, signature, keywords, error, advice)
            raise CallError(message) from None
        return verb(*arguments, **keywords)

    return checked


def unknown_verb_message(name: str, verbs: Sequence[str]) -> str:
    call = call_for(name)
    advice = f"Write it like {call}." if call else _nearest(name, verbs)
    return f"df.survey has no attribute {name!r}. {advice}"


def unknown_member_message(result: object, name: str) -> str:
    members = [member for member in dir(result) if not member.startswith("_")]
    ours = member_for(name, members)
    advice = f"Write .{ours}." if ours else _nearest(name, members)
    return f"{type(result).__name__} has no attribute {name!r}. {advice}"


def _nearest(name: str, known: Sequence[str]) -> str:
    if similar := close_matches(name, known):
        return f"Did you mean {' or '.join(map(repr, similar))}?"
    return f"It has {', '.join(known)}."


def _explanation(
    verb: str,
    signature: inspect.Signature,
    keywords: Mapping[str, Any],
    error: TypeError,
    advice: Sequence[Advice],
) -> str:
    """Advice on every unknown keyword at once, or else how the verb is called."""
    parameters = [each for each in signature.parameters.values() if each.name != "self"]
    names = [parameter.name for parameter in parameters]
    unknown = [keyword for keyword in keywords if keyword not in names]
    if unknown:
        return "\n".join(
            _unknown_keyword_message(verb, keyword, names, advice) for keyword in unknown
        )
    return (
        f"{verb}() cannot be called this way: {error}. Call it as {verb}({_usage(parameters)}), "
        "and give any other option by name."
    )


def _unknown_keyword_message(
    verb: str, keyword: str, names: Sequence[str], advice: Sequence[Advice]
) -> str:
    problem = f"{verb}() has no argument {keyword}=."
    if text := keyword_advice(keyword, verb, names, advice):
        return f"{problem} {text}"
    if similar := close_matches(keyword, names):
        return f"{problem} Did you mean {' or '.join(f'{name}=' for name in similar)}?"
    return f"{problem} It takes {listed(names, len(names)) or 'none'}."


def _usage(parameters: Sequence[inspect.Parameter]) -> str:
    """The positional parameters, then the keywords that must be given."""
    words = []
    for parameter in parameters:
        if parameter.kind is not parameter.KEYWORD_ONLY:
            words.append(parameter.name)
        elif parameter.default is parameter.empty:
            words.append(f"{parameter.name}=...")
    return ", ".join(words)
