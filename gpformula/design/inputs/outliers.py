"""The few huge responses that a robust family discounts, and that must not set its priors."""

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, describe_rows
from gpformula.design.inputs.response import Outcome
from gpformula.errors import warn

# From the share of the rows at each end that may be far out, to how far that is, in ranges of the
# rows between those ends. The first is 26 standard deviations of a normal response: one value short
# of that widens the sd of a hundred rows less than threefold. More rows must lie much farther out.
_FAR = {0.1: 10, 0.25: 1_000}
_LEAST_ROWS = 5


def without_outliers(outcome: Outcome, rows: Rows, offset: Array | float) -> Rows:
    """The rows from which a robust family takes its scale, with a warning if they are not all."""
    y = outcome.evaluate(rows).values - offset
    if len(y) < _LEAST_ROWS:
        return rows
    far = np.zeros(len(y), bool)
    for share, ranges in _FAR.items():
        tail = max(int(share * len(y)), 1)
        low, high = np.partition(y, [tail, -tail - 1])[[tail, -tail - 1]]
        if low < high:
            far |= np.maximum(low - y, y - high) > ranges * (high - low)
    if not far.any():
        return rows
    for column in outcome.inputs(rows).values():
        far &= ~_in_far_groups(column, far)
    if far.any():
        warn(
            f"{outcome.text} is very far from its other values in {describe_rows(rows.index, far)}"
            ", so the default priors are scaled without them, as outliers. If they are codes for "
            "missing values, make them NaN. If they are signal, a family with light tails, such "
            "as gaussian, will follow them."
        )
    return rows.take(~far)


def _in_far_groups(column: Array, far: Array) -> Array:
    """The rows whose value of an input comes several times, and only with far responses."""
    _, codes, sizes = np.unique(column, return_inverse=True, return_counts=True)
    return ((np.bincount(codes, far) == sizes) & (sizes > 1))[codes]
