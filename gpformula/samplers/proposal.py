"""Proposals for hyperparameters: mixtures of Student-t distributions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import special, stats

from gpformula.arrays import Array
from gpformula.gaussian.mode import Mode
from gpformula.linalg import log_determinant

# The share of a mixture that goes evenly to all modes, whatever their mass seems to be.
_EVEN_SHARE = 0.1
# Beside the components that are fitted to a mode's draws stands a wide one, which reaches what
# those missed: its share, its degrees of freedom, and its covariance as a multiple of the draws'.
_WIDE_SHARE, _WIDE_FREEDOM, _WIDE_FACTOR = 0.05, 3.0, 2.0
# A tail is long if its outer tenth lies this many sds beyond its edge; a normal's lies 0.47. Each
# such tail gets a component with this share, but with the wide one they have at most the last.
_LONG_TAIL, _TAIL_SHARE, _MOST_DEFENSIVE = 0.57, 0.025, 0.16
# The fitted components: their degrees of freedom, the most of them, the draws that each of their
# parameters needs, and the factor by which their covariances are widened after so many EM steps.
_FREEDOM, _MOST_FITTED, _DRAWS_PER_PARAMETER, _WIDENING, _EM_STEPS = 6.0, 5, 12, 1.22, 10


@dataclass(frozen=True, eq=False)
class Proposal:
    """Each array has the components on its first axis; `roots` are of their scale matrices."""

    centres: Array
    roots: Array
    freedom: Array
    shares: Array

    @classmethod
    def _of(cls, centres: Array, scales: Array, shares: Array, freedom: float = 0.0) -> Self:
        # Heavy tails cover a skewed sdgp, but in many dimensions they put most points too far out.
        freedom = freedom or 3.0 + centres.shape[1] / 2
        return cls(centres, np.linalg.cholesky(scales), np.full(len(shares), freedom), shares)

    @classmethod
    def at(cls, modes: Sequence[Mode], masses: Array) -> Self:
        """One component at each mode."""
        centres, scales = (
            np.array(x) for x in zip(*((m.point, m.covariance) for m in modes), strict=True)
        )
        return cls._of(centres, 1.1 * scales, _evened(masses))

    @classmethod
    def learned(cls, modes: Sequence[Mode], draws: Array, caution: float = 1.0) -> Self:
        """From draws, each taken to belong to the mode whose Student-t suits it best.

        The first component has the spread of the best mode's draws. `caution` scales by how much
        the mixture is wider than they are.
        """
        nearest = cls.at(modes, np.full(len(modes), 1 / len(modes)))._parts(draws).argmax(axis=0)
        shares, parts = _evened(np.bincount(nearest, minlength=len(modes)) / len(draws)), []
        for at, (mode, share) in enumerate(zip(modes, shares, strict=True)):
            for each, part in cls._around(mode, draws[nearest == at], caution):
                parts.append((each.centres, each.roots, each.freedom, share * part * each.shares))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def _around(cls, mode: Mode, draws: Array, caution: float) -> list[tuple[Self, float]]:
        count, dimension = draws.shape
        if count < 8 * dimension:
            return [(cls.at([mode], np.ones(1)), 1.0)]
        centre, prior = draws.mean(axis=0), dimension + 2
        covariance = ((draws - centre).T @ (draws - centre) + prior * mode.covariance) / (
            count + prior
        )
        wide = cls._of(
            centre[None], _WIDE_FACTOR * covariance[None], np.ones(1), _WIDE_FREEDOM + dimension / 4
        )
        fitted, share = cls._fitted(draws, covariance), caution * _WIDE_SHARE
        fitted = replace(fitted, roots=fitted.roots * _WIDENING ** (caution / 2))
        parts = [(wide, share)]
        parts += [(tail, caution**0.5 * _TAIL_SHARE) for tail in cls._tails(draws, covariance)]
        total = sum(part for _, part in parts)
        room = min(_MOST_DEFENSIVE / total, 1)
        return [*((each, room * part) for each, part in parts), (fitted, 1 - room * total)]

    @classmethod
    def _tails(cls, draws: Array, covariance: Array) -> Iterator[Self]:
        """One beyond the draws in each coordinate whose tail is long, as a log sd's is near zero.

        A multivariate Student-t reaches far in all coordinates at once, and so hardly in one alone.
        """
        count = max(len(draws) // 10, 3)
        for at, sign in product(range(draws.shape[1]), (-1, 1)):
            edge, *outer = draws[np.argsort(sign * draws[:, at])[-count - 1 :]]
            centre, scale = np.mean(outer, axis=0), covariance.copy()
            excess = centre[at] - edge[at]
            if abs(excess) > _LONG_TAIL * np.sqrt(covariance[at, at]):
                centre[at] += 2 * excess
                scale[at], scale[:, at] = 0, 0
                scale[at, at] = (2.5 * excess) ** 2
                yield cls._of(centre[None], scale[None], np.ones(1), _FREEDOM)

    @classmethod
    def _fitted(cls, draws: Array, covariance: Array) -> Self:
        """By EM, from equal slices of the draws along their longest axis."""
        count, dimension = draws.shape
        parameters = (dimension + 1) * (dimension + 2) // 2
        parts = int(np.clip(count // (_DRAWS_PER_PARAMETER * parameters), 1, _MOST_FITTED))
        ranks = np.argsort(np.argsort(draws @ np.linalg.eigh(covariance)[1][:, -1]))
        own = weights = np.equal.outer(np.arange(parts), ranks * parts // count) + 1e-3
        freedom, prior = _FREEDOM + dimension, dimension + 3
        for _ in range(_EM_STEPS if parts > 1 else 3):
            centres = weights @ draws / weights.sum(axis=1, keepdims=True)
            gaps = draws - centres[:, None]
            scatter = (gaps * weights[..., None]).mT @ gaps + prior * covariance / parts**0.5
            sizes = own.sum(axis=1) + prior
            fitted = cls._of(centres, scatter / sizes[:, None, None], sizes / sizes.sum(), freedom)
            squares = fitted._squares(draws)
            own = special.softmax(fitted._from_squares(squares), axis=0) + 1e-12
            weights = own * (freedom + dimension) / (freedom + squares)
        return fitted

    @cached_property
    def _constants(self) -> tuple[Array, Array, Array]:
        """The transposed inverse roots, the powers, and the log constants with the shares."""
        nu, half = self.freedom, self.centres.shape[1] / 2
        factors = (
            special.gammaln(nu / 2 + half) - special.gammaln(nu / 2) - half * np.log(nu * np.pi)
        )
        factors += np.log(self.shares) - log_determinant(self.roots) / 2
        return np.linalg.inv(self.roots).mT, (nu / 2 + half)[:, None], factors[:, None]

    def _squares(self, points: Array) -> Array:
        white = (points - self.centres[:, None]) @ self._constants[0]
        return np.einsum("jnd,jnd->jn", white, white)

    def _from_squares(self, squares: Array) -> Array:
        _, powers, factors = self._constants
        return factors - powers * np.log1p(squares / self.freedom[:, None])

    def _parts(self, points: Array) -> Array:
        """Each component's share times its density, in logs."""
        return self._from_squares(self._squares(points))

    def log_density(self, points: Array) -> Array:
        parts = self._parts(points)
        largest = parts.max(axis=0)
        return largest + np.log(np.exp(parts - largest).sum(axis=0))

    def _placed(
        self, shares: Array, normals: Array, chi_square: Array | None, rng: np.random.Generator
    ) -> Array:
        part = np.searchsorted(np.cumsum(self.shares)[:-1], shares)
        nu = self.freedom[part]
        squares = rng.chisquare(nu) if chi_square is None else stats.chi2.ppf(chi_square, nu)
        steps = np.einsum("nij,nj->ni", self.roots[part], normals)
        return self.centres[part] + np.sqrt(nu / squares)[:, None] * steps

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        normals = rng.standard_normal((count, self.centres.shape[1]))
        return self._placed(rng.random(count), normals, None, rng)

    def spread_out(self, rng: np.random.Generator, count: int) -> Array:
        """Scrambled Sobol points, which spread a few hundred far more evenly than chance does."""
        sobol = stats.qmc.Sobol(self.centres.shape[1] + 2, seed=rng).random(count)
        sobol = sobol.clip(1e-12, 1 - 1e-12)
        return self._placed(sobol[:, -2], special.ndtri(sobol[:, :-2]), sobol[:, -1], rng)


def _evened(masses: Array) -> Array:
    return (1 - _EVEN_SHARE) * masses + _EVEN_SHARE / len(masses)
