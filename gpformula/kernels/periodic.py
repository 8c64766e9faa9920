"""The periodic kernel as a Fourier series, valid at any distance from the data."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ive

from gpformula.arrays import Array
from gpformula.columns import WallClock
from gpformula.kernels.base import Features, StanExpression, StanName, Values, fragment
from gpformula.kernels.spectra import ExpQuad, Spectrum
from gpformula.kernels.truncated import Truncated

_MOST_K = 5_000


@dataclass(frozen=True, kw_only=True)
class Periodic(Truncated):
    """k(r) = exp(-2 sin²(π r / period) / l²).

    With a = l⁻², the constant has variance I₀(a) e⁻ᵃ, and the cosine and sine of harmonic j each
    have 2 I_j(a) e⁻ᵃ. Phases count from `origin`, which keeps them accurate for large inputs.
    With a `clock`, r is the difference between its readings, and not the time elapsed.
    """

    period: float
    origin: float
    clock: WallClock | None = None

    cyclic = True

    def half_waves(self, axis: int) -> float:
        return 2 * self.k[0] / self.period

    @property
    def size(self) -> int:
        return 2 * self.k[0] + 1

    @property
    def _harmonics(self) -> Array:
        return np.r_[0, 1 : self.k[0] + 1, 1 : self.k[0] + 1]

    def turns(self, x: Array) -> Array:
        """The input in periods, whose fraction is the phase."""
        return ((self.clock.read(x) if self.clock else x) - self.origin) / self.period

    def functions(self, features: Features) -> Array:
        turns = self.turns(features[self.inputs[0]])
        phase = 2 * np.pi * (turns - np.round(turns.real))
        angles = np.arange(self.k[0] + 1)[:, None] * phase
        return np.concatenate([np.cos(angles), np.sin(angles[1:])]).T

    def log_variance(self, values: Values) -> Array:
        a = np.asarray(values[self.lscales[0]])[..., None] ** -2.0
        orders = np.arange(self.k[0] + 1)
        variance = np.where(orders, 2, 1) * ive(orders, np.minimum(a, 1e9))
        return np.log(np.maximum(variance, 1e-300))[..., self._harmonics]

    def stan(self, tag: str, refer: StanName) -> StanExpression:
        return StanExpression(
            f"log_periodic_spectrum(harmonics_{tag}, {refer(self.lscales[0])})",
            (fragment("periodic"),),
            {f"harmonics_{tag}": self.k[0]},
        )

    @property
    def stationary(self) -> Spectrum:
        return ExpQuad()

    @property
    def point_lscales(self) -> tuple[str, ...]:
        return self.lscales * 2

    def points(self, features: Features) -> Array:
        turns = self.turns(features[self.inputs[0]])
        phase = 2 * np.pi * (turns - np.round(turns.real))
        return np.column_stack([np.cos(phase), np.sin(phase)])

    def survey(self, effort: float) -> Self:
        return self.resized([max(3, 48 * effort)])

    def reference(self, short: Array, long: Array, effort: float) -> Self:
        return self.resized(effort * np.minimum(4 + 7 / short, _MOST_K))

    def shortest(self) -> Array:
        return np.array([2 / self.k[0]])

    def within(self, smaller: Self) -> Array:
        return self._harmonics <= smaller.k[0]

    def transect(self, axis: int, values: Values) -> tuple[Array, dict[str, Array], Array]:
        distance = np.linspace(0, self.period / 2, 200)
        x = self.origin + distance
        turns = self.turns(x) - self.turns(x[:1])
        chord = np.sin(np.pi * turns) / values[self.lscales[0]]
        return turns * self.period, {self.inputs[0]: x}, np.exp(-2 * chord**2)
