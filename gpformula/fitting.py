"""The one driver of a fit: run, check, apply a remedy, and again, within one budget.

The remedies, in the order in which they are considered:

1. A larger basis, if the posterior has reached length-scales that an automatic one does not hold.
2. Finer nodes in time, if the posterior of a hazard changes too quickly for them.
3. The sampler's own: a finer surrogate, a longer run, or a more careful one.
4. The next sampler, under `method="auto"`.

Each is announced in the progress display and kept in the fit's notes. The best attempt is returned.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpformula.errors import SamplingError
from gpformula.pilot.collapse import refuse_heavy_weights
from gpformula.pilot.pilot import Pilot
from gpformula.progress import say
from gpformula.samplers.base import Attempt, Remedy, Sampler
from gpformula.samplers.choice import choose_samplers
from gpformula.samplers.diagnostics.checks import shortfall
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.settings import Settings
from gpformula.samplers.weight_draws import with_pinned
from gpformula.sizing.basis import Basis, BasisCheck, BasisShortfall, settle_basis
from gpformula.sizing.quadrature import TooCoarse, too_coarse

# All remedies together may take this many times the first run's nominal seconds, or so many in any
# case, and there are at most so many of them.
_BUDGET_FACTOR, _LEAST_BUDGET, _MOST_REMEDIES = 8.0, 40.0, 6
_MOST_ENLARGEMENTS = 2
_ENLARGED = (
    "The posterior reached length-scales that the first basis did not hold, so it was enlarged and "
    "the model refitted."
)
_REFINED = (
    "The hazard changed too quickly for its nodes in time, so it was refitted on twice as many."
)


class _Judged(NamedTuple):
    """`wanted` is how many times longer the run must be to pass its checks."""

    posterior: Posterior
    wanted: float
    shortfalls: list[BasisShortfall]
    coarse: TooCoarse | None


def _first_run_seconds(pilot: Pilot, settings: Settings) -> float:
    return choose_samplers(pilot, settings)[0].seconds(pilot, settings)


class _Driver:
    def __init__(self, basis: Basis, settings: Settings, own_design: bool = True) -> None:
        self._own_design = own_design
        self._asked, self._rng = settings, np.random.default_rng(settings.seed)
        self._seen: list[list[BasisShortfall]] = []
        self._budget = np.inf
        self._start_on(basis)

    def _start_on(self, basis: Basis) -> None:
        self._settings = self._asked.keeping(basis.pilot.marginal.layout.most_draws)
        # A run that keeps fewer draws takes about as many steps.
        self.basis, self._waiting = basis, choose_samplers(basis.pilot, self._asked)
        self.best: _Judged | None = None

    def _run(self, sampler: Sampler, allowance: float = np.inf) -> Attempt:
        self._waiting.remove(sampler)
        self._running = sampler.name
        return sampler.sample(self.basis.pilot, self._settings, self._rng, allowance)

    def _enlarge(self, larger: Basis) -> Attempt:
        self._start_on(larger)
        return self._run(self._waiting[0])

    def _judge(self, posterior: Posterior) -> _Judged:
        pilot, space = self.basis.pilot, self.basis.pilot.design.space
        with_pinned(pilot.design, posterior.values, posterior.weights)
        points = np.atleast_2d(space.point(posterior.values))
        refuse_heavy_weights(
            pilot.training, pilot.marginal, np.median(points, axis=0), pilot.working
        )
        wanted = shortfall(pilot.design, pilot.source, posterior)
        if coarse := too_coarse(pilot.design, pilot.source, posterior.values, posterior.weights):
            posterior = replace(posterior, problems=(*posterior.problems, coarse.problem))
        return _Judged(posterior, wanted, self.basis.shortfalls(points), coarse)

    def _refine(self, coarse: TooCoarse) -> Attempt:
        asked = replace(self.basis.asked, row_map=coarse.finer)
        return self._enlarge(settle_basis(asked, self.basis.pilot.source, lambda: None))

    def _remedies(self, last: _Judged | None, own: Remedy | None) -> Iterator[Remedy]:
        settings = self._settings
        if last and last.shortfalls and len(self._seen) < _MOST_ENLARGEMENTS:
            self._seen.append(last.shortfalls)
            larger = self.basis.enlarged([each for found in self._seen for each in found])
            if larger.pilot.design.sized_kernels != self.basis.pilot.design.sized_kernels:
                seconds = _first_run_seconds(larger.pilot, settings)
                yield Remedy(_ENLARGED, seconds, partial(self._enlarge, larger))
        if last and last.coarse and self._own_design:
            seconds = 2 * _first_run_seconds(self.basis.pilot, settings)
            yield Remedy(_REFINED, seconds, partial(self._refine, last.coarse))
        if own:
            yield own
        for sampler in self._waiting if last is None or last.wanted > 1 else ():
            note = (
                f'method="{self._running}" was tried first, for speed, and failed its checks; '
                f'method="{sampler.name}" followed.'
            )
            # With no draws at all, any price is worth paying.
            seconds = sampler.seconds(self.basis.pilot, settings) if self.best else 0.0
            yield Remedy(
                note, seconds, partial(self._run, sampler, self._budget if self.best else np.inf)
            )

    def drive(self) -> _Judged:
        first = self._waiting[0]
        self._budget = max(
            _BUDGET_FACTOR * first.seconds(self.basis.pilot, self._settings), _LEAST_BUDGET
        )
        apply, notes = partial(self._run, first), list[str]()
        last: _Judged | None
        while True:
            try:
                posterior, own = apply()
                last = self._judge(posterior)
            except SamplingError:
                if not (self._waiting or self.best):
                    raise
                last = own = None
            if last and not (self.best and self.best.wanted < last.wanted):
                self.best = last
            remedies = (
                self._remedies(last, own) if len(notes) < _MOST_REMEDIES or not self.best else ()
            )
            if not (remedy := next((x for x in remedies if x.seconds <= self._budget), None)):
                break
            notes.append(say(remedy.note, self._settings.progress))
            apply, self._budget = partial(remedy.apply), self._budget - remedy.seconds
        assert self.best is not None
        if self.best is not last:
            notes.append(
                say("That did no better, so the earlier draws were kept.", self._settings.progress)
            )
        if self._settings.draws < self._asked.draws:
            size, kept = self.basis.pilot.design.size, self._settings.total
            notes.append(
                f"Each draw has {size:,} weights, so {kept:,} draws were kept to save memory. Any "
                "draws= but the default is used as given."
            )
        return self.best._replace(posterior=self.best.posterior.after(tuple(dict.fromkeys(notes))))


def fit_basis(basis: Basis, settings: Settings) -> tuple[Basis, Posterior, tuple[BasisCheck, ...]]:
    """The final basis, the draws on it, and its checks."""
    driver = _Driver(basis, settings)
    best = driver.drive()
    return driver.basis, best.posterior, driver.basis.judged(best.shortfalls)


def draw_posterior(pilot: Pilot, settings: Settings) -> Posterior:
    """On the pilot's basis as it is."""
    return _Driver(Basis(pilot.design, pilot), settings, own_design=False).drive().posterior
