"""A collapsed Gibbs scan over the multipliers of single coefficients.

Given its weight, a multiplier can hardly move, so a plain Gibbs step takes long to pass between a
coefficient near zero and one near its data. The scan takes each coefficient in turn:

1. Its weight is integrated out of the quadratic likelihood, given the other weights.
2. Its multiplier is chosen among the present one and a few proposals, by their importance weights.
3. The weight keeps its standardised place in its new conditional normal law.

Each step reads only the steps before it, so the scan is the fixed point of taking all steps at
once, which a few products with a triangular matrix reach. It runs backwards as often as forwards,
which makes it reversible, and one Metropolis test then corrects for what the quadratic misses.

A scan can also carry a proposal for the horseshoe's global scale, which the multipliers would
otherwise tie down. Each coefficient passes to the new scale as its turn comes, with its weight
integrated out and its candidates summed over, as in annealed importance sampling (Neal 2001).
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, where_chosen
from gpformula.design import VARIANCE_FLOOR
from gpformula.design.priors.mixtures import ScaleMixture
from gpformula.gaussian.conditional import Parts
from gpformula.kernels import Values
from gpformula.samplers.proposal import Proposal
from gpformula.samplers.target.target import Given, Target

# Proposals for each multiplier. Half are from its prior. The rest are logistic in the log, with
# this scale, about a variance of so many squared standard errors.
_PROPOSALS, _SPREAD, _SQUARED_ERRORS = 6, 1.5, 8.0
# The length of the ramp of `_candidates`, in the log of a variance, from one squared error up.
_RAMP = 3.0
# Steps in the log of all weights' scale to a sweep, and their sd.
_STRETCHES, _STRETCH = 2, 0.35
# Coefficients to a run, whose steps are found together and meet one Metropolis test.
_RUN = 128
_ABOVE = np.triu(np.ones((_RUN, _RUN)), 1)
# In standard errors: the steps have reached their fixed point once they change by less than this.
_SETTLED = 1e-5
# The share of sweeps with a plain scan, beside those that carry proposals and may be rejected.
_PLAIN_SHARE = 0.25


class ScaleMove(NamedTuple):
    """Independent proposals for the scales of these names. Their acceptance is added to `rates`."""

    names: frozenset[str]
    proposal: Proposal
    tries: int
    rates: list[float]


class _Candidates(NamedTuple):
    """Candidates × chains × coefficients, the present one first.

    `scores` and `variances` have a further first axis, for before and after any move of the scales.
    A log importance weight is `scores + variances * slope² / 2`, with the slope at a weight of 0.
    """

    multipliers: Array
    scores: Array
    variances: Array
    #: Adding these makes the largest log weight a draw by the weights.
    gumbels: Array


def _candidates(
    mixture: ScaleMixture,
    ends: Sequence[Values],
    prior: Array,
    curvature: Array,
    rng: np.random.Generator,
) -> _Candidates:
    """`ends` are the values before and after; `prior` has the variances that the mixture scales.

    As the scales move, a small multiplier stays as it is, and a large one keeps its variance, with
    a ramp between the two. Candidates are drawn as they stand halfway through that move.
    """
    values, shape = ends[0], (_PROPOSALS, *curvature.shape)
    units = np.log([mixture.unit(each) for each in ends])
    centre = np.log(_SQUARED_ERRORS / ((curvature + 1e-12) * prior)) - units.mean(axis=0)
    shifts = (units.mean(axis=0) - units).reshape(len(ends), 1, -1, 1)
    length, foot = _RAMP + np.abs(shifts[0]), centre - np.log(_SQUARED_ERRORS)
    now, from_prior = np.log(values[mixture.name]), rng.random(shape) < 0.5
    halfway = np.empty((_PROPOSALS + 1, *shape[1:]))
    halfway[0] = now - shifts[0] * np.clip((now - foot) / (length + shifts[0]), 0, 1)
    halfway[1:] = np.log(mixture.draw(values, rng, shape))
    np.copyto(halfway[1:], centre + _SPREAD * _logistic(rng, shape), where=~from_prior)
    tail = np.exp(-np.abs(halfway - centre) / _SPREAD)
    in_prior = np.exp(mixture.log_density(values, halfway))
    logs, proposed = halfway[None], in_prior + tail / (_SPREAD * (1 + tail) ** 2)
    if len(ends) > 1:
        ramp = np.clip((halfway - foot) / length, 0, 1)
        logs, stretch = halfway + shifts * ramp, 1 + shifts / length * ((ramp > 0) & (ramp < 1))
        in_prior = np.exp(mixture.log_density(values, logs)) * stretch
    multipliers = np.exp(logs)
    variances = prior * np.array(list(map(mixture.factors, ends, multipliers)))
    widening = 1 + curvature * variances
    scores = np.fmax(np.log(in_prior / (proposed * np.sqrt(widening))), -np.inf)
    gumbels = -np.log(rng.standard_exponential(halfway.shape))
    return _Candidates(multipliers[-1], scores, variances / widening + VARIANCE_FLOOR, gumbels)


def _logistic(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Several times faster than the generator's own."""
    return np.log(1 / rng.random(shape) - 1)


def _times(rows: Array, matrices: Array) -> Array:
    return rows @ matrices if matrices.ndim == 2 else (rows[:, None] @ matrices)[:, 0]


def _steps(
    offered: _Candidates, weights: Array, slope: Array, earlier: Array, precision: Array
) -> tuple[Array, Array, Array]:
    """The new multipliers, the weights' steps, and the log ratio of the sums of importance weights.

    A step lowers the later slopes through `earlier`.
    """
    steps, old, variances = np.zeros(weights.shape), offered.variances[0, 0], offered.variances[-1]
    scores, halves = offered.scores[-1] + offered.gumbels, variances / 2
    places, now = np.arange(weights.size).reshape(weights.shape), slope
    tolerance = _SETTLED**2 * variances.max(axis=0)
    for _ in range(weights.shape[1] + 1):
        chosen = (scores + halves * (now * now)).argmax(axis=0) * weights.size + places
        new = variances.take(chosen)
        found = new * now + np.sqrt(new / old) * (weights - old * now) - weights
        change, steps = found - steps, found
        if not (change * change > tolerance).any():
            break
        now = slope - precision * _times(steps, earlier)
    gain = np.zeros(len(weights))
    if len(offered.scores) > 1:
        logs = offered.scores + offered.variances * (now * now / 2)
        before, after = np.exp(logs - logs.max(axis=(0, 1))).sum(axis=1)
        gain = np.log(after / before).sum(axis=1)
    return offered.multipliers.take(chosen), steps, gain


class Scan:
    """`point` and `z` are where the chains stand. Local weights follow the global ones."""

    def __init__(
        self, target: Target, given: Given, point: Array, whitened: Array, rng: np.random.Generator
    ) -> None:
        self._target, self._given, self._rng, self.point = target, given, rng, point
        conditional, self._whitened = given.conditional, whitened[:, target.layout.global_width :]
        self.z = conditional.standardised(whitened)
        # Less their prior mean, and with the target's -1.
        self._weights = Parts(
            conditional.global_.weights(self.z.global_), conditional.local.weights(self.z.local)
        )

    @cached_property
    def _here(self) -> Array:
        return self._remainder(self._weights)

    def _remainder(self, weights: Parts) -> Array:
        if (remainder := self._target.remainder) is None:
            return np.zeros(len(self.point))
        return remainder(self._given.conditional.uncentred(*weights), self._given.quadratic, False)[
            0
        ]

    def _own(self, at: int, parts: Parts) -> Array:
        """A view of this block's columns."""
        layout = self._target.layout
        if at in layout.local:
            return parts.local[:, 0, layout.local_columns[layout.local.index(at)]]
        return parts.global_[:, layout.global_spans[layout.global_.index(at)].columns]

    def _quadratic(self, at: int) -> tuple[Array, Array, Array]:
        """The block's curvature, as a factor for each chain and a matrix; and its slope."""
        layout, (global_, local) = self._target.layout, self._weights
        if at in layout.local:
            precision, subtracted, _ = self._given.quadratic
            others = subtracted.copy()
            others[:, : layout.global_width] += global_[:, :-1]
            gram, slope = self._target.solver.local_quadratic(at, others, local)
            return precision[:, None], gram, precision[:, None] * slope
        own, sums = (
            layout.global_spans[layout.global_.index(at)].columns,
            self._given.conditional.local.sums,
        )
        return np.ones((len(global_), 1)), sums[:, own, own], -_times(global_, sums[:, :, own])

    def _test(self, at: int, point: Array, steps: Array, log_ratio: Array) -> Array:
        """Whether each chain has taken this point and these steps of the block's weights."""
        moved, local = Parts(*map(np.copy, self._weights)), self._given.conditional.local
        self._own(at, moved)[...] += steps
        if at not in self._target.layout.local:
            followers = local.weights(local.standardised(moved.global_, self._whitened))
            moved = Parts(moved.global_, followers)
        there = self._remainder(moved)
        accepted = log_ratio + there - self._here > -self._rng.standard_exponential(len(point))
        accepted &= np.isfinite(point.sum(axis=1) + steps.sum(axis=1))
        new, old = (point, there, *moved), (self.point, self._here, *self._weights)
        self.point, self._here, *weights = map(where_chosen, [accepted] * 4, new, old)
        self._weights = Parts(*weights)
        return accepted

    def _prior_ratio(self, names: Collection[str], point: Array) -> Array:
        space = self._target.design.space
        ends = np.array([self.point, point])[..., space.coordinates(names)]
        return np.asarray(np.diff(space.only(names).evaluate(ends)[1], axis=0)[0])

    def _scan(self, mixture: ScaleMixture, at: int, sds: Array, move: ScaleMove | None) -> None:
        """With a `move` all its runs meet one test, and otherwise each meets its own."""
        design, rng, point = self._target.design, self._rng, self.point.copy()
        space, positions = design.space, design.mixed[mixture][1][:, 0]
        ends, log_ratio = [space.values(point)], np.zeros(len(point))
        if move:
            scales = space.coordinates(move.names)
            point[:, scales] = move.proposal.draw(rng, len(point))
            here, there = (move.proposal.log_density(x[:, scales]) for x in (self.point, point))
            log_ratio = self._prior_ratio(move.names, point) + here - there
            ends.append(space.values(point))
        precision, gram, slope = self._quadratic(at)
        curvature = precision * gram.diagonal(0, -2, -1)[..., positions]
        offered = _candidates(mixture, ends, sds[positions] ** 2, curvature, rng)
        logs, width = point[:, space.spans[mixture.name]], mixture.width(ends[0])
        forwards, steps = rng.random() < 0.5, np.zeros(slope.shape)
        for start in range(0, len(positions), _RUN)[:: 1 if forwards else -1]:
            some = positions[run := slice(start, start + _RUN)]
            own = slice(some[0], some[-1] + 1) if some[-1] - some[0] < len(some) else some
            weights, rows = self._own(at, self._weights)[:, own], gram[..., own, :]
            earlier, old = (
                rows[..., own] * _ABOVE[: weights.shape[1], : weights.shape[1]],
                logs.copy(),
            )
            new, steps[:, own], gain = _steps(
                _Candidates(*(each[..., run] for each in offered)),
                weights,
                slope[:, own] + curvature[:, run] * weights,
                earlier if forwards else earlier.mT,
                precision,
            )
            logs[:, run], taken, log_ratio = np.log(new) / width, steps[:, own], log_ratio + gain
            if not move:
                shifts = mixture.shifts(width * old, width * logs)
                for name, shift in shifts.items():
                    point[:, space.position[name]] += shift
                ratio = self._prior_ratio(shifts, point) if shifts else log_ratio
                taken = np.where(self._test(at, point.copy(), steps, ratio)[:, None], taken, 0)
                point[...], steps = self.point, np.zeros(slope.shape)
            slope = slope - precision * _times(taken, rows)
        if move:
            move.rates.append(self._test(at, point, steps, log_ratio).mean())

    def _stretch(self, mixture: ScaleMixture, at: int) -> None:
        """A step of a random walk in the common scale of the weights and their prior.

        Where classes are nearly separated, the posterior is far longer that way than its quadratic.
        """
        design, point = self._target.design, self.point.copy()
        space, step = design.space, self._rng.normal(0, _STRETCH, len(point))
        for name in mixture.powers.keys() & space.position.keys():
            point[:, space.position[name]] += mixture.powers[name] * step
        old, new = (
            design.blocks[at].root(space.values(np.array([self.point, point]))).array[:, :, 0]
        )
        steps = self._own(at, self._weights) * (new / old - 1)
        precision, gram, slope = self._quadratic(at)
        gain = np.vecdot(steps, slope - precision * _times(steps, gram) / 2)
        self._test(at, point, steps, gain + self._prior_ratio(mixture.scales, point))

    def run(self, moves: Sequence[ScaleMove]) -> None:
        """Global blocks come first, since their scans integrate out the local ones as they were."""
        design, layout, local = (
            self._target.design,
            self._target.layout,
            self._given.conditional.local,
        )
        for at, block, _ in sorted(design.placed, key=lambda each: each.at in layout.local):
            if not block.mixed or (sds := block.fixed_sds) is None:
                continue
            for mixture in block.mixed:
                own = [m for m in moves if m.names <= {*mixture.scanned} for _ in range(m.tries)]
                if not own or self._rng.random() < _PLAIN_SHARE:
                    self._scan(mixture, at, sds, None)
                for move in own:
                    self._scan(mixture, at, sds, move)
                for _ in range(_STRETCHES if mixture.powers and not self._target.exact else 0):
                    self._stretch(mixture, at)
            if at not in layout.local:
                self.z = Parts(
                    self.z.global_, local.standardised(self._weights.global_, self._whitened)
                )
            root = design.blocks[at].root(design.space.values(self.point))
            self._own(at, self.z)[...] = self._own(at, self._weights) / root.array[:, 0]
