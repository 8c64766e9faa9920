"""Totals and means of predictions over rows, draw by draw."""

from typing import Any

import numpy as np

from gpformula.arguments import choice
from gpformula.arrays import Array
from gpformula.columns import describe_rows
from gpformula.errors import DataError, warn
from gpformula.results.draws import Interval
from gpformula.results.effects.cells import Cells
from gpformula.results.effects.question import By, listed, with_classes
from gpformula.results.effects.result import Effects
from gpformula.results.fitted import Fitted
from gpformula.results.panel import DataPoints, Dimension, Panel, abridged
from gpformula.results.prediction.estimand import Choices
from gpformula.results.prediction.predict import Prediction
from gpformula.results.table_in_use import RowValues, TableInUse
from gpformula.threads import single_threaded_blas


def _weights(values: RowValues, weights: Any, mean: bool) -> Array:
    column = values.of("weights", weights)
    try:
        found = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"weights must be numbers, not {column[0]!r}.") from None
    if (bad := ~np.isfinite(found)).any():
        raise DataError(f"weights lacks a finite number in {describe_rows(values.index, bad)}.")
    if mean and ((found < 0).any() or not found.any()):
        raise DataError('The weights of a mean must be 0 or more, and not all 0. Use how="sum".')
    return np.asarray(found)


@single_threaded_blas()
def aggregate(
    fitted: Fitted,
    table: TableInUse,
    new: Any,
    by: By,
    how: str,
    weights: Any,
    choices: Choices,
    interval: Interval,
) -> Effects:
    mean = choice("how", how, ("sum", "mean")) == "mean"
    prediction = Prediction(fitted, new, choices)
    read, kind, estimand = prediction.read, prediction.kind, prediction.estimand
    if interval.simultaneous and not listed(by):
        interval = Interval(interval.prob)
    if not len(read.rows):
        raise DataError("new has no row with a value in every column that the model reads.")
    if not read.complete.all():
        warn(f"The {how} leaves out {describe_rows(read.index, ~read.complete)} that lack a value.")
    values = table.at(fitted, read.rows) if new is None else RowValues.of_new(fitted, new, read)
    shares = np.ones(len(read.rows)) if weights is None else _weights(values, weights, mean)
    cells = Cells.of([values.named("by", name) for name in dict.fromkeys(listed(by))], shares, mean)
    names, noun = [each.name for each in cells.dimensions], "mean" if mean else "total"
    weighted = f", weighted by {weights}" if isinstance(weights, str) else ", weighted"
    notes = [f"Over {len(read.rows):,} rows{weighted * (weights is not None)}."]
    if estimand.population:
        notes.append(f"Averaged over {abridged(estimand.population.factors)}.")
    if estimand.left_out:
        notes.append(f"Left out: {abridged([term.name for term in estimand.left_out])}.")
    panel = Panel(
        ":".join(names) or noun,
        f"{noun.capitalize()} of {kind.label}",
        tuple(cells.dimensions) or (Dimension.of_labels("", ["all rows"]),),
        cells.places if names else np.zeros((1, 1), dtype=int),
        cells.shown(),
        prediction.draws.map(kind.for_table).totals(cells.weights),
        interval,
        tuple(notes),
        DataPoints(reason=f"these are {noun}s over rows"),
        intervals="prediction " * kind.noisy + "intervals",
    )
    return Effects([with_classes(panel, kind)])
