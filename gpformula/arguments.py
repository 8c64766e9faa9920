"""Checks of the plain arguments that users pass."""

from math import inf, isfinite
from numbers import Integral, Real

import numpy as np

from gpformula.errors import Error, suggestion


def whole_number(name: str, value: object, least: int, most: float = inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"from {least} to {most:,}" if isfinite(most) else f"of {least} or more"
        raise Error(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise Error(f"{name} must be a number between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        shown = ", ".join(map(repr, options))
        raise Error(
            f"{name} must be one of {shown}, not {value!r}.{suggestion(str(value), options)}"
        )
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise Error(f"{name} must be True or False, not {value!r}.")
    return bool(value)
