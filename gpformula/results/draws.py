"""The draws of any quantity at many points, a few points at a time: summarised, whole or summed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gpformula.arguments import choice, probability
from gpformula.arrays import Array
from gpformula.errors import DataError, warn
from gpformula.results.intervals import COLUMNS, Envelope, summarise_draws

#: Numbers held for totals, draws × groups × classes: 800 MB.
_MOST_TOTALS = 100_000_000
_CHUNK_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Interval:
    """Of mass `prob` at each point, or for each whole curve."""

    prob: float = 0.95
    band: str = "pointwise"

    def __post_init__(self) -> None:
        probability("prob", self.prob)
        choice("band", self.band, ("pointwise", "simultaneous"))

    @property
    def simultaneous(self) -> bool:
        return self.band == "simultaneous"

    @property
    def percent(self) -> str:
        return f"{100 * self.prob:g}%"


@dataclass(frozen=True)
class Draws:
    """`pieces` starts a pass over the `points`, in order, and every pass gives the same numbers.

    A piece is draws × some points, with a last axis of classes where there are such.
    """

    points: int
    pieces: Callable[[], Iterator[Array]]

    @classmethod
    def of(cls, draws: Array) -> Self:
        points, step = draws.shape[1], max(_CHUNK_ENTRIES // draws[:, :1].size, 1)
        return cls(points, lambda: (draws[:, at : at + step] for at in range(0, points, step)))

    def spans(self) -> Iterator[tuple[slice, Array]]:
        start = 0
        for piece in self.pieces():
            yield slice(start, start := start + piece.shape[1]), piece

    def map(self, function: Callable[[Array], Array]) -> "Draws":
        return Draws(self.points, lambda: map(function, self.pieces()))

    def array(self, present: Array | None = None) -> Array:
        """All at once. With `present`, the points go where that is true, among NaN."""
        present = np.ones(self.points, dtype=bool) if present is None else present
        places, whole = np.flatnonzero(present), None
        for span, piece in self.spans():
            if whole is None:
                whole = np.full((len(piece), len(present), *piece.shape[2:]), np.nan)
            whole[:, places[span]] = piece
        assert whole is not None
        return whole

    def summary(self, prob: float, present: Array | None = None) -> dict[str, Array]:
        """An entry per point, and within that per class."""

        def summarised(piece: Array) -> Array:
            found = np.array(list(summarise_draws(piece, prob).values()))
            return found.reshape(len(COLUMNS), *piece.shape[1:])

        columns = self.map(summarised).array(present)
        return dict(zip(COLUMNS, (each.ravel() for each in columns), strict=True))

    def simultaneous(self, prob: float, curves: Array, bounded: bool) -> dict[str, Array]:
        """As `summary`, with bands that hold whole curves. `curves` numbers each entry's."""
        envelope = Envelope(curves)
        summary = self.map(envelope.add).summary(prob)
        lower, upper = envelope.ends(prob, bounded)
        return summary | {
            "lower": np.minimum(lower, summary["lower"]),
            "upper": np.maximum(upper, summary["upper"]),
        }

    def totals(self, weights: sparse.csr_array) -> "Draws":
        totals = Totals(weights)
        for span, piece in self.spans():
            totals.add(span, piece)
        return Draws.of(totals.draws)


class Totals:
    """Weighted sums over points in each draw. `weights` is points × groups.

    So many `copies` of it are held at once.
    """

    def __init__(self, weights: sparse.csr_array, copies: int = 1) -> None:
        self._weights, self._copies, self._sums = weights, copies, np.zeros(0)

    def add(self, span: slice, piece: Array) -> None:
        groups, each = self._weights.shape[1], (len(piece), *piece.shape[2:])
        if not self._sums.size:
            if self._copies * groups * np.prod(each) > _MOST_TOTALS:
                many = f"{self._copies:,} effects in each of " * (self._copies > 1)
                fewer = "for fewer in x=, or " * (self._copies > 1)
                raise DataError(
                    f"{many}{groups:,} groups are too many. Ask {fewer}for coarser groups in by=."
                )
            self._sums = np.zeros((groups, *each))
        weights = self._weights[span]
        present = np.unique(weights.indices)
        by_point = np.moveaxis(piece, 1, 0).reshape(piece.shape[1], -1)
        self._sums[present] += (weights[:, present].T @ by_point).reshape(-1, *each)

    @property
    def draws(self) -> Array:
        """Draws × groups, and any classes."""
        return np.moveaxis(self._sums, 0, 1)


class Comparison:
    """One quantity against another in each draw: their difference, or their ratio."""

    def __init__(self, ratio: bool) -> None:
        self.ratio, self._warned = ratio, False
        self.noun, self.sign = ("ratio of", "/") if ratio else ("difference in", "-")
        #: The value that means no effect.
        self.null = float(ratio)

    def label(self, other: str, base: str) -> str:
        return f"{other} {self.sign} {base}"

    def __call__(self, other: Array, base: Array) -> Array:
        if not self.ratio:
            return np.asarray(other - base)
        if not self._warned and ((base.min(axis=0) <= 0) & (base.max(axis=0) >= 0)).any():
            self._warned = True
            warn(
                "The base of this ratio reaches zero in some draws, so the ratio's estimate and sd "
                "mean nothing there. Leave ratio=True out, to get differences."
            )
        with np.errstate(all="ignore"):
            return np.asarray(other / base)
