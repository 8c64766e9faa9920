"""A stationary autoregression with innovations of sd 1, at whole times that may have gaps.

`phi` has the coefficients on its last axis, and leading axes are carried through.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array, distinct_rows, runs
from gpformula.design.blocks.residual import sources
from gpformula.kernels import StanExpression
from gpformula.kernels.base import fragment

# Closer than this to a unit root, the stationary variance is lost in rounding error.
_MARGIN = 1e-9
# A value is conditioned on at most so many of its neighbours on one side, beyond twice the order.
# More matter only if none of them make a full run, and then their influence dies geometrically.
_MOST_NEIGHBOURS = 16


def is_stationary(phi: Array) -> Array:
    """By the partial autocorrelations, from the Levinson recursion run backwards."""
    sound = np.ones(phi.shape[:-1], dtype=bool)
    while phi.shape[-1]:
        sound &= np.abs(phi[..., -1]) < 1 - _MARGIN
        last, rest = np.where(sound, phi[..., -1], 0)[..., None], phi[..., :-1]
        phi = (rest + last * rest[..., ::-1]) / (1 - last**2)
    return sound


def autocovariances(phi: Array, lags: Array) -> Array:
    """(..., lags). Powers of the companion matrix reach a lag in a time of the order of its log."""
    p = phi.shape[-1]
    if p == 1:
        return phi**lags / (1 - phi**2)
    equations = np.tile(np.eye(p + 1), (*phi.shape[:-1], 1, 1))
    for j in range(1, p + 1):  # Yule and Walker's
        equations[..., np.arange(p + 1), np.abs(np.arange(p + 1) - j)] -= phi[..., j - 1, None]
    first = np.linalg.solve(equations, np.eye(p + 1)[0])
    if lags.max() <= p:
        return first[..., lags]
    power = np.tile(np.eye(p, k=-1), (*phi.shape[:-1], 1, 1))
    power[..., 0, :] = phi
    states = np.repeat(first[..., :p, None], len(lags), axis=-1)
    for bit in range(int(lags.max()).bit_length()):
        odd = (lags >> bit) % 2 == 1
        states[..., odd] = power @ states[..., odd]
        power = power @ power
    return states[..., 0, :]


def regression(phi: Array, offsets: Array) -> tuple[Array, Array]:
    """Of the value at time 0 on those at these times: the slopes, and the sd that is left."""
    times = np.append(offsets, 0)
    lags, index = np.unique(np.abs(times[:, None] - times), return_inverse=True)
    covariance = autocovariances(phi, lags)[..., index.reshape(len(times), -1)]
    last = np.linalg.solve(covariance, np.eye(len(times))[-1])
    return -last[..., :-1] / last[..., -1:], last[..., -1] ** -0.5


def reach(group: Array, time: Array, order: int) -> Array:
    """For sorted times, how many of those up to each one tell all that they can of later ones.

    They go back to the last run of `order` times without a gap, or to the start of the group.
    """
    every, begins = np.arange(len(time)), np.diff(group, prepend=-2) != 0
    breaks = begins | (np.diff(time, prepend=0) != 1)
    run = every + 1 - np.maximum.accumulate(np.where(breaks, every, 0))
    oldest = np.where(run >= order, every + 1 - order, np.where(begins, every, 0))
    return np.minimum(every + 1 - np.maximum.accumulate(oldest), 2 * order + _MOST_NEIGHBOURS)


@dataclass(frozen=True, eq=False)
class Innovations:
    """A `Whitening` of rows in any order: each less its regression on the earlier ones.

    Rows whose windows have the same gaps share their coefficients. `windows` has, per length, the
    distinct ones' positions in `lags` (windows × length × length), and `counts` their rows.
    """

    indptr: Array
    indices: Array
    starts: Array
    lags: Array
    windows: list[Array]
    counts: Array

    @classmethod
    def of(cls, group: Array, time: Array, order: int) -> "Innovations":
        rows = np.lexsort((time, group))
        group, time, rank = group[rows], time[rows], np.argsort(rows)
        lengths = 1 + np.r_[0, reach(group, time, order)[:-1] * (np.diff(group) == 0)]
        starts, start, gaps, counts = np.empty(len(rows), dtype=int), 0, [], []
        for length, ends in runs(lengths):
            times = time[ends[:, None] + np.arange(1 - length, 1)] - time[ends, None]
            kind, first = distinct_rows([times], len(ends))
            starts[ends], start = start + length * kind, start + length * len(first)
            gaps.append(np.abs(times[first, :, None] - times[first, None]))
            counts.append(np.bincount(kind))
        lags = np.unique(np.concatenate([each.ravel() for each in gaps]))
        return cls(
            np.r_[0, np.cumsum(lengths[rank])],
            rows[sources(rank + 1 - lengths[rank], lengths[rank])],
            starts[rank],
            lags,
            [lags.searchsorted(each) for each in gaps],
            np.concatenate(counts),
        )

    @cached_property
    def source(self) -> Array:
        """Each entry's position among the coefficients."""
        return sources(self.starts, np.diff(self.indptr))

    def coefficients(self, parameters: Array) -> tuple[Array, Array]:
        """The log determinant is NaN where the process is not stationary."""
        sound, batch = is_stationary(parameters), parameters.shape[:-1]
        covariance = autocovariances(np.where(sound[..., None], parameters, 0), self.lags)
        rows, precisions = [], []
        for index in self.windows:
            last = np.linalg.solve(covariance[..., index], np.eye(index.shape[-1])[-1])
            rows.append((last / np.sqrt(last[..., -1:])).reshape(*batch, -1))
            precisions.append(last[..., -1])
        log_det = np.log(np.concatenate(precisions, axis=-1)) @ self.counts
        return np.concatenate(rows, axis=-1), np.where(sound, log_det, np.nan)

    def stan(self, tag: str, parameters: str) -> StanExpression:
        bits = np.arange(max(int(self.lags.max()).bit_length(), 1))
        data: dict[str, Array | float] = {
            f"lag_bits_{tag}": 1.0 * ((self.lags >> bits[:, None]) % 2),
            f"window_lags_{tag}": np.concatenate([each.ravel() + 1 for each in self.windows]),
            f"window_sizes_{tag}": np.concatenate([[x.shape[1]] * len(x) for x in self.windows]),
            f"window_rows_{tag}": self.counts.astype(float),
        }
        text = f"ar_filter({parameters}, {', '.join(data)})"
        return StanExpression(text, (fragment("autoregression"),), data)
