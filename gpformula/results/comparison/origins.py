"""The times from which a backtest forecasts, and the rows that it forecasts from each."""

from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from gpformula.arguments import whole_number
from gpformula.arrays import Array
from gpformula.errors import DataError, Error

_DAY = pd.Timedelta(days=1)
#: As a share of the usual gap: what rounded times, and months of unequal length, may be off by.
_SLACK = 0.1


@dataclass(frozen=True, eq=False)
class Timeline:
    """`shown` has each row's time in its own type, and `elapsed` since the first: dates in days."""

    shown: pd.Index
    elapsed: Array

    @classmethod
    def of(cls, column: pd.Index) -> Self:
        shown = pd.Index(list(column), name=column.name) if column.dtype == "category" else column
        if shown.dtype.kind not in "iufmM" or shown.hasnans:
            raise DataError(f"time={shown.name!r} must have a number or a date in every row.")
        since = shown - shown.min()
        return cls(shown, np.asarray(since / _DAY if shown.dtype.kind in "mM" else since, float))

    @property
    def dated(self) -> bool:
        return self.shown.dtype.kind in "mM"

    @property
    def unit(self) -> str:
        return "days" if self.dated else f"units of {self.shown.name}"

    @property
    def gap(self) -> float:
        """The usual one between distinct times."""
        return float(np.median(gaps)) if len(gaps := np.diff(np.unique(self.elapsed))) else np.inf

    def horizon(self, value: Any) -> float:
        span = value
        if self.dated and isinstance(value, str | timedelta | np.timedelta64):
            try:
                span = pd.Timedelta(value) / _DAY
            except ValueError:
                span = None
        if isinstance(span, bool) or not isinstance(span, Real) or not 0 < float(span) < np.inf:
            raise Error(f"horizon must be a number of {self.unit} above 0, not {value!r}.")
        if span < (1 - _SLACK) * self.gap:
            raise DataError(
                f"horizon={value!r} is in {self.unit}, and the times are {self.gap:.4g} apart. "
                "Give a longer one."
            )
        return float(span)

    def _elapsed(self, value: Any) -> float:
        first = self.shown.min()
        try:
            if not self.dated:
                return float(value) - float(first)
            time = type(first)(value)
            if getattr(first, "tz", None) and time.tz is None:
                time = time.tz_localize(first.tz)
            return float((time - first) / _DAY)
        except (TypeError, ValueError):
            raise Error(
                f"The origin {value!r} is not a time like those of {self.shown.name}."
            ) from None

    def origins(self, asked: Any, horizon: float) -> Array:
        """For each, the position of a row at the last time that its refit sees.

        So many are a horizon apart, back from the end; or closer, to leave the first enough past.
        """
        times, first = np.unique(self.elapsed, return_index=True)
        if pd.api.types.is_list_like(asked):
            wanted, slack = np.array([self._elapsed(each) for each in asked]), 1e-9 * self.gap
        else:
            count, last = whole_number("origins", asked, 1), times[-1] - horizon
            wanted = np.linspace(max(last - (count - 1) * horizon, last / 2), last, count)
            slack = _SLACK * self.gap
        places = np.unique(np.searchsorted(times, wanted + slack, side="right") - 1)
        if not len(places) or places[0] < 1 or places[-1] == len(times) - 1:
            raise DataError(
                f"Each origin needs times before it and after it, and {self.shown.name} runs from "
                f"{self.shown.min()} to {self.shown.max()}. Give a shorter horizon, or other "
                "origins."
            )
        return np.asarray(first[places])

    def ahead_of(self, origin: int, horizon: float) -> Array:
        """The positions of the rows to forecast."""
        ahead = self.elapsed - self.elapsed[origin]
        return np.flatnonzero((ahead > 0) & (ahead <= horizon + _SLACK * self.gap))
