"""The highest peak of the residuals' periodogram along one input, however that is spaced."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import gammaincc, gammaincinv

from gpformula.arrays import Array
from gpformula.results.checks.structure.finding import Finding

# The transform's cells, over all levels: always affordable, per row, and at most.
_FREE_CELLS, _CELLS_PER_ROW, _MOST_CELLS = 2**12, 16, 2**19
# A gap of this many median gaps is shortened if the range would otherwise need too many cells.
_LONG_GAP = 50
# The grid's rounding of inputs and frequencies leaves a peak at least this share of its height.
_LEAST_SEEN = 0.65
# A peak is a cycle if it repeats this often, and stands out from this many frequencies each side.
_LEAST_CYCLES, _BACKGROUND = 3, 20
# A harmonic counts if it has this p-value, and this share of the highest peak's power.
_MOST_HARMONICS, _HARMONIC_P, _LEAST_HARMONIC = 12, 1e-4, 0.1


class _Power(NamedTuple):
    """At one frequency: a statistic that is gamma(levels) under independence, and the share."""

    statistic: float
    share: float


@dataclass(frozen=True, eq=False)
class _Series:
    """Residuals at positions from 0, in steps: half a cycle per step is the top frequency."""

    position: Array
    levels: Array
    count: int
    residuals: Array
    variance: Array

    def _sums(self, values: Array) -> Array:
        sums = np.bincount(self.levels, values.real, self.count)
        return sums + 1j * np.bincount(self.levels, values.imag, self.count)

    def power(self, frequency: float) -> _Power:
        """Of a sinusoid per level, by least squares: the Lomb-Scargle periodogram."""
        wave = np.exp(2j * np.pi * frequency * self.position)
        total = self._sums(self.residuals * wave)

        def explained(weights: Array) -> float:
            size = np.bincount(self.levels, weights, self.count) * (1 + 1e-6) + 1e-100
            skew = self._sums(weights * wave**2)
            top = size * np.abs(total) ** 2 - (skew.conj() * total**2).real
            return float((2 * top / (size**2 - np.abs(skew) ** 2)).sum())

        chance = min(2 * self.count / len(wave), 0.5)
        share = explained(np.ones(len(wave))) / (self.residuals @ self.residuals)
        return _Power(explained(self.variance) / 2, (share - chance) / (1 - chance))

    def periodogram(self) -> tuple[Array, Array]:
        """Frequencies, two to each independent one, and about `power`'s statistic at them."""
        fine = 1 if np.allclose(self.position, np.round(self.position), 0, 0.01) else 2
        cell = np.round(fine * self.position).astype(int)
        size = next_fast_len(2 * cell.max() + 2, real=True)
        binned = np.bincount(self.levels * size + cell, self.residuals, self.count * size)
        waves = rfft(binned.reshape(self.count, size))[:, : size // (2 * fine) + 1]
        scale = np.bincount(self.levels, self.variance, self.count)
        power = 1 / (scale + 1e-100) @ (waves.real**2 + waves.imag**2)
        return np.arange(len(power)) * fine / size, power


def _positions(x: Array, count: int) -> tuple[Array, float, float] | None:
    """Positions in steps of about the closest usual spacing; None if the levels are too many.

    With them come the step and, if gaps were shortened, the longest stretch between those.
    """
    values, inverse = np.unique(x, return_inverse=True)
    gaps = np.diff(values)
    if len(gaps) < 2:
        return None
    least, close, median = np.sort(gaps)[[0, len(gaps) // 10, len(gaps) // 2]]
    # Rows that are a sample of regular times still show cycles of a few of those.
    step = max(close, median / (16 if close < 1.001 * least else 2))
    cells = min(max(_FREE_CELLS, _CELLS_PER_ROW * len(x)), _MOST_CELLS) / count
    stretch = np.inf
    if gaps.sum() > cells * step and (long := gaps > _LONG_GAP * median).any():
        stretch = np.bincount(np.cumsum(long), gaps * ~long).max()
        gaps[long] = np.minimum(gaps[long], step * np.ceil(cells / 2 / long.sum()))
    if count > 1 and gaps.sum() > 2 * cells * median:
        return None
    step = max(step, gaps.sum() / cells)
    return np.r_[0, np.cumsum(gaps)][inverse] / step, float(step), float(stretch)


def _with_harmonics(series: _Series, frequency: float, peak: _Power) -> tuple[float, float]:
    """The fundamental of a cycle that has a harmonic at `frequency`, and its whole share."""
    length, least = series.position.max(), gammaincinv(series.count, 1 - _HARMONIC_P)

    def share(at: float, of_peak: float) -> float:
        power = series.power(at)
        return power.share * (power.statistic > least and power.share > of_peak * peak.share)

    orders = range(1, min(_MOST_HARMONICS, int(frequency * length / _LEAST_CYCLES)) + 1)
    order = max((j for j in orders if share(frequency / j, _LEAST_HARMONIC)), default=1)
    harmonics = frequency / order * np.arange(1, _MOST_HARMONICS + 1)
    total = sum(share(at, 0) for at in harmonics[harmonics < 0.5 + 0.5 / length])
    return frequency / order, min(max(total, peak.share), 1.0)


def cycle_finding(
    x: Array, levels: Array, residuals: Array, variance: Array, most_p: float
) -> Finding | None:
    """The strongest sinusoid, with its own phase in each level, if its p-value is below `most_p`.

    `levels` count from 0. A peak that is only the top of a broad hump gets no period.
    """
    count = int(levels.max()) + 1
    if (placed := _positions(x, count)) is None:
        return None
    position, step, stretch = placed
    # As for neighbours, the model's variance is a floor under the residuals' own in each level.
    squares = residuals**2
    lacking = np.maximum(np.bincount(levels, variance - squares), 0) / np.bincount(levels)
    series = _Series(position, levels, count, residuals, squares + lacking[levels])
    frequencies, power = series.periodogram()
    # The highest point of a continuous periodogram is like that of three per independent one.
    tries, top = 1.5 * len(power), 1 + int(power[1:].argmax())

    def p_value(statistic: float) -> float:
        return float(tries * gammaincc(count, statistic))

    if p_value(count + (power[top] - count) / _LEAST_SEEN) > most_p:
        return None
    frequency, width = frequencies[top], frequencies[1]
    for _ in range(3):
        near = np.clip(frequency + width * np.linspace(-1, 1, 9), frequencies[1], 0.5)
        frequency, width = max(near, key=lambda at: series.power(at).share), width / 4
    peak, length = series.power(frequency), series.position.max()
    if (p := p_value(peak.statistic)) > most_p:
        return None
    # A peak is as wide as the stretches that hold data are short, whatever the gaps between them.
    gaps = np.diff(np.unique(position))
    reach = int(2 * _BACKGROUND * length / gaps[gaps <= _LONG_GAP * np.median(gaps)].sum())
    around = power[max(top - reach, 1) : top + reach + 1]
    background = max(np.median(around) / gammaincinv(count, 0.5), 1)
    if frequency * length < _LEAST_CYCLES or p_value(peak.statistic / background) > most_p:
        return Finding(peak.share, p)
    # Three standard errors of the frequency; or the search's resolution; or, since a shortened gap
    # shifts the phase, half a cycle over a stretch.
    error = max(1.2 / length / np.sqrt(peak.statistic - count), width, 0.5 * step / stretch)
    fundamental, share = _with_harmonics(series, frequency, peak)
    return Finding(share, p, float(step / fundamental), error / frequency, fundamental * length)
