"""Survival curves and their kin: for given rows, or averaged over the training rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arguments import choice
from gpformula.arrays import Array, distinct_rows
from gpformula.columns import Rows, describe_rows, read_new
from gpformula.errors import DataError, Error, warn
from gpformula.families import Response
from gpformula.families.response import INTERVAL, LEFT, RIGHT
from gpformula.results.covariates import Covariates
from gpformula.results.draws import Draws, Interval
from gpformula.results.effects.dimensions import Spread
from gpformula.results.effects.question import By, listed
from gpformula.results.effects.result import Effects
from gpformula.results.fitted import Fitted
from gpformula.results.panel import DataPoints, Dimension, Panel, Steps, abridged, value_text
from gpformula.results.prediction.estimand import Choices, Estimand
from gpformula.results.prediction.hazards import hazards_of, quadrature_of
from gpformula.results.product_limit import kaplan_meier
from gpformula.results.table_in_use import RowValues
from gpformula.results.terms import columns_of_terms
from gpformula.threads import single_threaded_blas

_LABELS = {
    "survival": "Survival probability",
    "hazard": "Hazard",
    "cumulative_hazard": "Cumulative hazard",
    "restricted_mean": "Restricted mean time",
}
_TIMES, _STEPS_OF_INTEGRAL, _MOST_WHOLE_STEPS = 60, 100, 1_000
_CHUNK_ENTRIES = 2_000_000
# An average over rows uses all draws if that makes at most so many draws × rows × times.
_MOST_ENTRIES, _LEAST_DRAWS = 50_000_000, 500


class _Curves:
    """One kind at some times, for each of some rows or for their weighted mixture."""

    def __init__(self, fitted: Fitted, kind: str, times: Array) -> None:
        self._kind, self.times, self.grid = kind, times, times
        self._stepped = fitted.design.likelihood.support.whole and times[-1] <= _MOST_WHOLE_STEPS
        if kind == "restricted_mean":
            last = max(times[-1], 0)
            even = last * np.linspace(0, 1, _STEPS_OF_INTEGRAL) ** 2
            self.grid = np.union1d(np.arange(last) if self._stepped else even, np.maximum(times, 0))

    def _value(self, cumulative: Array) -> Array:
        if self._kind != "restricted_mean":
            return np.exp(-cumulative) if self._kind == "survival" else cumulative
        areas = np.exp(-cumulative[..., :-1]) * np.diff(self.grid)
        if not self._stepped:  # exact if the hazard is constant over each step
            rise = np.maximum(np.diff(cumulative), 1e-300)
            areas *= -np.expm1(-rise) / rise
        totals = np.concatenate([np.zeros_like(cumulative[..., :1]), areas.cumsum(axis=-1)], -1)
        return np.asarray(totals[..., np.searchsorted(self.grid, self.times)])

    def _spans(self, estimand: Estimand, rows: int) -> Iterator[slice]:
        step = max(_CHUNK_ENTRIES // (estimand.latent.count * len(self.grid)), 1)
        return (slice(start, start + step) for start in range(0, rows, step))

    def each(self, estimand: Estimand, rows: Rows) -> Iterator[Array]:
        """Pieces of draws × (rows, then times)."""
        hazards = hazards_of(estimand.latent)
        for some in map(rows.take, self._spans(estimand, len(rows))):
            if self._kind == "hazard":
                found = hazards.hazard(some, self.times)
            else:
                found = self._value(np.minimum(hazards.cumulative(some, self.grid), 1e300))
            yield found.reshape(len(found), -1)

    def mixed(self, estimand: Estimand, rows: Rows, weights: Array) -> Array:
        """Draws × times. The hazard is that of the mean curve: of those who are still at risk."""
        hazards, alive, dying = hazards_of(estimand.latent), np.zeros(()), np.zeros(())
        for span in self._spans(estimand, len(rows)):
            shares = hazards.cumulative(some := rows.take(span), self.grid)
            np.exp(np.negative(np.minimum(shares, 600, out=shares), out=shares), out=shares)
            alive = alive + weights[span] @ shares
            if self._kind == "hazard":
                dying = dying + weights[span] @ (shares * hazards.hazard(some, self.times))
        if self._kind == "hazard":
            return np.asarray(dying / alive)
        return self._value(np.maximum(-np.log(alive / weights.sum()), 0))


def _times(fitted: Fitted, seen: Response, times: Any, kind: str) -> Array:
    design, nodes = fitted.design, quadrature_of(fitted.design)
    ends = (
        seen.values if seen.upper is None else np.r_[seen.values, seen.upper[seen.cens == INTERVAL]]
    )
    support, last = design.likelihood.support, ends[np.isfinite(ends)].max()
    if times is None:
        found = np.linspace(nodes.origin if nodes else min(ends.min(), 0), last, _TIMES + 1)
        # Many families have no finite hazard at zero.
        found = found[1:] if kind == "hazard" and not nodes else found
        return np.unique(np.round(found)) if support.whole else found
    column = design.schema.numbers.get(design.outcome.text.strip("`"))
    try:
        given = (
            x if isinstance(x, int | float) or not column else column.number(x)
            for x in listed(times)
        )
        found = np.unique(np.array(list(given), dtype=float))
    except (TypeError, ValueError) as error:
        raise Error(f"times must be numbers, in the units of {design.outcome.text}.") from error
    if not len(found) or not np.isfinite(found).all() or found[0] < support.lower:
        raise DataError("times must hold at least one time, and none that is negative or missing.")
    if len(late := found[found > last]):
        rests = (
            "holds the hazard at its last value" if nodes else "rests on the family's tail alone"
        )
        warn(
            f"Follow-up ends at {last:g}, and times has {abridged([f'{x:g}' for x in late])} past "
            f"that. There the curve {rests}."
        )
    return found


def _read(estimand: Estimand, new: Any, by: Sequence[str]) -> tuple[Rows, list[str]]:
    """The rows, without their times and the columns `by`; and the columns that they have."""
    design = estimand.fitted.design
    nodes, (numbers, factors) = quadrature_of(design), columns_of_terms(estimand.terms)
    numbers += (
        x for part in design.outcome.only("trials", "se").parts.values() for x in part.numbers
    )
    unread = {*by, nodes.column if nodes else None}
    numbers, factors = ([x for x in names if x not in unread] for names in (numbers, factors))
    names = list(dict.fromkeys([*numbers, *factors]))
    if new is None:
        return estimand.fitted.training_rows("survival() without `new`"), names
    read = read_new(new, design.schema, numbers=dict.fromkeys(numbers), factors=factors)
    if not len(read.rows):
        raise DataError("new has no row with a value in every column that the model reads.")
    if not read.complete.all():
        warn(
            f"There is no curve for {describe_rows(read.index, ~read.complete)} that lack a value."
        )
    return read.rows, names


def _set(covariates: Covariates, rows: Rows, by: Sequence[Dimension], place: Sequence[int]) -> Rows:
    """With each of the columns `by` at one of its values, and with some time for a Cox model."""
    numbers, codes, levels = dict(rows.numbers), dict(rows.codes), dict(rows.levels)
    for each, at in zip(by, place, strict=True):
        values = np.full(len(rows), each.values[at])
        if each.coded:
            codes[each.name], levels[each.name] = values, covariates.levels[each.name]
        if each.name in covariates.rows.numbers:
            numbers[each.name] = covariates.numbers_of(each.name, values) if each.coded else values
    if nodes := quadrature_of(covariates.design):
        numbers[nodes.column] = np.full(len(rows), np.median(covariates.rows.numbers[nodes.column]))
    return Rows(numbers, codes, levels, rows.index)


def _observed(
    covariates: Covariates, seen: Response, by: Sequence[Dimension], kind: str, times: Array
) -> Iterator[Steps]:
    """The Kaplan-Meier estimate for each combination of values of `by`, or for all rows."""
    codes = np.zeros(len(seen.values)) if seen.cens is None else seen.cens
    ranges = (codes == INTERVAL) | ((codes == LEFT) & (seen.values > seen.values.min()))
    if kind not in ("survival", "cumulative_hazard") or ranges.any() or len(times) < 2:
        return
    columns = [(covariates.rows.codes if x.coded else covariates.rows.numbers)[x.name] for x in by]
    if not all(np.isin(column, x.values).all() for column, x in zip(columns, by, strict=True)):
        by, columns = (), []
    for place in product(*(range(len(each)) for each in by)):
        own = np.ones(len(codes), dtype=bool)
        for column, each, at in zip(columns, by, place, strict=True):
            own &= column == each.values[at]
        if own.any():
            some = seen.take(own)
            x, share = kaplan_meier(some.values, codes[own] != RIGHT, some.lb, some.weights)
            start = min(times[0], x[0]) if some.lb is None else max(some.lb.min(), 0)
            x, share = np.r_[start, x], np.r_[1, share]
            shown = (x <= times[-1]) & ((share > 0) | (kind == "survival"))
            yield Steps(
                place, x[shown], share[shown] if kind == "survival" else -np.log(share[shown])
            )


def _row_labels(shown: dict[str, pd.Index], index: pd.Index) -> Dimension:
    """By the columns that differ among the rows, if those are few and tell them apart."""
    differing = {name: x for name, x in shown.items() if x.nunique() > 1}
    labels = [", ".join(map(value_text, row)) for row in zip(*differing.values(), strict=True)]
    if len(differing) <= 3 and len(set(labels)) == len(index):
        return Dimension.of_labels(", ".join(differing), labels)
    return Dimension.of_labels("row", index.to_flat_index().tolist())


@single_threaded_blas()
def survival(
    fitted: Fitted, new: Any, times: Any, by: By, kind: str, choices: Choices, interval: Interval
) -> Effects:
    design, covariates, nodes = fitted.design, Covariates(fitted), quadrature_of(fitted.design)
    choice("kind", kind, tuple(_LABELS))
    if design.likelihood.classes or not design.likelihood.has_cdf:
        raise Error(
            f"survival() needs times, and the {design.likelihood.family.name} family has no "
            'distribution of them. Fit "Surv(time, status) ~ ..." with family="cox" or "weibull".'
        )
    choices = replace(choices, kind="mu" if nodes else "mean", seed=fitted.posterior.settings.seed)
    estimand, seen = Estimand.of(fitted, choices), design.outcome.evaluate(covariates.rows)
    if estimand.population:
        raise Error('survival() takes groups="zero". Without new= it averages over the groups.')
    curves = _Curves(fitted, kind, times := _times(fitted, seen, times, kind))
    asked = list(dict.fromkeys(covariates.name("by", name) for name in listed(by)))
    if nodes and nodes.column in asked:
        raise Error(f"Every curve runs along {nodes.column}. Give its values as times=.")
    levels = [Spread(covariates, estimand.terms, {}).discrete(name) for name in asked]
    rows, names = _read(estimand, new, asked)
    places = list(product(*(range(len(each)) for each in levels)))
    notes = [f"Left out: {abridged([x.name for x in estimand.left_out])}."] * bool(
        estimand.left_out
    )
    if new is None:
        columns = (np.nan_to_num((rows.numbers | rows.codes)[x], nan=np.inf) for x in names)
        cell, first = distinct_rows(columns, len(rows))
        rows, weights = rows.take(first), np.bincount(cell, seen.weights).astype(float)
        affordable = _MOST_ENTRIES // (len(rows) * len(curves.grid) * len(places))
        if (count := max(affordable, _LEAST_DRAWS)) < fitted.posterior.count:
            estimand = Estimand.of(fitted, replace(choices, ndraws=count))
        each_set = f", with {' and '.join(asked)} set to each value in turn" * bool(asked)
        notes.append(f"Averaged over the {len(cell):,} rows{each_set}.")
    versions = [_set(covariates, rows, levels, place) for place in places]
    for each in versions:
        estimand.check(each)

    dimensions = [Dimension(design.outcome.text, times, pd.Index(times), False, len(times) > 1)]
    shown: list[dict[str, pd.Index]] = [{"time": pd.Index(times)}]
    if new is None:
        draws = Draws.of(np.hstack([curves.mixed(estimand, each, weights) for each in versions]))
    else:
        count = len(versions) * len(rows) * len(times)
        draws = Draws(count, lambda: (x for each in versions for x in curves.each(estimand, each)))
        values = RowValues(design.schema, rows, None, None)
        own = {name: values.named("new", name) for name in names}
        dimensions.append(labels := _row_labels(own, rows.index))
        shown.append(
            ({"row": labels.shown} if labels.name == "row" and len(rows) > 1 else {}) | own
        )
    sizes = [*map(len, levels), *map(len, dimensions[::-1])]
    grid = np.indices(sizes).reshape(len(sizes), -1)
    grid = np.vstack([grid[len(levels) :][::-1], grid[: len(levels)]]).T
    shown += ({each.name: each.shown} for each in levels)
    predictors = {
        f"`{name}`" if at and name == "time" else name: x[grid[:, at]]
        for at, columns_ in enumerate(shown)
        for name, x in columns_.items()
    }
    if new is not None and len(rows) == 1:
        grid = np.delete(grid, 1, axis=1)
        del dimensions[1]
    steps = tuple(_observed(covariates, seen, levels if new is None else (), kind, times))
    if steps:
        whose = "each value's own rows, unadjusted" if steps[0].place else "all rows"
        notes.append(f"Steps: the Kaplan-Meier estimate from {whose}.")
    if nodes and nodes.origin > 0:
        notes.append(f"Given survival to {nodes.origin:g}, when the first row entered.")
    elif steps and seen.lb is not None and seen.lb.min() > 0:
        notes.append(f"It starts at {seen.lb.min():g}, when the first row entered.")
    panel = Panel(
        kind,
        _LABELS[kind],
        (*dimensions, *levels),
        grid,
        predictors,
        draws,
        interval,
        tuple(notes),
        DataPoints(reason="these are curves over time"),
        steps=steps,
    )
    return Effects([panel])
