"""What every verb's call goes through. A wrong one gets an error that gives our spelling."""

import functools
import inspect
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import pandas as pd

from pandas_survey.errors import CallError, SurveyError, close_matches, listed
from pandas_survey.guesses.keywords import Advice, keyword_advice
from pandas_survey.guesses.results import member_for
from pandas_survey.guesses.verbs import call_for

Function = TypeVar("Function", bound=Callable[..., Any])
_ONLY_A_MAPPING = re.compile(r"Mapping\[[^|]*\]( \| None)?")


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

    A Series stands for a mapping, and memory that runs out gives a SurveyError.

    The wrapper must stay inside this package: warnings and `where="@name"` both find the user's
    code by skipping the package's own stack frames.
    """
    signature = inspect.signature(verb)
    mappings = [
        name
        for name, parameter in signature.parameters.items()
        if _ONLY_A_MAPPING.fullmatch(str(parameter.annotation))
    ]

    @functools.wraps(verb)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        try:
            call = signature.bind(*arguments, **keywords)
        except TypeError as error:
            message = _explanation(verb.__name__, signature, keywords, error, advice)
            raise CallError(message) from None
        for name in call.arguments.keys() & mappings:
            call.arguments[name] = as_mapping(call.arguments[name], name)
        try:
            return verb(*call.args, **call.kwargs)
        except MemoryError as error:
            # Inside another verb a SurveyError could pass for one replicate's or test's own.
            callers = [frame.f_code for frame, _ in traceback.walk_stack(inspect.currentframe())]
            if callers.count(callers[0]) > 1:
                raise
            raise _OutOfMemory(
                f"{verb.__name__}() ran out of memory. Ask for fewer variables, groups or "
                "replicates at a time, or give the process more, as with ulimit -v."
            ) from error

    return checked


class _OutOfMemory(SurveyError, MemoryError):
    """What the limits on a request's size did not foresee."""


def as_mapping(value: Any, name: str) -> Any:
    """A Series as a dict. Anything else is left for the argument's own checks."""
    if not isinstance(value, pd.Series):
        return value
    if value.index.has_duplicates:
        repeated = value.index[value.index.duplicated()].unique()
        raise SurveyError(f"The Series for {name}= has {listed(repeated)} twice. Keep one of each.")
    return value.to_dict()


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
