"""Errors that a user can cure, and the wording they share."""

import difflib
from collections.abc import Iterable

_AFFECTS_RUNS = False


class StarsError(ValueError):
    """Bad input or a damaged file. The command line prints it without a traceback."""


class MissingSoftwareError(StarsError):
    """This machine lacks a package or a program. The study itself may be sound."""


def unknown(what: str, name: object, valid: Iterable[str]) -> StarsError:
    """The error for a name that does not exist: the closest match, then all the choices."""
    choices = {choice.lower(): choice for choice in valid}
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {choices[close[0]]!r}?" if close else ""
    return StarsError(f"unknown {what} {name!r}.{hint} Choices: {', '.join(choices.values())}.")


def choose(what: str, name: object, valid: Iterable[str]) -> str:
    """The valid spelling of a name given in any letter case."""
    choices = list(valid)
    for choice in choices:
        if choice.lower() == str(name).strip().lower():
            return choice
    raise unknown(what, name, choices)
