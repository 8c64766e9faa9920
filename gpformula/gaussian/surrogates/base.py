"""What a surrogate answers, and the one test of whether it is good enough."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.marginal import Marginal
from gpformula.threads import spread

MOST_ERROR = 0.1
"""Of a surrogate's log posterior density, as a root mean square over the posterior.

To first order that bounds the change of any posterior mean, in posterior sds.
"""

# A new surrogate must do this much better, since the error is only estimated.
_MARGIN = 0.7
# The error is computed at so many random draws, and at so many of this share of most doubtful ones.
_RANDOM, _DOUBTFUL, _SHARE = 8, 4, 0.02


class Surrogate(Protocol):
    """A `marginal` that is cheaper than the `true` one, and close to it over the posterior."""

    @property
    def true(self) -> Marginal: ...

    @property
    def marginal(self) -> Marginal: ...

    @property
    def description(self) -> str:
        """What is approximate, if users should be told."""

    def doubt(self, points: Array) -> Array:
        """Higher where it is likelier to be off, and infinite at the edge of its reach."""

    def to_refine(self, failed: bool) -> "Surrogate | None":
        """What to refine for new draws, given whether it has `failed` at them; None to stay."""

    def refinements(self, points: Array | None) -> Iterator[tuple["Surrogate", Array]]:
        """Ever finer surrogates for these draws, each with draws to test it at.

        Before there are any draws, it starts from the posterior's modes.
        """


def error(surrogate: Surrogate, points: Array, workers: int, rng: np.random.Generator) -> float:
    """Estimated from a few of these draws. Where anything is NaN, it is infinite."""
    if surrogate.marginal is surrogate.true:
        return 0.0
    doubt = surrogate.doubt(points)
    if np.isfinite(doubt).mean() < 1 - _SHARE / 2:
        return np.inf
    worst = np.argsort(-doubt)[
        ((np.arange(_DOUBTFUL) + 0.5) * _SHARE * len(points) / _DOUBTFUL).astype(int)
    ]
    checked = points[np.r_[rng.integers(len(points), size=_RANDOM), worst]]
    true = spread(
        surrogate.true.densities, list(checked[:, None]), workers, surrogate.true.solver.seconds
    )
    with np.errstate(invalid="ignore"):
        gaps = surrogate.marginal.densities(checked) - np.concatenate(list(true))
        squares = np.square(gaps - np.median(gaps[:_RANDOM]))
    found = np.sqrt((1 - _SHARE) * squares[:_RANDOM].mean() + _SHARE * squares[_RANDOM:].mean())
    return float(found) if np.isfinite(found) else np.inf


def first_that_holds(
    surrogate: Surrogate, points: Array | None, workers: int, rng: np.random.Generator
) -> Surrogate | None:
    """Of its refinements."""
    found = surrogate.refinements(points)
    return next((x for x, at in found if error(x, at, workers, rng) < _MARGIN * MOST_ERROR), None)
