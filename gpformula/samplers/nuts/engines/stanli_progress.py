"""Counting the progress that stanli would print.

stanli has no progress callback, and replacing `sys.stdout` would catch what other threads print.
It prints through two private functions, always from the thread that called it, so those are
wrapped. They are checked first, and left alone in a fit that shows no progress.
"""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gpformula.errors import SamplingError
from gpformula.samplers.nuts.engines.common import Tally

_this_thread = threading.local()


def _count(chain_id: int, iteration: int, total: int, warmup: bool) -> None:
    _this_thread.tally.reach(chain_id, iteration)


def _drop(reports: object, first_chain: int, samples: int, max_depth: int) -> None:
    """Times and warnings at the end of a run, which our own diagnostics replace."""


#: stanli's functions, and our stand-ins, which have the same parameters.
_STAND_INS: dict[str, Callable[..., None]] = {
    "_print_sample_progress": _count,
    "_print_sample_reports": _drop,
}


class _Diverted:
    """Calls `ours` in a thread that is running one of our fits, and `theirs` in any other."""

    def __init__(self, theirs: Callable[..., None], ours: Callable[..., None]) -> None:
        self._theirs, self._ours = theirs, ours

    def __call__(self, *args: Any, **named: Any) -> None:
        (self._ours if hasattr(_this_thread, "tally") else self._theirs)(*args, **named)


def _parameters(function: object) -> list[str]:
    return list(inspect.signature(function).parameters) if callable(function) else []


@contextmanager
def progress_to(stanli: Any, tally: Tally) -> Iterator[None]:
    """Send the progress of stanli's runs in this thread to `tally`."""
    for name, ours in _STAND_INS.items():
        theirs: Any = getattr(stanli, name, None)
        if isinstance(theirs, _Diverted):
            continue
        if _parameters(theirs) != _parameters(ours):
            raise SamplingError(
                f"stanli {getattr(stanli, '__version__', '')} has changed {name}, through which "
                "gpformula follows its progress. Pass progress=False, or install the stanli that "
                "gpformula asks for, with `pip install --upgrade gpformula`."
            )
        setattr(stanli, name, _Diverted(theirs, ours))
    _this_thread.tally = tally
    try:
        yield
    finally:
        del _this_thread.tally
