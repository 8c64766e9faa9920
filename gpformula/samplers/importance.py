"""`method="laplace"`: importance sampling from the curvature at the hyperparameters' modes.

1. Draw θ from a mixture of Student-t distributions at the modes, and standard normals e for each.
2. Weigh each by the target's density, true likelihood included, over the proposal's.
3. Refit the proposal and the target to a small first sample. Judge and resample a larger one.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gpformula.arrays import Array
from gpformula.errors import SamplingError
from gpformula.gaussian.conditional import Parts
from gpformula.pilot.pilot import Pilot
from gpformula.progress import progress_bar
from gpformula.samplers.base import Attempt, Remedy
from gpformula.samplers.diagnostics.psis import pareto_k_threshold, smooth
from gpformula.samplers.posterior import LEAST_IMPORTANCE_ESS, Importance
from gpformula.samplers.proposal import Proposal
from gpformula.samplers.settings import Settings
from gpformula.samplers.target.learning import LearnedTarget, first_surrogate
from gpformula.samplers.target.target import evaluation_seconds
from gpformula.threads import spread

NAME = "laplace"
# Values of the hyperparameters in the judged sample: as many as the nominal seconds allow, within
# these limits. They are powers of two, as Sobol points want. The first sample has a quarter.
_BUDGET_SECONDS, _LEAST_POINTS, _MOST_POINTS = 1.0, 512, 2048
# The entries of the arrays of one batch: enough to hide Python's calls, in a few megabytes.
_BATCH_ENTRIES = 500_000
# Weights are flattened until a refit has this many effective draws to each dimension.
_DRAWS_PER_DIMENSION = 10


class _Sample(NamedTuple):
    """`weights` are points × draws at each × their own shape."""

    points: Array
    weights: Parts
    log_ratios: Array

    def resampled(self, shares: Array, count: int, rng: np.random.Generator) -> tuple[Array, Parts]:
        """Systematically. A point that is taken again gives its next draw of the weights."""
        chosen = np.searchsorted(np.cumsum(shares)[:-1], (rng.random() + np.arange(count)) / count)
        draw = (np.arange(count) - np.searchsorted(chosen, chosen)) % self.weights.global_.shape[1]
        order = rng.permutation(count)
        return self.points[chosen[order]], Parts(
            *(x[chosen[order], draw[order]] for x in self.weights)
        )


def _points(seconds: float) -> int:
    return int(
        np.clip(2 ** np.round(np.log2(_BUDGET_SECONDS / seconds)), _LEAST_POINTS, _MOST_POINTS)
    )


class _Run:
    def __init__(self, pilot: Pilot, settings: Settings, rng: np.random.Generator) -> None:
        self._modes, self._settings, self._rng = pilot.jointly_curved().modes, settings, rng
        self._learned = LearnedTarget(pilot, settings, rng)
        self._proposal = Proposal.at(self._modes, softmax([mode.log_mass for mode in self._modes]))

    @np.errstate(all="ignore")
    def _weigh(self, each: int, job: tuple[Array, np.random.Generator]) -> tuple[Array, ...]:
        (points, rng), target = job, self._learned.target
        given = target.given(points)
        placed = [
            target.place(given, e)
            for e in rng.standard_normal((each, len(points), given.conditional.whitened_size))
        ]
        ratios = target.design.space.evaluate(points)[1] + given.evidence + placed[0].remainder
        return ratios, *(
            np.stack(x, axis=1) for x in zip(*(one.weights for one in placed), strict=True)
        )

    def sample(self, count: int, label: str, wanted: int = 0) -> _Sample:
        """Where the weights' conditional is exact, each point has spare draws towards `wanted`."""
        target, settings, found = self._learned.target, self._settings, []
        points = self._proposal.spread_out(self._rng, count)
        each = max(-(-2 * wanted // count) * target.exact, 1)
        batches = np.array_split(
            points, int(np.clip(count * target.solver.entries / _BATCH_ENTRIES, 2, count))
        )
        jobs = list(zip(batches, self._rng.spawn(len(batches)), strict=True))
        with progress_bar(count, label, settings.progress) as advance:
            for part in spread(
                partial(self._weigh, each), jobs, settings.workers, target.seconds * len(batches[0])
            ):
                found.append(part)
                if advance:
                    advance(len(part[0]))
        ratios, *weights = map(np.concatenate, zip(*found, strict=True))
        ratios -= self._proposal.log_density(points)
        if not np.isfinite(ratios).any():
            raise SamplingError('No point near the mode has a finite density. Use method="nuts".')
        return _Sample(points, Parts(*weights), np.where(np.isfinite(ratios), ratios, -np.inf))

    def refit(self, sample: _Sample, failed: bool = False) -> None:
        count, dimension = sample.points.shape
        enough = min(_DRAWS_PER_DIMENSION * (dimension + 1), count / 4)
        flattened = (softmax(sample.log_ratios * 0.7**power) for power in range(20))
        shares = next((x for x in flattened if 1 / (x @ x) > enough), softmax(sample.log_ratios))
        points, weights = sample.resampled(shares, int(2 / (shares @ shares)), self._rng)
        self._learned.refit(points, weights, failed)
        if dimension:
            self._proposal = Proposal.learned(self._modes, points)

    def attempt(self, last: _Sample, again: bool = False, failed: bool = False) -> Attempt:
        self.refit(last, failed)
        settings, count = self._settings, _points(self._learned.target.seconds)
        sample = self.sample(count, "Importance sampling", settings.total)
        log_shares, k = smooth(sample.log_ratios[None])
        shares = np.exp(log_shares[0]) * np.isfinite(sample.log_ratios)
        shares /= shares.sum()
        importance = Importance(
            float(k[0]),
            min(float(1 / (shares @ shares)), settings.total),
            count,
            pareto_k_threshold(count),
        )
        posterior = self._learned.posterior(
            NAME, *sample.resampled(shares, settings.total, self._rng)
        )
        posterior = replace(posterior, importance=importance)
        if (
            again
            or settings.total < LEAST_IMPORTANCE_ESS
            or (importance.ok and not posterior.problems)
        ):
            return Attempt(posterior)
        note = (
            "An importance sample failed its checks, and was repeated with a proposal fitted to it."
        )
        remedy = partial(self.attempt, sample, True, bool(posterior.problems))
        return Attempt(posterior, Remedy(note, count * self._learned.target.seconds, remedy))


class ImportanceSampling:
    name = NAME

    def seconds(self, pilot: Pilot, settings: Settings) -> float:
        each = evaluation_seconds(first_surrogate(pilot, settings)[0].marginal.solver)
        return 1.25 * _points(each) * each

    def sample(
        self, pilot: Pilot, settings: Settings, rng: np.random.Generator, allowance: float
    ) -> Attempt:
        run = _Run(pilot, settings, rng)
        count = _points(evaluation_seconds(first_surrogate(pilot, settings)[0].marginal.solver))
        return run.attempt(run.sample(count // 4, "Adapting"))
