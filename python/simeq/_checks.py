"""Refusing arguments in the command line's manner."""

import numbers
import os

from ._native import Error

PathLike = str | os.PathLike[str]


def refusal(message: str, hint: str | None = None) -> Error:
    return Error(f"error: {message}" + (f"\n  = help: {hint}" if hint else ""))


def whole(name: str, value: object, least: int = 1) -> int:
    """The value as a count. 1e4 is one, but True is not."""
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if is_whole and not isinstance(value, bool):
        count: int = int(value)  # type: ignore[call-overload]
        if least <= count < 2**64:
            return count
    raise refusal(f"`{name}` is {value!r}, but must be a whole number of at least {least}")


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise refusal(f"`{name}` is {value!r}, but must be True or False")
    return bool(value)


def path_of(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise refusal(f"`{name}` is of type {type(value).__name__}, but must be a path")
    return os.path.expanduser(value)
