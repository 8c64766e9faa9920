"""The quadratic that stands for a likelihood that is not Gaussian, and what it misses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, where_chosen
from gpformula.design import Design
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.expansion.observations import Observations, Working, whitened
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.marginal import pick
from gpformula.gaussian.mode import Mode

# Rows × draws that are evaluated at once: few enough for the arrays to stay in a cache.
_CACHED_ENTRIES = 100_000
# A likelihood that bends this many times more than its expansion says has that corrected.
_FAR_SHARPER = 2.0
# A quadratic that is scaled by more than this loses the posterior to rounding error.
_MOST_FACTOR = 1e5
# The distances from its centre, in sds, at which a family's parameter is tabulated.
_GRID = np.array([-8.0, -4, -2, -1, 0, 1, 2, 4, 8])


class Quadratic(NamedTuple):
    """Per chain, what the solver is given, and the family's parameters in the data's units."""

    precision: Array
    subtracted: Array
    scalars: dict[str, Array]

    def where(self, chosen: Array, other: "Quadratic") -> "Quadratic":
        return Quadratic(
            where_chosen(chosen, self.precision, other.precision),
            where_chosen(chosen, self.subtracted, other.subtracted),
            {
                name: where_chosen(chosen, x, other.scalars[name])
                for name, x in self.scalars.items()
            },
        )


def averaged(rowwise: Rowwise, points: Array, eta: Array) -> Working:
    """The expansion with the mean gradient of these draws, about their mean.

    It suits a skewed posterior better than the expansion about its mode. The curvature is that at
    the mean: the mean curvature would make it narrower than the posterior. But it is raised if the
    gradient changes far more from draw to draw, as where Fisher's information stands for a kink.
    """
    observations, values = rowwise.observations, rowwise.design.space.values
    centre, gradient, bend = eta.mean(axis=1), np.zeros(()), 0.0
    for at, point in enumerate(points):
        slope = observations.gradient(eta[:, at], values(point))
        gradient, bend = gradient + slope, bend - np.vdot(slope, eta[:, at] - centre)
    curvature = observations.derivatives(centre, values(points.mean(axis=0)))[1]
    gaps = eta - centre[:, None]
    expected = np.einsum("psn,pqn,qsn->", gaps, curvature, gaps)
    if bend > _FAR_SHARPER * expected > 0:
        curvature = curvature * bend / expected
    return Working.about(centre, gradient / len(points), curvature)


class FamilyAdjustment:
    """How the quadratic's precision and target move with each of the family's own parameters.

    Both are tabulated about `centre`, since they level off, as near a negative binomial's Poisson
    limit. `working` gains a shift column for each parameter.
    """

    def __init__(
        self, design: Design, observations: Observations, working: Working, eta: Array, centre: Mode
    ) -> None:
        self._coordinates = design.space.coordinates(design.scalars)
        self._tables, shifts = [], []
        self._space, self._observations = design.space, observations
        self._eta, self._root = eta, working.root
        if len(self._coordinates):
            self._gradient, self._curvature = self._at(centre.point, eta)
        for at in self._coordinates:
            step = np.sqrt(centre.covariance[at, at]) * (np.arange(len(centre.point)) == at)
            level = self._level(centre.point, step)
            found = [self._change(centre.point + sds * step, sds * level) for sds in _GRID]
            factors, moves = map(np.array, zip(*found, strict=True))
            shifts.append((moves[_GRID == 1] - moves[_GRID == -1])[0] / 2)
            amounts = np.tensordot(moves, shifts[-1], 2) / (np.vdot(shifts[-1], shifts[-1]) + 1e-12)
            self._tables.append((centre.point[at] + _GRID * step[at], np.log(factors), amounts))
        self.working = replace(working, shifts=tuple(shifts))

    def _at(self, point: Array, eta: Array) -> tuple[Array, Array]:
        return self._observations.derivatives(eta, self._space.values(point))

    def _level(self, point: Array, step: Array) -> Array:
        """By how much each predictor as a whole follows a step, as it does an ordinal threshold."""
        change = self._at(point + step / 100, self._eta)[0] - self._gradient
        information = np.einsum("ppn->p", self._curvature)
        return 100 * change.sum(axis=1) / np.where(information > 0, information, np.inf)

    def _change(self, point: Array, level: Array) -> tuple[float, Array]:
        """The factor on the precision and the move of the target, at this point and level."""
        gradient, curvature = self._at(point, self._eta + level[:, None])
        now, before = (np.einsum("ppn->", each) for each in (curvature, self._curvature))
        if not (now > 0 and before > 0):
            return 1.0, np.zeros(self._root.shape[:2])
        factor = float(np.clip(now / before, 1 / _MOST_FACTOR, _MOST_FACTOR))
        move = whitened(self._root, gradient / factor - self._gradient)
        return factor, move + level @ self._root

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """Per chain, the factor on the precision and the coefficients of the shift columns."""
        log_factor, shifts = np.zeros(len(point)), np.empty((len(point), len(self._tables)))
        for column, (grid, log_factors, amounts) in enumerate(self._tables):
            value = point[:, self._coordinates[column]]
            log_factor += np.interp(value, grid, log_factors)
            shifts[:, column] = -np.interp(value, grid, amounts)
        return np.exp(log_factor), shifts


class Remainder:
    """The true log likelihood less that of the quadratic, `adjustment.working`."""

    def __init__(self, rowwise: Rowwise, adjustment: FamilyAdjustment) -> None:
        self.rowwise, self.adjustment, working = rowwise, adjustment, adjustment.working
        #: At how many rows the predictors are computed.
        self.visited = rowwise.count
        targets, root = np.array([working.target, *working.shifts]), working.root
        self._curvature = np.ascontiguousarray(np.einsum("npk,nqk->pqn", root, root))
        self._slopes = np.ascontiguousarray(np.einsum("npk,tnk->ptn", root, targets))
        self._scatter = np.einsum("snk,tnk->st", targets, targets)

    def _at(
        self, weights: Parts, quadratic: Quadratic, gradient: bool
    ) -> tuple[Array, Parts | None]:
        eta, precision = self.rowwise.predictors(weights), quadratic.precision
        amounts = np.ones((len(precision), len(self._scatter)))
        amounts[:, 1:] = -quadratic.subtracted[:, self.rowwise.layout.global_width :]
        # Twice the quadratic and minus its gradient, both but for the factor on its precision.
        twice, pulls = -np.vecdot(amounts @ self._scatter, amounts), []
        for p, slopes in enumerate(self._slopes):
            pull = self._curvature[p, 0] * eta[0]
            for q in range(1, len(eta)):
                pull += self._curvature[p, q] * eta[q]
            twice += 2 * np.vecdot(eta[p] @ slopes.T, amounts) - np.vecdot(eta[p], pull)
            pulls.append(pull)
        total, gradients = self.rowwise.observations.fused(eta, quadratic.scalars, gradient)
        total = total - precision * twice / 2
        if not gradient:
            return total, None
        for each, pull, slopes in zip(gradients, pulls, self._slopes, strict=True):
            pull -= amounts @ slopes if len(slopes) > 1 else slopes[0]
            each += pull * precision[:, None] if len(slopes) > 1 else pull
        return total, self.rowwise.transposed(gradients)

    def __call__(
        self, weights: Parts, quadratic: Quadratic, gradient: bool
    ) -> tuple[Array, Parts | None]:
        """Per chain; and if asked, its gradient in the weights."""
        count, step = len(quadratic.precision), max(_CACHED_ENTRIES // self.visited, 4)
        if count <= step:
            return self._at(weights, quadratic, gradient)
        found = []
        for span in (slice(start, start + step) for start in range(0, count, step)):
            some = Quadratic(
                quadratic.precision[span], quadratic.subtracted[span], pick(quadratic.scalars, span)
            )
            found.append(self._at(Parts(*(x[span] for x in weights)), some, gradient))
        totals, slopes = zip(*found, strict=True)
        return np.concatenate(totals), Parts(
            *map(np.concatenate, zip(*slopes, strict=True))
        ) if gradient else None
