"""The error that every layer raises for input it cannot use."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


def suggest(given: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest choice, if one is near, and all of them."""
    names = list(choices)
    near = difflib.get_close_matches(given.lower(), names, n=1)
    listing = f"Choose from: {', '.join(names)}."
    return f"Did you mean {near[0]!r}? {listing}" if near else listing


def choose(kind: str, given: str, choices: Iterable[str]) -> str:
    """`given`, if it is one of `choices`; `kind` says what it names in the refusal."""
    names = list(choices)
    if given not in names:
        raise InputError(f"there is no {kind} {given!r}. {suggest(str(given), names)}")
    return given
