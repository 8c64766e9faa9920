"""The state-space form: a basis in space, whose weights follow a Markov process in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gpformula.arrays import Array, distinct_rows
from gpformula.banded import solve_band
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.roots import VARIANCE_FLOOR, ImplicitRoot
from gpformula.kernels import Features, StanExpression, Values, row_product
from gpformula.kernels.base import fragment
from gpformula.kernels.markov import JITTER, Markov, dynamics, transitions
from gpformula.linalg import cholesky, inverse_lower


class Innovations:
    """The states of one function at all times: `whitening` @ (state - `multiplier` @ the one
    before) is standard normal. Arrays of states are (..., times × order, functions).
    """

    def __init__(self, time: Markov, rate: float) -> None:
        self.order, self.steps = time.order, np.diff(time.times, prepend=-np.inf) * rate
        self.multiplier, covariance = transitions(time.order, self.steps)
        self.multiplier[0] = 0
        self.whitening = (
            covariance**-0.5 if time.order == 1 else inverse_lower(cholesky(covariance))
        )
        self._earlier = -self.whitening[1:] @ self.multiplier[1:]

    @property
    def log_det(self) -> float:
        """Of the precision."""
        return 2 * float(np.log(self.whitening.diagonal(0, 1, 2)).sum())

    def _band(self, diagonal: Array, below: Array) -> Array:
        """Times × order × 2 order: the lower band of a matrix with these blocks."""
        order = self.order
        columns = np.zeros((len(diagonal), order, 3 * order))
        columns[..., :order], columns[:-1, :, order : 2 * order] = diagonal.mT, below.mT
        return np.stack([columns[:, k, k : k + 2 * order] for k in range(order)], axis=1)

    def precision(self) -> Array:
        """Its band."""
        diagonal = self.whitening.mT @ self.whitening
        diagonal[:-1] += self._earlier.mT @ self._earlier
        return self._band(diagonal, self.whitening[1:].mT @ self._earlier)

    @cached_property
    def _whitening_band(self) -> Array:
        return self._band(self.whitening, self._earlier).reshape(-1, 2 * self.order)

    def states(self, innovations: Array, transposed: bool = False) -> Array:
        """The inverse of `of`, or the transpose of that."""
        return solve_band(self._whitening_band, innovations.mT, transposed).mT

    def of(self, states: Array) -> Array:
        runs = states.reshape(*states.shape[:-2], -1, self.order, states.shape[-1])
        white = self.whitening @ runs
        white[..., 1:, :, :] += self._earlier @ runs[..., :-1, :, :]
        return np.asarray(white.reshape(states.shape))

    def slope(self, within: Array, across: Array) -> float:
        """Of some functions' expected log density, in the log rate.

        Both are times × order × order × functions: `within` has each state's second moments, and
        `across` those with the state before.
        """
        functions, within, across = within.shape[-1], within.sum(axis=-1), across.sum(axis=-1)
        drift, _, shares = dynamics(self.order)
        forward, white = self.multiplier[1:], self.whitening[1:]
        with_earlier = across - forward @ within[:-1]
        squares = within[1:] - forward @ across.mT - with_earlier @ forward.mT
        excess = white @ squares @ white.mT - functions * np.eye(self.order)
        # The noise enters the last derivative, with the intensity that keeps the state stationary.
        intensity, entering = -2 * (drift @ shares.sum(axis=0))[-1, -1], white @ forward[..., -1:]
        slopes = intensity / 2 * (entering.mT @ excess @ entering)[:, 0, 0]
        slopes += ((white @ with_earlier) * (white @ drift @ forward)).sum(axis=(1, 2))
        return float(slopes @ self.steps[1:])


@dataclass(frozen=True, eq=False)
class MarkovRoot(ImplicitRoot):
    """`array` has the functions' sds and then the rate along `time`: (..., 1, width + 1).

    A gradient is held likewise, each entry in the log of its square.
    """

    time: Markov

    def like(self, array: Array) -> Self:
        return type(self)(array, self.time)

    @property
    def sds(self) -> Array:
        return self.array[..., :-1]

    @property
    def innovations(self) -> Innovations:
        return Innovations(self.time, self.array[0, -1])

    @property
    def variance(self) -> Array:
        of_state = dynamics(self.time.order).stationary.diagonal()
        return np.tile(of_state, len(self.time.times))[:, None] * self.sds**2

    def times(self, z: Array) -> Array:
        if self.array.ndim > 2:
            return np.array([self.like(a).times(x) for a, x in zip(self.array, z, strict=True)])
        return self.sds * self.innovations.states(z)

    def solve(self, weights: Array) -> Array:
        return self.innovations.of(weights / self.sds)

    def diagonal(self, entries: Array) -> Array:  # type: ignore[override]
        return entries[..., :-1]

    def chain(self, gradient: Array, others: Array) -> Array:  # type: ignore[override]
        return 2 * (gradient * np.log(others / self.array)).sum(axis=(-2, -1))


@dataclass(frozen=True)
class MarkovBlock(KernelBlock):
    """One of its `inner` kernels is `Markov`. It has a copy of the basis for each time and each
    part of the state, the value first. The other kernels' inputs take so many distinct `places`.
    """

    places: int = 1

    linked = True

    @cached_property
    def time(self) -> Markov:
        return next(kernel for kernel in self.inner if isinstance(kernel, Markov))

    @cached_property
    def at_one_time(self) -> KernelBlock:
        others = tuple(kernel for kernel in self.inner if kernel is not self.time)
        return KernelBlock(self.name, self.predictor, self.amplitude, others)

    @property
    def copies(self) -> int:
        return len(self.time.times) * self.time.order

    def copy_of(self, features: Features) -> Array:
        """For training rows, that of the values at their time."""
        return self.time.order * self.time.nearest(features[self.time.key])

    def basis(self, features: Features) -> Array:
        chosen = self.copy_of(features)[:, None] == np.arange(self.copies)
        return row_product([chosen, self.inner_basis(features)])

    def root(self, values: Values) -> MarkovRoot:
        return self.cut_root(values, 1.0)

    def cut_root(self, values: Values, kept: Array | float) -> MarkovRoot:
        sds = np.sqrt(self.variance(values) * kept + VARIANCE_FLOOR)
        rate = self.time.rate(values)[..., None, None]
        return MarkovRoot(np.concatenate([sds, rate], axis=-1), self.time)

    def stan(self, tag: str) -> StanExpression:
        each = super().stan(tag)
        sizes: dict[str, Array | float] = {f"C_{tag}": self.copies, f"K_{tag}": self.width}
        return StanExpression(f"to_vector(rep_matrix({each.text}, C_{tag}))", (), sizes).using(each)

    def stan_linked(self, tag: str, weights: str) -> StanExpression:
        time, moves = self.time, dynamics(self.time.order)
        data: dict[str, Array | float] = {
            f"gaps_{tag}": np.diff(time.times) * time.rate({time.lscale: np.ones(())}),
            f"powers_{tag}": np.hstack(list(moves.powers)),
            f"stationary_{tag}": moves.stationary,
        }
        process = f"gaps_{tag} / {time.lscale}, powers_{tag}, stationary_{tag}, {JITTER}"
        text = f"to_vector(markov_states(to_matrix({weights}, K_{tag}, C_{tag}), {process}))"
        return StanExpression(text, (fragment("markov"),), data)

    def stan_term(self, tag: str, weights: str, features: Features, unit: float) -> StanExpression:
        copy = self.copy_of(features)
        cell, first = distinct_rows((features[key] for key in self.keys), len(copy))
        order = np.argsort(copy[first], kind="stable")
        cells = {key: features[key][first[order]] for key in self.keys}
        data: dict[str, Array | float] = {
            f"basis_{tag}": unit * self.inner_basis(cells),
            f"ends_{tag}": np.bincount(copy[first] + 1, minlength=self.copies + 1).cumsum(),
            f"cell_{tag}": np.argsort(order)[cell] + 1,
        }
        states = f"to_matrix({weights}, K_{tag}, C_{tag})"
        text = f"by_level(basis_{tag}, {states}, ends_{tag})[cell_{tag}]"
        return StanExpression(text, (fragment("by_level"),), data)
