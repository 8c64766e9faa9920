"""The package's errors and its one warning class."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class Error(ValueError):
    """Base class of every error that gpformula raises on purpose."""


class FormulaError(Error):
    """A formula cannot be read or asks for something that is not offered."""


class DataError(Error):
    """The data do not fit the formula, the family or the fitted model."""


class AbsentColumnError(DataError):
    """The table has no `column`."""

    column = ""


class NoiselessError(DataError):
    """The terms give the response exactly. `sigma` is a value at which to fix the noise."""

    sigma = 0.0


class PriorError(Error):
    """A prior cannot be read or matches no parameter."""


class SamplingError(Error):
    """The sampler could not start or finish."""


class ModelWarning(UserWarning):
    """Something about the data or the fit deserves a look."""


def warn(message: str) -> None:
    """Issue a ModelWarning that points at the user's line, however deep the call."""
    package = os.path.dirname(__file__) + os.sep
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def suggestion(name: str, choices: Iterable[str]) -> str:
    """The sentence " Did you mean 'x'?" for the nearest choice, or "" if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, quoted and joined for a message."""
    shown = [repr(item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
