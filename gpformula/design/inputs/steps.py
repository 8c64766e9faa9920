"""Times as whole numbers of steps, within groups."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, Schema, TimeColumn, describe_rows
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.quantities import Quantity
from gpformula.design.inputs.summary import column_of
from gpformula.errors import DataError, warn

# For dates, in days: a month, and how far a date may lie from a multiple of it.
_MONTH, _SHORTEST_MONTH = (365.2425 / 12, 3.5), 28
# A day, or a part of it with so many hours, may be off by the hour of summer time. Such gaps
# are rare, and where they are not the step is shorter.
_SUMMER_TIME, _PARTS_OF_A_DAY, _RARE = 1.01 / 24, (3, 4, 6, 8, 12), 0.05
# For other times that share of a step, which allows for twelfths that were rounded.
_SLACK = 0.02
# The shortest gap may be up to this many steps.
_MOST_DIVISIONS = 12
# Times are nearly regular if this share of them lie within that share of a step from their place.
_MOST, _NEARLY = 0.9, 1 / 3
# A step that is at least this many exact ones. Mondays and Thursdays are whole days apart.
_LEAST_COARSER = 3.9
# A mean step is taken for a round one within this share of it.
_ROUND = 0.01
# So few equal gaps make no usual one.
_FEW_GAPS = 5
_UNITS = {"month": _MONTH[0], "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
#: The steps that one series can span; a group's number times this, plus a step, is one integer.
MOST_STEPS = 2**36


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """A feature: per row, its group and its number of steps from that group's `origins`.

    An unseen group is -1, and its steps are counted from its first time among the rows.
    Where nearly regular times drift, steps count from the nearest of `anchors`: the training
    rows' groups, times and steps, in order.
    """

    time: Quantity
    group: Grouping | None
    origins: Array
    step: float
    slack: float
    anchors: Array | None = None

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

    def _nearest_anchors(self, group: Array, time: Array) -> Array:
        assert self.anchors is not None
        groups, times = self.anchors[:, :2].T
        low, span = times.min(), np.ptp(times)
        places = 4 * groups + (times - low) / span
        asked = 4 * group + np.clip((time - low) / span, 0, 1)
        return self.anchors[((places[1:] + places[:-1]) / 2).searchsorted(asked)]

    def length(self, schema: Schema) -> str:
        """Of a step, in words."""
        if not isinstance(column_of(schema, self.time.text), TimeColumn):
            return f"{self.step:.6g} in {self.time.text}"
        counts = {unit: float(f"{self.step / days:.6g}") for unit, days in _UNITS.items()}
        whole = [unit for unit, count in counts.items() if count % 1 == 0 and count < 100]
        unit = next(
            iter(whole or [unit for unit in list(counts)[1:] if counts[unit] >= 1]), "second"
        )
        return f"{counts[unit]:g} {unit}{'' if counts[unit] == 1 else 's'}"

    @property
    def rounds(self) -> bool:
        """Whether the times are only nearly regular, so that any time has a step."""
        return self.slack >= self.step / 2

    def evaluate(self, rows: Rows) -> Array:
        time = np.real(self.time.evaluate(rows))
        group = self.group.evaluate(rows) if self.group else np.zeros(len(rows), dtype=np.int64)
        origins = self.origins[group]
        if self.anchors is not None:
            _, times, steps = self._nearest_anchors(group, time).T
            origins = times - steps * self.step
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


@dataclass(frozen=True, eq=False)
class _Times:
    """The distinct times of each series, in order."""

    time: Quantity
    group: Grouping | None
    codes: Array
    times: Array
    dates: bool

    def gaps(self, values: Array) -> Array:
        return np.diff(values)[np.diff(self.codes) == 0]

    def exact(self) -> TimeSteps | None:
        """With the longest step that every gap is a multiple of."""
        origins = _first_times(self.codes, self.times)
        monthly = self.dates and _keeps_its_day(self.times, origins[self.codes])
        for step, slack in _candidates(self.gaps(self.times), self.dates, monthly):
            found = TimeSteps(self.time, self.group, origins, step, slack)
            steps, between = found._rounded(self.times - origins[self.codes])
            if not between.any() and self.gaps(steps).all():
                return replace(found, step=step * int(np.gcd.reduce(steps)))
        return None

    def _usual_steps(self) -> Iterator[float]:
        """Gaps that many have, or nearly have; the shorter ones, for series that miss many."""
        gaps = self.gaps(self.times)
        for usual in np.unique(np.quantile(gaps, [0.1, 0.25, 0.5], method="lower")).tolist():
            mean = float(gaps.sum() / np.round(gaps / usual).sum())
            counts = [(round(mean / days), days) for days in _UNITS.values() if self.dates]
            plain = [usual] * bool(np.mean(gaps == usual) > 2 / 3)
            plain += [count * days for count, days in counts if count < 100]
            plain.append(float(f"{mean:.2g}"))
            step = next((each for each in plain if abs(each / mean - 1) < _ROUND), mean)
            yield step
            if abs(usual / step - 1) > _ROUND:  # gaps that were rounded wrongly spoil the mean
                yield usual

    def _roundings(self, step: float) -> Iterator[tuple[TimeSteps, Array, Array]]:
        """Times about a fixed schedule, then gaps about a step; their steps, and their errors."""
        origins = _first_times(self.codes, self.times)
        elapsed = (self.times - origins[self.codes]) / step
        sines, cosines = (np.bincount(self.codes, f(2 * np.pi * elapsed)) for f in (np.sin, np.cos))
        phase = np.arctan2(sines, cosines) / (2 * np.pi)
        found = TimeSteps(self.time, self.group, origins + step * phase, step, step)
        steps = np.round(elapsed - phase[self.codes])
        # A phase of its own hides some of a short series' errors, and all of a lone time's.
        counts = np.bincount(self.codes)[self.codes]
        errors = (elapsed - phase[self.codes] - steps) * counts / np.maximum(counts - 1, 1)
        yield found, steps, errors[counts > 1]
        steps = np.r_[0, np.cumsum(np.round(np.diff(elapsed)))]
        steps -= steps[self.codes.searchsorted(self.codes)]
        anchors = np.column_stack([self.codes, self.times, steps])
        yield replace(found, anchors=anchors), steps, self.gaps(elapsed - steps)

    def nearly_regular(self, shortest: float) -> TimeSteps | None:
        """The closest rounding to a step of at least `shortest` that keeps all times apart."""
        found = [
            (np.abs(errors).mean(), rounding)
            for step in self._usual_steps()
            if step >= shortest
            for rounding, steps, errors in self._roundings(step)
            if self.gaps(steps).all() and np.mean(np.abs(errors) <= _NEARLY) >= _MOST
        ]
        return min(found, key=lambda each: each[0])[1] if found else None


def _warn_of_a_rare_step(name: str, found: TimeSteps, gaps: Array, schema: Schema) -> None:
    """Where most gaps are several steps, `ar[1]` is not the correlation of adjacent rows."""
    steps = np.round(gaps / found.step)
    usual = np.quantile(steps, 0.5, method="lower")
    most = np.sum(steps == usual) > max(len(steps) / 2, _FEW_GAPS)
    if most and usual > 1 + (np.mean(steps == 1) >= _RARE):
        longer = replace(found, step=usual * found.step).length(schema)
        warn(
            f"Most times of {name} are {longer} apart, but a few others make its step "
            f"{found.length(schema)}, and its coefficients are for that step. For the longer one, "
            "round the odd times or number the visits."
        )


def learn_steps(
    name: str, time: Quantity, group: Grouping | None, rows: Rows, schema: Schema
) -> TimeSteps:
    """The step is the longest that all gaps within a group are multiples of, or nearly so."""
    codes = group.evaluate(rows) if group else np.zeros(len(rows), dtype=np.int64)
    values = time.evaluate(rows)
    order = np.lexsort((values, codes))
    order = order[np.r_[True, (np.diff(codes[order]) != 0) | (np.diff(values[order]) != 0)]]
    dates = isinstance(column_of(schema, time.text), TimeColumn)
    times = _Times(time, group, codes[order], values[order], dates)
    if not len(gaps := times.gaps(times.times)):
        raise DataError(f"{name} needs two times in some group, and each has one. Remove it.")
    exact = times.exact()
    if near := times.nearly_regular(_LEAST_COARSER * exact.step if exact else 0):
        return near
    if exact is None:
        raise DataError(
            f"{name} needs times on regular steps, gaps allowed, and those of {time.text} are not. "
            f'Round them, number the visits, or write gp({time.text}, cov="matern", nu=0.5), which '
            "is the same model in continuous time."
        )
    _warn_of_a_rare_step(name, exact, gaps, schema)
    return exact
