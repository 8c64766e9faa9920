"""Times as whole numbers of steps, within groups."""

from dataclasses import dataclass, replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, describe_rows
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.quantities import Quantity
from gpformula.errors import DataError

# For dates, in days: a month, and how far a date may lie from a multiple of it.
_MONTH, _SHORTEST_MONTH = (365.2425 / 12, 3.5), 28
# A day, or a part of it with so many hours, may be off by the hour of summer time. Such gaps
# are rare, and where they are not the step is shorter.
_SUMMER_TIME, _PARTS_OF_A_DAY, _RARE = 1.01 / 24, (3, 4, 6, 8, 12), 0.05
# For other times that share of a step, which allows for twelfths that were rounded.
_SLACK = 0.02
# The shortest gap may be up to this many steps.
_MOST_DIVISIONS = 12
#: The steps that one series can span; a group's number times this, plus a step, is one integer.
MOST_STEPS = 2**36


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """A feature: per row, its group and its number of steps from that group's `origins`.

    An unseen group is -1, and its steps are counted from its first time among the rows.
    """

    time: Quantity
    group: Grouping | None
    origins: Array
    step: float
    slack: float

    @property
    def numbers(self) -> tuple[str, ...]:
        return self.time.numbers

    @property
    def factors(self) -> tuple[str, ...]:
        return self.group.factors if self.group else ()

    def _rounded(self, elapsed: Array) -> tuple[Array, Array]:
        """The steps, and which times lie between them."""
        steps = np.round(elapsed / self.step)
        between = np.abs(elapsed - steps * self.step) > self.slack
        return steps.astype(np.int64), between | (np.abs(steps) >= MOST_STEPS / 2)

    def evaluate(self, rows: Rows) -> Array:
        time = np.real(self.time.evaluate(rows))
        group = self.group.evaluate(rows) if self.group else np.zeros(len(rows), dtype=np.int64)
        origins = self.origins[group]
        if self.group and (unseen := group < 0).any():
            codes = np.unique(self.group.labels_at(rows.take(unseen)), return_inverse=True)[1]
            origins[unseen] = _first_times(codes, time[unseen])[codes]
        steps, between = self._rounded(time - origins)
        if between.any():
            raise DataError(
                f"ar() is defined at steps of {self.step:g} in {self.time.text}, and "
                f"{describe_rows(rows.index, between)} lies between them. Round those times, or "
                "leave the term out with exclude=."
            )
        return np.column_stack([group, steps])


def _first_times(group: Array, time: Array) -> Array:
    first = np.full(group.max() + 1, np.inf)
    np.minimum.at(first, group, time)
    return first


def _keeps_its_day(days: Array, origins: Array) -> bool:
    """Whether each date has its series' day of the month. A day is added, so month ends agree."""
    whole = np.floor(np.array([days, origins]) + 0.5).astype("timedelta64[D]")
    dates = np.datetime64("1970-01-02") + whole
    places = (dates - dates.astype("datetime64[M]")).astype(int)
    return bool((places[0] == places[1]).all())


def _candidates(gaps: Array, dates: bool, monthly: bool) -> list[tuple[float, float]]:
    """Steps with their slack, the longest first."""
    shortest, found = float(gaps.min()), []
    exact = np.gcd.reduce(gaps.astype(np.int64)) if (gaps == np.round(gaps)).all() else 0
    if dates:
        calendar = [_MONTH] * bool(monthly or exact < _SHORTEST_MONTH) + [(1.0, _SUMMER_TIME)]
        hours = np.round(24 * gaps)
        if (usual := np.median(hours)) in _PARTS_OF_A_DAY and np.mean(hours % usual > 0) < _RARE:
            calendar.append((usual / 24, _SUMMER_TIME))
        found = [(step, slack) for step, slack in calendar if shortest >= step - slack]
    if exact:
        return [*found, (float(exact), _SLACK)]
    steps = (shortest / parts for parts in range(1, _MOST_DIVISIONS + 1))
    refined = (float(gaps.sum() / np.round(gaps / step).sum()) for step in steps)
    return [*found, *((step, _SLACK * step) for step in refined)]


def learn_steps(
    name: str, time: Quantity, group: Grouping | None, rows: Rows, dates: bool
) -> TimeSteps:
    """The step is the longest that every gap within a group is a multiple of."""
    times = time.evaluate(rows)
    codes = group.evaluate(rows) if group else np.zeros(len(rows), dtype=np.int64)
    order = np.lexsort((times, codes))
    within = np.diff(codes[order]) == 0
    gaps = np.diff(times[order])[within]
    if not len(gaps):
        raise DataError(f"{name} needs two times in some group, and each has one row. Remove it.")
    if not gaps.all():
        repeated = np.isin(np.arange(len(rows)), order[1:][within][gaps == 0])
        cure = f"within each {group.text}" if group else "or name the series with gr="
        raise DataError(
            f"{time.text} has a repeated time in {describe_rows(rows.index, repeated)}, and {name} "
            f"needs each time once. Keep one row for each time{' ' if group else ', '}{cure}."
        )
    origins = _first_times(codes, times)
    monthly = dates and _keeps_its_day(times, origins[codes])
    for step, slack in _candidates(gaps, dates, monthly):
        found = TimeSteps(time, group, origins, step, slack)
        steps, between = found._rounded(times - origins[codes])
        if not between.any():
            return replace(found, step=step * int(np.gcd.reduce(steps)))
    raise DataError(
        f"{name} needs times on regular steps, gaps allowed, and those of {time.text} are not. "
        f'Round them, number the visits, or write gp({time.text}, cov="matern", nu=0.5), which is '
        "the same model in continuous time."
    )
