"""Clear errors for keyword arguments that are misspelt, or given to the wrong call."""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from dicomseek.query.lists.options import ListOptions
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.settings.errors import InvalidKey, UsageError
from dicomseek.settings.options import Matching, Settings

_OF_EVERY_SEARCH = (*Matching.__struct_fields__, *map(str, Demand), "rows", *ListOptions._fields, "level")
_OF_SOME_SEARCHES = (
    "sort",
    "offset",
    "limit",
    "all_attributes",
    "prefix",
    "where",
    "dry_run",
    "with_referenced",
    "each",
)
_FOR_THE_IDENTIFIER = ("identifier", "key", "keys", "query", "filter")
_SWITCHES = {name for name in Matching.__struct_fields__ if isinstance(getattr(Matching(), name), bool | None)}
_LEAST_LIKENESS = 0.75

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def check_options(options: dict[str, Any]) -> None:
    """Refuses text for an option that is on or off, since even "no" would turn it on."""
    for name, value in options.items():
        if name in _SWITCHES and isinstance(value, str):
            raise UsageError(f'{name} is True or False, not the text "{value[:40]}".')


def check_key_name(name: str) -> None:
    """Refuses a search's keyword argument that names no attribute, and says what it may have been meant for."""
    if not name.isidentifier():
        return
    try:
        keys.attribute_named(name)
    except InvalidKey:
        advice = _advice_for(name)
        if not advice:
            raise
        raise InvalidKey(f'"{name}" is not an argument of this call, or a DICOM keyword. {advice}') from None


def _advice_for(name: str) -> str:
    if name in _FOR_THE_IDENTIFIER:
        return "Give the keys as the first argument, without a name."
    if name in _OF_SOME_SEARCHES:
        return "Only some other methods take it."
    if name in Settings.__struct_fields__:
        return "It is a setting, which Archive(...) takes."
    close = difflib.get_close_matches(name.lower(), _OF_EVERY_SEARCH + _OF_SOME_SEARCHES, n=1, cutoff=_LEAST_LIKENESS)
    return f"Did you mean {close[0]}?" if close else ""


def names_checked(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """The function, which raises UsageError for a keyword argument that it does not have."""
    parameters = inspect.signature(function).parameters.values()
    known = [
        parameter.name
        for parameter in parameters
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY) and parameter.name != "self"
    ]

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **named: Parameters.kwargs) -> Result:
        for name in named:
            if name not in known:
                close = difflib.get_close_matches(name.lower(), known, n=1)
                advice = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(known)}."
                raise UsageError(f'"{name}" is not an argument of {function.__name__}. {advice}')
        return function(*arguments, **named)

    return checked
