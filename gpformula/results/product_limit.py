"""The Kaplan-Meier estimate."""

import numpy as np

from gpformula.arrays import Array


def kaplan_meier(
    times: Array, event: Array, entry: Array | None = None, weights: Array | None = None
) -> tuple[Array, Array]:
    """The distinct times, and the estimated share that lasts beyond each.

    A row is at risk at the times after its `entry`, up to its own.
    """
    weights = np.ones(len(times)) if weights is None else weights
    distinct, at = np.unique(times, return_inverse=True)
    change = np.bincount(at, weights)
    if entry is not None:
        last_before = np.minimum(np.searchsorted(distinct, entry, "right"), at)
        change -= np.bincount(last_before, weights, len(distinct) + 1)[1:]
    at_risk = np.cumsum(change[::-1])[::-1]
    return distinct, np.cumprod(np.maximum(1 - np.bincount(at, event * weights) / at_risk, 0))
