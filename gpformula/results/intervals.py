"""Draws to an estimate with its interval."""

import numpy as np
from scipy.special import ndtr, ndtri

from gpformula.arguments import probability
from gpformula.arrays import Array, runs

COLUMNS = ("estimate", "sd", "lower", "upper")
#: The draws beyond the outermost quantile that a simultaneous band relies on.
_TAIL_DRAWS = 20


def summarise_draws(draws: Array, prob: float) -> dict[str, Array]:
    """Over the first axis, with the other axes flattened: mean, sd and the central interval."""
    tail = (1 - probability("prob", prob)) / 2
    count = len(draws)
    ranked = np.sort(
        draws.reshape(count, draws[0].size).T, axis=1
    )  # several times np.quantile's speed
    with np.errstate(invalid="ignore", over="ignore"):
        ends = []
        for place in (tail * (count - 1), (1 - tail) * (count - 1)):
            below, above = ranked[:, int(place)], ranked[:, min(int(place) + 1, count - 1)]
            end = np.where(above == below, below, below + (above - below) * (place % 1))
            ends.append(np.where(np.isnan(ranked[:, -1]), np.nan, end))
        constant = ranked[:, 0] == ranked[:, -1]
        mean = np.where(constant, ranked[:, 0], ranked.mean(axis=1))
        ranked -= mean[:, None]
        sd = np.sqrt(np.einsum("ij,ij->i", ranked, ranked) / max(count - 1, 1))
    return dict(zip(COLUMNS, (mean, sd, *ends), strict=True))


class Envelope:
    """Simultaneous bands, by the largest normal score that a draw has along a curve.

    1. At each point, five quantiles give a piecewise linear map from a value to its normal score,
       so that a skewed posterior gets a skewed band.
    2. Each draw has, for each curve, the largest size of its scores.
    3. The quantile `prob` of those is mapped back, at each point and with both signs.

    `curves` has the number of each point's curve. A point with NaN has no band, and no say.
    """

    def __init__(self, curves: Array) -> None:
        self._curves, self._done, self._step = curves, 0, 1.0
        self._knots = np.empty((7, len(curves)))  # the least draw, the quantiles, the greatest
        self._worst: dict[int, Array] = {}

    def add(self, piece: Array) -> Array:
        """Takes in the draws of the next points, and hands them on."""
        x = piece.reshape(len(piece), -1).T
        span, count = slice(self._done, self._done + len(x)), len(piece)
        self._done, self._step = span.stop, -ndtri(min(_TAIL_DRAWS / count, 0.1)) / 2
        shares = np.r_[0, ndtr(self._step * np.arange(-2, 3)), 1]
        knots = np.sort(x, axis=1)[:, np.round(shares * (count - 1)).astype(int)].T
        self._knots[:, span], scores = knots, np.zeros(x.shape)
        with np.errstate(all="ignore"):
            for inner, outer, most in ((3, 4, 1), (4, 5, np.inf), (3, 2, 1), (2, 1, np.inf)):
                width = knots[outer] - knots[inner]
                slope = np.where(width == 0, 0, 1 / width)
                scores += np.clip((x - knots[inner, :, None]) * slope[:, None], 0, most)
        scores[~np.isfinite(scores)] = 0
        for curve, points in runs(self._curves[span]):
            self._worst[curve] = np.maximum(self._worst.get(curve, 0), scores[points].max(axis=0))
        return piece

    @np.errstate(invalid="ignore")
    def ends(self, prob: float, bounded: bool) -> tuple[Array, Array]:
        """A `bounded` band passes 0 or 1 only if some draw of its curve does."""
        knots, ends = self._knots, np.empty((2, len(self._curves)))
        for curve, points in runs(self._curves):
            # The factor keeps the draws that lie on the edge inside, whatever the rounding.
            reach, own = np.quantile(self._worst[curve], prob) * (1 + 1e-9), knots[:, points]
            for end, (middle, near, far, last) in zip(ends, (own[3::-1], own[3:]), strict=True):
                found = middle + (near - middle) * min(reach, 1) + (far - near) * max(reach - 1, 0)
                end[points] = np.where(far == near, last, found)
            if bounded and not (own[0] < 0).any():
                lower, upper = ends[:, points]
                ends[0, points] = np.where(lower <= 0, own[0], lower)
                if not (own[-1] > 1).any():
                    ends[1, points] = np.where(upper >= 1, own[-1], upper)
        return ends[0], ends[1]
