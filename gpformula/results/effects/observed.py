"""The training rows, placed on an effect's grid."""

from collections.abc import Sequence

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.results.covariates import Covariates
from gpformula.results.panel import DataPoints, Dimension


def _positions(dimension: Dimension, rows: Rows) -> Array:
    """A level's own position, or -1; for a number, that of the nearest value."""
    if not dimension.coded:
        return np.abs(rows.numbers[dimension.name][:, None] - dimension.values).argmin(axis=1)
    codes = rows.codes[dimension.name]
    positions = np.full(max(codes.max(), dimension.values.max()) + 1, -1)
    positions[dimension.values] = np.arange(len(dimension))
    return positions[codes]


def observed(
    covariates: Covariates,
    dimensions: Sequence[Dimension],
    fixed: Sequence[Dimension],
    y: Array | str,
) -> DataPoints:
    """The rows at the levels shown. `y` is their response, or the reason that it is not drawn."""
    rows = covariates.rows
    keep = np.ones(len(rows), dtype=bool)
    for each in (*dimensions, *fixed):
        if each.coded:
            keep &= _positions(each, rows) >= 0
        else:  # the input of an onset may be missing, or be held so
            keep &= np.isnan(rows.numbers[each.name]) == np.isnan(each.values).all()
    at = tuple(
        covariates.shown(each.name, rows.numbers[each.name][keep], coded=False)
        if each.continuous
        else _positions(each, rows)[keep]
        for each in dimensions
    )
    if isinstance(y, str):
        return DataPoints(at, reason=y)
    censoring = covariates.design.outcome.parts.get("cens")
    return DataPoints(at, y[keep], censoring.evaluate(rows)[keep] != 0 if censoring else None)
