"""Progress on stderr: a bar where a line can be redrawn, and a few plain lines in a log."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self, TextIO

from tqdm import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar:24}| {elapsed}<{remaining}"
#: Packages whose streams are no terminals, and yet redraw a line after a carriage return.
_NOTEBOOKS = ("ipykernel", "marimo", "pyodide_kernel")
#: A log gets a line at each of these parts of the work, unless it got one in the last seconds.
_LOG_PARTS, _LOG_SECONDS = 4, 5.0


class _Bar(tqdm):
    """A text bar, which terminals and notebooks both redraw in place without any widget."""

    # Otherwise tqdm starts a monitor thread that outlives the bar.
    monitor_interval = 0
    # tqdm's own lock is a multiprocessing one, which can start a resource-tracker process.
    _lock = threading.RLock()


class _Lines:
    """Whole lines: one at the start, one at the end, and a few between if the work is slow."""

    def __init__(self, total: int, label: str, stream: TextIO) -> None:
        self._total, self._label, self._stream = max(total, 1), label, stream
        self._done = self._part = 0
        self._started = self._written = time.monotonic()

    def __enter__(self) -> Self:
        self._write("started")
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._report("100%" if error is None else f"stopped at {self._done / self._total:.0%}")

    def update(self, steps: int) -> None:
        self._done += steps
        part = _LOG_PARTS * self._done // self._total
        if self._part < part < _LOG_PARTS and time.monotonic() - self._written >= _LOG_SECONDS:
            self._part = part
            self._report(f"{self._done / self._total:.0%}")

    def _report(self, state: str) -> None:
        self._written = time.monotonic()
        self._write(f"{state} after {tqdm.format_interval(self._written - self._started)}")

    def _write(self, text: str) -> None:
        # In one piece, so that the lines of fits in other threads do not cut into it.
        self._stream.write(f"{self._label}: {text}\n")
        self._stream.flush()


def _redraws(stream: TextIO) -> bool:
    if any(kind.__module__.startswith(_NOTEBOOKS) for kind in type(stream).__mro__):
        return True
    return hasattr(stream, "isatty") and stream.isatty() and os.environ.get("TERM") != "dumb"


@contextmanager
def progress_bar(total: int, label: str, show: bool) -> Iterator[Callable[[int], object] | None]:
    """Yield `advance(n)`, which counts `n` of `total` steps in any thread; None unless `show`."""
    stream = sys.stderr
    if not show or stream is None:
        yield None
        return
    display = (
        _Bar(total=total, desc=label, file=stream, bar_format=_FORMAT, miniters=1)
        if _redraws(stream)
        else _Lines(total, label, stream)
    )
    counting = threading.Lock()

    def advance(steps: int) -> None:
        with counting:
            display.update(steps)

    with display:
        yield advance


def say(note: str, show: bool) -> str:
    """Puts a line between the bars, and returns it."""
    if show and sys.stderr is not None:
        sys.stderr.write(f"{note}\n")
        sys.stderr.flush()
    return note
