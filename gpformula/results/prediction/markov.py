"""A term in the state-space form at any time and place, jointly.

A draw holds the states at the training times. Between two of them the state at the midpoint is
drawn given both, and so on by halving, as in Lévy's construction of Brownian motion. Beyond them it
is first drawn at distances that double. Each state's noise is seeded by its time, so a draw is one
function of the row, whatever other rows are asked for.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, runs
from gpformula.columns import Rows
from gpformula.design import KernelBlock
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Features, row_product
from gpformula.kernels.markov import Markov, transitions
from gpformula.linalg import cholesky, inverse_lower
from gpformula.results.prediction.extrapolation import check_range
from gpformula.results.prediction.forecast import beyond_data, forecast_of, open_kernels
from gpformula.results.prediction.new_levels import one_level, prior_variance
from gpformula.results.prediction.parts import Part, leading

# An interval is halved until it is this share of the gap and of a short length-scale, or so often.
# Times that share the last interval are independent given its ends.
_FINEST, _MOST_HALVINGS = 1 / 64, 60
# Times that differ by less than this share of the interval around them are one.
_SAME_TIME = 1e-9
# The entries of the states that are kept for the next rows.
_KEPT_ENTRIES = 2e7
_SPANNING_DRAWS = 200

#: The two times that a state is drawn from. Beyond the training times there is only the first.
_Known = tuple[float, float | None]


class States:
    """`known` is draws × times × order × functions, and `sds` the functions' prior sds.

    Both are of the `draws` alone, while `rates` has all the posterior's.
    """

    def __init__(
        self, time: Markov, known: Array, sds: Array, rates: Array, draws: Array, seed: list[int]
    ) -> None:
        self._time, self._known, self._sds, self._draws = time, known, sds, draws
        self._rate, self._seed = rates[draws], seed
        self._short = 1 / float(np.quantile(rates, 0.9))
        self._usual = float(np.median(np.diff(time.times)))
        self._places = {float(x): at for at, x in enumerate(time.times)}
        self._sources: dict[float, _Known] = {}
        self._drawn = lru_cache(max(int(_KEPT_ENTRIES / known[:, 0].size), 4))(self._draw)
        self._laws = lru_cache(_MOST_HALVINGS)(self._law)

    def _state(self, time: float) -> Array:
        return self._known[:, self._places[time]] if time in self._places else self._drawn(time)

    def _law(self, since: float, until: float | None) -> tuple[Array, Array | None, Array]:
        """Of a state so long after one and before another: its slopes on those, and its root."""
        order = self._time.order
        multiplier, covariance = transitions(order, abs(since) * self._rate)
        # Backwards in time the process is the same, with the odd derivatives' signs changed.
        signs = np.sign(since) ** np.add.outer(np.arange(order), np.arange(order))
        multiplier, covariance = signs * multiplier, signs * covariance
        if until is None:
            return multiplier, None, cholesky(covariance)
        onward, later = transitions(order, until * self._rate)
        first, second = (inverse_lower(cholesky(each)) for each in (covariance, later))
        pull = second @ onward
        root = inverse_lower(cholesky(first.mT @ first + pull.mT @ pull)).mT
        covariance = root @ root.mT
        return covariance @ first.mT @ first @ multiplier, covariance @ pull.mT @ second, root

    def _draw(self, time: float) -> Array:
        first, second = self._sources[time]
        until = None if second is None else float(f"{second - time:.9g}")
        on_first, on_second, root = self._laws(float(f"{time - first:.9g}"), until)
        rng = np.random.default_rng([*np.float64(time).tobytes(), *self._seed])
        noise = rng.standard_normal((self._draws.max() + 1, *self._known.shape[2:]))
        state = on_first @ self._state(first) + root @ noise[self._draws] * self._sds
        return np.asarray(state if second is None else state + on_second @ self._state(second))

    def _around(self, time: float) -> tuple[float, float]:
        """The training times on either side, or beyond them the doubling ones."""
        times, after = self._time.times, int(np.searchsorted(self._time.times, time))
        if 0 < after < len(times):
            return float(times[after - 1]), float(times[after])
        near = end = float(times[-1 if after else 0])
        step = self._usual if after else -self._usual
        while True:
            self._sources[far := end + step] = near, None
            if abs(step) >= abs(time - end):
                return min(near, far), max(near, far)
            near, step = far, 2 * step

    def at(self, time: float) -> Array:
        """Draws × order × functions."""
        low, high = self._around(time)
        finest, same = _FINEST * min(high - low, self._short), _SAME_TIME * self._usual
        for left in reversed(range(_MOST_HALVINGS)):
            if min(time - low, high - time) <= same:
                break
            middle = (low + high) / 2 if left and high - low > finest else time
            self._sources[middle] = low, high
            low, high = (low, middle) if time < middle else (middle, high)
        return self._state(low if time - low < high - time else high)

    def slope(self, time: float) -> Array:
        """Draws × functions. A path that has none gets its slope across one usual gap."""
        if self._time.order > 1:
            return np.asarray(self.at(time)[:, 1] * self._rate[:, None])
        after, before = (self.at(time + side * self._usual / 2)[:, 0] for side in (1, -1))
        return np.asarray((after - before) / self._usual)

    def through(self, basis: Array, times: Array) -> Array:
        """Rows × draws: each row of the basis times the values at its time."""
        found = np.empty((len(basis), len(self._draws)), np.result_type(basis, times))
        distinct, codes = np.unique(times.real, return_inverse=True)
        for code, rows in runs(codes):
            time = float(distinct[code])
            found[rows] = basis[rows] @ self.at(time)[:, 0].T if np.isfinite(time) else np.nan
            if (step := times[rows].imag[:, None]).any() and np.isfinite(time):
                found[rows] += 1j * step * (basis[rows].real @ self.slope(time).T)
        return found


class MarkovPart(Part[MarkovBlock]):
    #: From keys to those features at training rows, and the precision of each row.
    training: Callable[[Sequence[str]], tuple[Features, Array]]

    def check_inputs(self, rows: Rows) -> None:
        super().check_inputs(rows)
        check_range(self.fitted, self.block.at_one_time, rows)

    @cached_property
    def _seed(self) -> list[int]:
        return [*hashlib.sha256(f"{self.block.predictor} {self.block.name}".encode()).digest()]

    def _states_of(self, block: KernelBlock, weights: Array, seed: list[int]) -> States:
        """`block` is the term at one time."""
        time = self.block.time
        known = weights.reshape(len(weights), len(time.times), time.order, block.width)
        sds, rates = np.sqrt(block.variance(self.values)), time.rate(self.fitted.posterior.values)
        return States(time, known, sds, rates, self.draws, seed)

    @cached_property
    def _states(self) -> States:
        return self._states_of(self.block.at_one_time, self.weights, self._seed)

    def _values(
        self, block: KernelBlock, states: States, features: Features, seed: int, seen: bool
    ) -> Array:
        """Beyond the data in space, each time's map goes on as the exact GP.

        What that adds to the weights' part is made a wave in time, at a frequency that each draw
        takes from the kernel's spectrum.
        """
        times = features[self.block.time.key]
        ones = np.ones((len(times), 1))
        basis = row_product([ones, *(kernel.basis(features) for kernel in block.inner)])
        part = states.through(basis, times)
        if not (open_kernels(block) and (far := beyond_data(block, features)).any()):
            return part
        features, times = pick(features, far), times[far]
        at, zero = self._forecast(block, seen), np.zeros((len(self.draws), block.width))
        level, *waves = (at(features, zero, seed + each) for each in range(3))
        time, rng = self.block.time, np.random.default_rng([seed, *self._seed])
        freedom, count = 2 * time.order - 1, self.fitted.posterior.count
        frequency = rng.standard_t(freedom, count)[self.draws] / np.sqrt(freedom)
        angle = (times - time.times[0])[:, None] * frequency * time.rate(self.values)
        found = np.cos(angle) * waves[0] + np.sin(angle) * waves[1] - level
        distinct, codes = np.unique(times.real, return_inverse=True)
        for code, rows in runs(codes):
            some, now = pick(features, rows), float(distinct[code])
            found[rows] += at(some, states.at(now)[:, 0], seed)
            if (step := times[rows].imag[:, None]).any():
                found[rows] += 1j * step * (at(some, states.slope(now), seed) - level[rows]).real
        part[far] = found
        return part

    def _forecast(self, block: KernelBlock, seen: bool) -> Callable[[Features, Array, int], Array]:
        """From features, weights of `draws` and a seed to the values beyond the data."""
        fitted, key = self.fitted, (MarkovPart, self.block.name, seen)
        if key not in fitted.memo:
            training = self.training(block.keys) if seen else None
            if training:  # each map is seen by one time's share of the rows
                training = training[0], training[1] / len(self.block.time.times)
            fitted.memo[key] = forecast_of(block, fitted.posterior.values, training)

        def at(features: Features, weights: Array, seed: int) -> Array:
            every = np.zeros((fitted.posterior.count, block.width))
            every[self.draws] = weights
            return np.asarray(fitted.memo[key].at(features, every, self.draws, seed))

        return at

    def at_known_levels(self, features: Features) -> Array:
        seen = not self.fitted.posterior.settings.prior_only
        return self._values(self.block.at_one_time, self._states, features, 0, seen)

    def at_new_level(self, features: Features, rng: np.random.Generator) -> Array:
        level = one_level(self.block)
        z = rng.standard_normal((len(self.draws), level.copies, level.width))
        assert isinstance(level, MarkovBlock)
        block, seed = level.at_one_time, int(rng.integers(2**62))
        states = self._states_of(block, level.root(self.values).times(z), [seed])
        return self._values(block, states, features, seed, False)

    def variance(self, rows: Rows) -> Array:
        block = one_level(self.block.at_one_time)
        features = self.fitted.design.features(rows, block.keys)
        variance = prior_variance(block, features, len(rows), self.values)
        if (opened := open_kernels(block)) and (far := beyond_data(block, features)).any():
            variance[far] = prior_variance(block, features, len(rows), self.values, opened)[far]
        return variance

    def columns(self, rows: Rows) -> sparse.csc_array:
        """Its posterior draws stand for a basis over all times."""
        count, at = self.fitted.posterior.count, self.fitted.design.blocks.index(self.block)
        draws = np.unique(np.arange(_SPANNING_DRAWS) * count // _SPANNING_DRAWS)
        some = MarkovPart(self.fitted, at, self.block.term_names, draws, None)
        return sparse.csc_array(leading(some.at(rows)))
