"""Paths of the exact GP at one length-scale that agree with drawn functions where data inform.

In the eigenfunctions e_i of the kernel on the data, a function is Σ ξ_i e_i plus a remainder. The
data say something of the first few ξ_i only. A path takes those from the drawn function, and all
else from a path of the exact prior, as in pathwise conditioning. Taking more would
continue the basis's own artefacts: its boundary, and its want of high frequencies. The prior's path
also restores the variance that those take from the first few.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpformula.arrays import Array
from gpformula.results.prediction.forecast.box import Box

#: Random Fourier features in a path of the prior.
WAVES = 256
# The ratio of prior variance to sampling variance at which half of a drawn ξ_i is kept.
_HALF_KEPT = 0.005
# Eigenvalues below this share of the largest are rounding error.
_RESOLUTION = 1e-13


def _kept(ratio: Array) -> Array:
    return 1 - 1 / (1 + (ratio / _HALF_KEPT) ** 2)


@dataclass(frozen=True, eq=False)
class Waves:
    """Cosines whose sum with standard normal weights has, on average, the exact covariance."""

    frequency: Array
    phase: Array
    height: Array

    @classmethod
    def draw(cls, box: Box, lscale: Array, offset: float, rng: np.random.Generator) -> Self:
        """One frequency from each stratum, at `offset` in it. The tail has more than its share."""
        u = (np.arange(WAVES) + offset) / WAVES
        height = np.sqrt(2 * u / u.sum())
        return cls(box.frequencies(u**2, rng) / lscale, rng.uniform(0, 2 * np.pi, WAVES), height)

    def __call__(self, points: Array) -> Array:
        return self.height * np.cos(points @ self.frequency.T + self.phase)


@dataclass(frozen=True, eq=False)
class Paths:
    """`to_xi` maps values at `sites` to the ξ_i, and the kernel at `sites` to the e_i.

    `held` is the prior variance that the basis gives each ξ_i, given those before; exactly it is 1.
    """

    box: Box
    lscale: Array
    waves: Waves
    sites: Array
    eigenvalues: Array
    to_xi: Array
    xi_of_basis: Array
    xi_of_waves: Array
    held: Array

    @classmethod
    def of(
        cls, box: Box, lscale: Array, waves: Waves, sites: Array, shares: Array, most: float
    ) -> Self:
        """`most` bounds the `signal` that will be asked about."""
        root = np.sqrt(shares)[:, None]
        eigenvalues, vectors = np.linalg.eigh(
            root * box.correlation(sites[:, None], sites, lscale) * root.T
        )
        used = eigenvalues > _RESOLUTION * eigenvalues.max(initial=0)
        used &= eigenvalues * most > _HALF_KEPT / 10
        eigenvalues, vectors = eigenvalues[used][::-1], vectors[:, used][:, ::-1]
        to_xi = root * vectors / np.sqrt(eigenvalues)
        of_basis, of_waves = box.basis(sites).T @ to_xi, waves(sites).T @ to_xi
        pivots = np.diagonal(np.linalg.qr(box.prior_sd(lscale)[:, None] * of_basis, mode="r"))
        held = np.pad(pivots**2, (0, len(eigenvalues) - len(pivots)))
        return cls(box, lscale, waves, sites, eigenvalues, to_xi, of_basis, of_waves, held)

    def _eigenfunctions(self, points: Array) -> Array:
        return self.box.correlation(points[:, None], self.sites, self.lscale) @ self.to_xi

    def _unmasked(self, xi: Array, variance: Array, signal: Array) -> Array:
        """The share of `signal` that is left once the model's other terms count as noise.

        It shows in how far the draws of the best known ξ_i have shrunk from their prior.
        """
        prior = np.median(variance, axis=0)[..., None] * self.held
        spread, told = xi.var(axis=0), np.median(signal, axis=0)[..., None] * self.eigenvalues
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (prior / spread - 1) / (self.held * told)
        return np.where(spread < prior / 2, shares, 0).max(axis=-1, initial=0).clip(0, 1)

    def coefficients(
        self, weights: Array, normals: Array, variance: Array, precision: Array
    ) -> Array:
        """The weights of `features`, from those of the basis and standard normals for the waves.

        The first axis is of draws. `variance` is each function's prior variance, and `precision`
        that of all its data together.
        """
        drawn, signal = weights @ self.xi_of_basis, variance * precision
        kept = _kept(signal[..., None] * self.eigenvalues)
        ratio = (signal * self._unmasked(drawn, variance, signal))[..., None] * self.eigenvalues
        # The prior's path makes up what the draw lacks of the exact posterior's variance.
        lacking = 1 / (1 + ratio) - kept**2 * self.held / (1 + self.held * ratio)
        prior = np.sqrt(variance)[..., None] * normals
        xi = kept * drawn + (np.sqrt(lacking.clip(0)) - 1) * (prior @ self.xi_of_waves)
        return np.concatenate([prior, xi, weights], axis=-1)

    def departures(self, points: Array) -> Array:
        """At points inside the box: the features of a path less the function that it continues."""
        return np.hstack(
            [self.waves(points), self._eigenfunctions(points), -self.box.basis(points)]
        )

    def features(self, points: Array, signal: float) -> tuple[Array, Array]:
        """At points outside the box, for functions with about this `signal`; and the pull.

        Each path is also conditioned on the drawn function at the nearest point of the box, so
        that the two meet there. It gains their difference there, times the pull.
        """
        edge, ratio = self.box.nearest(points), signal * self.eigenvalues
        there, here = self._eigenfunctions(points), self._eigenfunctions(edge)
        correlation, kept = self.box.correlation(points, edge, self.lscale), _kept(ratio) ** 2
        # Where the data pin the edge down, one more exact value would again continue artefacts.
        slack = here**2 @ (kept / (1 + ratio))
        slack = np.where(slack.real > _RESOLUTION, slack, _RESOLUTION)
        pull = correlation * (1 + slack) - (there * here) @ kept
        pull = (pull / (1 + slack - here**2 @ kept))[:, None]
        waves = self.waves(points) - pull * self.waves(edge)
        return np.hstack([waves, there - pull * here, pull * self.box.basis(edge)]), pull
