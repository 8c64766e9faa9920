"""The block of a monotone curve, whose weights are its slopes at some knots.

The slope is linear between the knots and constant beyond them, so the curve is a quadratic spline
that goes on as a line. At the knots it is softplus(offset + spread * u), where u is a GP of unit
variance: flat where u is low, and itself a GP where u is high. The curve is then scaled to have
the sd `sdgp` over the training rows, which parts its size from its shape.

Such weights are not normal. They are pinned: functions of hyperparameters, among which are the
standard normal coefficients of u. The predictor stays linear in them, so the term works under any
likelihood, and a Gaussian one still needs only its cross-products.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.design.blocks.base import TermBlock, level_name
from gpformula.design.blocks.roots import DiagonalRoot, Root
from gpformula.kernels import (
    Features,
    Identity,
    Kernel,
    Spectrum,
    StanExpression,
    Values,
    row_product,
)
from gpformula.kernels.base import fragment

# Beforehand the curve is all but flat at about half of its inputs, and the spread is wide enough
# for its slopes to differ by many orders of magnitude.
OFFSET, SPREAD = -2.0, 6.0


def ramps(x: Array, knots: Array) -> Array:
    """Rows × knots: from the first knot to x, the integral of each knot's hat function."""
    widths, position = np.diff(knots), x[:, None]
    inside = (position.real >= knots[:-1]) & (position.real < knots[1:])
    passed = np.where(inside, (position - knots[:-1]) / widths, position.real >= knots[1:])
    found = np.zeros((len(x), len(knots)), dtype=passed.dtype)
    found[:, :-1] = widths * (passed - passed**2 / 2)
    found[:, 1:] += widths * passed**2 / 2
    found[:, 0] += np.where(x.real < knots[0], x - knots[0], 0)
    found[:, -1] += np.where(x.real >= knots[-1], x - knots[-1], 0)
    return found / (knots[-1] - knots[0])


@dataclass(frozen=True, eq=False)
class MonotoneBlock(TermBlock):
    """Each level of `by` has a run of weights: its slopes, then a constant if `level_sd` is not 0.

    `centres` has each level's mean of the ramps, and `covariance` is theirs over all rows. `sign`
    is -1 for a decreasing curve. With `share` the levels have one length-scale.
    """

    name: str
    predictor: str
    tag: str
    key: str
    by: Identity | None
    knots: Array
    centres: Array
    covariance: Array
    sign: float
    spectrum: Spectrum
    share: bool
    level_sd: float

    per_level = True

    @property
    def levels(self) -> int:
        return self.by.levels if self.by else 1

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return (self.by,) if self.by else ()

    @property
    def keys(self) -> tuple[str, ...]:
        return self.key, *(self.by.keys if self.by else ())

    @property
    def width(self) -> int:
        return self.levels * (len(self.knots) + bool(self.level_sd))

    def _own(self, stem: str, level: int) -> str:
        return level_name(stem, level) if self.by else stem

    def amplitude(self, level: int) -> str:
        return self._own(f"sdgp_{self.tag}", level)

    def lscale(self, level: int) -> str:
        """It is in units of the knots' range."""
        return f"lscale_{self.tag}" if self.share else self._own(f"lscale_{self.tag}", level)

    def coefficients(self, level: int) -> list[str]:
        return [self._own(f"wave_{self.tag}_{j}", level) for j in range(len(self.knots))]

    @cached_property
    def hyperparameters(self) -> tuple[str, ...]:
        own = (
            (self.amplitude(c), self.lscale(c), *self.coefficients(c)) for c in range(self.levels)
        )
        return tuple(dict.fromkeys(name for names in own for name in names))

    def inner_basis(self, features: Features) -> Array:
        basis = ramps(features[self.key], self.knots)
        basis = self.sign * (basis - self.centres[features[self.by.key] if self.by else 0])
        if self.level_sd:
            basis = np.column_stack([basis, np.ones(len(basis))])
        return row_product([self.by.basis(features), basis]) if self.by else basis

    @cached_property
    def _variances(self) -> Array:
        own = np.r_[np.zeros(len(self.knots)), [self.level_sd**2] * bool(self.level_sd)]
        return np.tile(own, self.levels)

    def root(self, values: Values) -> Root:
        batch = np.shape(values[self.amplitude(0)])
        return DiagonalRoot.of(np.broadcast_to(self._variances, (*batch, 1, self.width)))

    def stan(self, tag: str) -> StanExpression:
        return StanExpression(f"variance_{tag}", data={f"variance_{tag}": self._variances})

    @cached_property
    def _waves(self) -> tuple[Array, Array]:
        """Knots × orthonormal cosines, times `SPREAD`; and their frequencies."""
        frequencies = np.pi * np.arange(len(self.knots))
        cosines = np.cos(np.outer(np.linspace(0, 1, len(self.knots)), frequencies))
        return SPREAD * cosines * np.where(frequencies > 0, np.sqrt(2), 1), frequencies

    @cached_property
    def pinned(self) -> dict[int, str]:
        names = (name for level in range(self.levels) for name in self.coefficients(level))
        return dict(zip(np.flatnonzero(self._variances == 0).tolist(), names, strict=True))

    @property
    def pinned_reads(self) -> tuple[str, ...]:
        return self.hyperparameters

    def pinned_values(self, values: Values) -> Array:
        (cosines, frequencies), runs = self._waves, []
        for level in range(self.levels):
            lscale = np.asarray(values[self.lscale(level)])[..., None]
            power = self.spectrum.log_density((frequencies * lscale) ** 2, 1)
            shares = np.exp(power - power.max(axis=-1, keepdims=True))
            shares /= shares.sum(axis=-1, keepdims=True)
            z = np.stack([values[name] for name in self.coefficients(level)], axis=-1)
            slopes = np.logaddexp(0, OFFSET + (np.sqrt(shares) * z) @ cosines.T)
            size = np.sqrt(np.vecdot(slopes, slopes @ self.covariance))
            runs.append(slopes * (values[self.amplitude(level)] / size)[..., None])
        return np.concatenate(runs, axis=-1)

    def stan_pinned(self, tag: str) -> StanExpression:
        (cosines, frequencies), (kernel, more) = self._waves, self.spectrum.stan()
        data: dict[str, Array | float] = {
            f"cosines_{tag}": cosines,
            f"omega_sq_{tag}": frequencies[:, None] ** 2,
            f"ramp_covariance_{tag}": self.covariance,
        }
        count, setup, runs = f"cols_cosines_{tag}", dict[str, None](), []
        for level in range(self.levels):
            lscale, sd = self.lscale(level), f"sd_of_{self.lscale(level)}"
            power = f"log_{kernel}_spectrum(omega_sq_{tag}, [{lscale}]'{more})"
            setup[f"vector[{count}] {sd} = exp(0.5 * log_softmax({power}));"] = None
            z = f"[{', '.join(self.coefficients(level))}]'"
            latent = self._own(f"latent_slope_{tag}", level)
            setup[f"vector[{count}] {latent} = {OFFSET} + cosines_{tag} * ({sd} .* {z});"] = None
            runs.append(
                f"{self.amplitude(level)} * monotone_slopes({latent}, ramp_covariance_{tag})"
            )
        text = runs[0]
        if self.by:
            columns = ", ".join(f"({run})'" for run in runs)
            text = f"to_vector([{columns}]')"
        functions = self.spectrum.stan_functions(False), fragment("monotone_slopes")
        return StanExpression(text, functions, data, tuple(setup))
