"""The alternating sampler: its warm-up, its run, and what it tries if that fails its checks."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpformula.arrays import Array
from gpformula.design import cost
from gpformula.errors import SamplingError
from gpformula.pilot.pilot import Pilot
from gpformula.pilot.starts import dispersed_starts
from gpformula.progress import progress_bar
from gpformula.samplers.alternating import adaptation
from gpformula.samplers.alternating.chains import Chains, Trace
from gpformula.samplers.alternating.groups import choose_groups
from gpformula.samplers.alternating.mixtures import following, with_free_levels
from gpformula.samplers.base import Attempt, Remedy
from gpformula.samplers.diagnostics.checks import shortfall
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.settings import Settings
from gpformula.samplers.target.learning import LearnedTarget, first_surrogate
from gpformula.samplers.target.target import evaluation_seconds

NAME = "alternating"

# Warm-up has this many draws of all chains together, but at least so many of each. Its second and
# third stages have these shares of it. A first stage shorter than the last number teaches nothing.
_WARMUP_DRAWS, _LEAST_WARMUP, _LATER_STAGES, _SHORTEST_USEFUL = 800, 100, (0.3, 0.5), 6
# The rounds before warm-up in which chains find a shrinkage prior's scales, and the sweeps of each.
_SETTLING_ROUNDS, _SETTLING_SWEEPS = 7, 6
# A run that is shorter than this is spread over as many sweeps, up to so many to a draw: its
# diagnostics ask as much of it as of a long one.
_LEAST_SWEEPS, _MOST_SPREAD = 800, 4
# The first run is just long enough to pass more often than not. If it falls short by less than this
# factor, it goes on for as long again.
_NEARLY_ENOUGH = 2.0
# Otherwise it is repeated this often at most, each time with at most so many times the sweeps.
_MOST_REPEATS, _MOST_GROWTH = 2, 4.0


class Run:
    def __init__(self, pilot: Pilot, settings: Settings, rng: np.random.Generator) -> None:
        self._pilot, self._settings, self._repeats = pilot, settings, 0
        self.learned = LearnedTarget(pilot, settings, rng)
        self.tuning = adaptation.learn_moves(self.learned.target, pilot.modes)
        starts = dispersed_starts(pilot, settings.chains, rng)
        starts[1::2] = with_free_levels(pilot.design, starts[1::2])
        self.chains = Chains(starts, rng, settings.workers)
        usual = max(_WARMUP_DRAWS // settings.chains, _LEAST_WARMUP)
        self.warmup = usual if settings.warmup is None else settings.warmup
        self.thin = int(np.clip(_LEAST_SWEEPS // settings.draws, 1, _MOST_SPREAD))

    def _run(self, draws: int, thin: int = 1, counted: bool = True) -> Trace:
        return self.chains.run(self.learned.target, self.tuning, draws, thin, counted=counted)

    def _learn(self, draws: Array | None, wary: bool = False) -> None:
        moves = adaptation.learn_moves(self.learned.target, self._pilot.modes, draws)
        self.tuning = adaptation.planned(self.chains, self.learned.target, moves, wary)

    def _freeze(self, draws: Array, last: Trace) -> None:
        draws = np.concatenate([draws, last.pooled()[0]])
        before, self.tuning = (
            self.tuning,
            adaptation.frozen(self.tuning, self._pilot.modes, draws, last.rates),
        )
        if self.tuning.joint <= before.joint:
            scalars = last.points[..., : len(self._pilot.design.space.free)]
            self.thin = max(self.thin, adaptation.sweeps_per_draw(scalars))

    def _settle(self) -> None:
        """The pilot took a shrinkage prior for a ridge, so its modes must follow the chains."""
        for _ in range(_SETTLING_ROUNDS):
            self.tuning = replace(self.tuning, walks=1.0)
            trace = self._run(_SETTLING_SWEEPS, counted=False)
            modes = following(self._pilot.design, self._pilot.modes, trace.points)
            self._pilot = replace(self._pilot, modes=modes)
            if not self.learned.target.exact:
                self.learned.refit(*trace.pooled(_SETTLING_SWEEPS // 2))
            self._learn(None)

    def warm_up(self) -> None:
        """The first stage finds the posterior, and the others improve the proposals."""
        second, third = (int(share * self.warmup) for share in _LATER_STAGES)
        first = self.warmup - second - third
        if self.warmup:
            self._learn(None)
            if self._pilot.design.space.modeless.any():
                self._settle()
        if first < _SHORTEST_USEFUL:
            self._run(self.warmup)
            return
        # The first sweeps still show where the chains started.
        draws, weights = self._run(first).pooled(first // 5)
        self.learned.refit(draws, weights)
        self.chains.fork(self.learned.target, self._settings.draws * self.thin)
        self._learn(draws)
        more = self._run(second).pooled()[0]
        self.learned.recentre(more)
        self._learn(draws := np.concatenate([draws, more]))
        trace = self._run(third)
        if adaptation.strayed(trace.rates):
            self.learned.refit(*trace.pooled())
            self._learn(draws := np.concatenate([draws, trace.pooled()[0]]))
            trace = self._run(third, counted=False)
        self._freeze(draws, trace)

    def _posterior(self, draws: int) -> tuple[Posterior, Trace]:
        target, tuning, chains = self.learned.target, self.tuning, self._settings.chains
        trace = self._run(draws, self.thin).joined(chains, draws)
        if not np.isfinite(trace.density).all():
            raise SamplingError(
                "A chain found no point with a finite density. Check that the priors are in the "
                "data's units, try the family's default link, or use method=\"nuts\"."
            )
        steps = 0 if target.exact or tuning.refresh else tuning.leapfrog
        # Under the names that NUTS's have. Those that do not apply are zero or NaN.
        stats = {
            "lp": trace.density + target.design.space.evaluate(trace.points)[1],
            "acceptance_rate": min(trace.rates.values(), default=1.0),
            "step_size": np.pi / 2 / steps if steps else np.nan,
            "tree_depth": 0,
            "n_steps": self.thin * steps,
            "diverging": False,
            "energy": np.nan,
        }
        whole = {name: np.full((chains, draws), x) for name, x in stats.items()}
        return replace(
            self.learned.posterior(NAME, *trace.pooled()), stats=whole, warmup=self.warmup
        ), trace

    def _seconds(self) -> float:
        """Of a whole run as it is now tuned."""
        target, tuning = self.learned.target, self.tuning
        evaluations = tuning.joint * tuning.parts or sum(
            move.tries if move.direct else 1 for move in tuning.moves
        )
        steps = 0 if target.exact or tuning.refresh else tuning.leapfrog + 1
        sweep = evaluations * target.seconds + steps * (cost.CALLS + target.layout.visit_seconds)
        return self._settings.total * self.thin * sweep

    def attempt(self) -> Attempt:
        return self._judged(*self._posterior(self._settings.draws), extended=False)

    def _judged(self, posterior: Posterior, trace: Trace, extended: bool) -> Attempt:
        wanted = shortfall(self._pilot.design, self._pilot.source, posterior)
        if posterior.problems:
            note = "A run went beyond its approximation, and was repeated with a finer one."
            return Attempt(
                posterior, Remedy(note, self._seconds(), partial(self._repeat, trace, 0))
            )
        if 1 < wanted < _NEARLY_ENOUGH and not extended:
            note = "A run narrowly failed its checks, and went on for as long again."
            return Attempt(
                posterior, Remedy(note, self._seconds(), partial(self._extend, posterior))
            )
        if wanted > 1 and self._repeats < _MOST_REPEATS:
            growth = min(wanted, _MOST_GROWTH)
            note = "A run mixed slowly, and was repeated with more steps to a draw."
            seconds = 2 * (1 if self.tuning.joint else growth) * self._seconds()
            return Attempt(posterior, Remedy(note, seconds, partial(self._repeat, trace, growth)))
        return Attempt(posterior)

    def _extend(self, first: Posterior) -> Attempt:
        """Every second draw of the two runs is kept."""
        settings, self.thin = self._settings, 2 * self.thin
        draws = settings.draws - settings.draws // 2
        with progress_bar(
            settings.chains * draws, "Sampling on", settings.progress
        ) as self.chains.advance:
            later, trace = self._posterior(draws)
        return self._judged(first.followed_by(later), trace, extended=True)

    def _repeat(self, trace: Trace, growth: float) -> Attempt:
        """With the last run as further warm-up; without `growth`, on a finer surrogate."""
        settings, (draws, weights), jointly = self._settings, trace.pooled(), self.tuning.joint
        self.warmup, self._repeats = self.warmup + settings.draws, self._repeats + bool(growth)
        with progress_bar(
            settings.total, "Sampling again", settings.progress
        ) as self.chains.advance:
            self.learned.refit(draws, weights, failed=not growth)
            self._learn(draws, wary=bool(self._repeats))
            if growth and not jointly:  # moving each group alone is itself a multiple of the work
                self.thin = round(self.thin * growth)
            self._freeze(draws, self._run(_LEAST_WARMUP, counted=False))
            return self.attempt()


class Alternating:
    name = NAME

    def seconds(self, pilot: Pilot, settings: Settings) -> float:
        solver = first_surrogate(pilot, settings)[0].marginal.solver
        groups = choose_groups(solver.layout, pilot.modes[:1], np.eye(pilot.design.space.dimension))
        whole = sum(group.coupled or not group.static for group in groups)
        return settings.total * (
            (1 + whole) / 2 * evaluation_seconds(solver) + cost.CALLS * len(groups)
        )

    def sample(
        self, pilot: Pilot, settings: Settings, rng: np.random.Generator, allowance: float
    ) -> Attempt:
        run = Run(pilot, settings, rng)
        total = settings.chains * (run.warmup + settings.draws)
        with progress_bar(total, "Sampling", settings.progress) as run.chains.advance:
            run.warm_up()
            return run.attempt()
