"""The probability of what was seen in each row: a value, or a range that holds it."""

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family
from gpformula.families.parameters import ParameterValues
from gpformula.families.ranges import log_between
from gpformula.families.response import OBSERVED, SUPPORTS, Range, Response


def log_probability(family: Family, response: Response, p: ParameterValues) -> Array:
    """Each row's log density, or log probability if censored, given any truncation. Never NaN."""
    if response.cens is None:
        result = family.log_density(response.values, p)
    else:
        result, seen = np.empty(p._shape), response.seen(SUPPORTS[family.support])
        if len(rows := np.flatnonzero(response.cens == OBSERVED)):
            result[..., rows] = family.log_density(response.values[rows], p._take(rows))
        if len(rows := np.flatnonzero(response.cens)):
            result[..., rows] = log_between(family, seen.take(rows), p._take(rows))
    if response.truncated:
        kept = log_kept(family, response, p)
        result = np.where(kept > -np.inf, result - kept, -np.inf)
    return np.fmax(result, -np.inf)


def log_kept(family: Family, response: Response, p: ParameterValues) -> Array:
    """The log probability of the values that truncation keeps."""
    return log_between(family, response.kept(SUPPORTS[family.support]), p)


def cdf_limits(
    family: Family, response: Response, p: ParameterValues, above: bool
) -> tuple[Array, Array]:
    """The probability below each row's range, and up to its end; with `above`, 1 less each."""
    support = SUPPORTS[family.support]
    kept, seen = response.kept(support), response.seen(support)
    total = log_between(family, kept, p)

    def share(at: Array) -> Array:
        within = Range(at, kept.upper) if above else Range(kept.lower, at)
        empty = within.lower >= within.upper
        return np.where(empty, 0.0, np.exp(np.minimum(log_between(family, within, p) - total, 0)))

    through = share(seen.upper)
    before = through if np.array_equal(seen.lower, seen.upper) else share(seen.lower)
    if support.closed and (at_top := np.isposinf(seen.lower)).any():
        # No number separates a point mass at the top from the values just below it.
        mass = np.exp(family.log_density(response.values, p) - total)
        before = np.where(at_top, mass if above else 1 - mass, before)
    return before, through
