"""The target of one run, as draws improve its surrogate and its quadratic."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.compression.restoring import restored
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.expansion.observations import Working
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.surrogates.base import MOST_ERROR, Surrogate, error, first_that_holds
from gpformula.gaussian.surrogates.emulator import Emulator
from gpformula.gaussian.surrogates.narrowing import Narrowed
from gpformula.pilot.pilot import Pilot
from gpformula.progress import say
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.settings import Settings
from gpformula.samplers.target.interpolated import interpolated
from gpformula.samplers.target.proportional import remainder_of
from gpformula.samplers.target.quadratic import FamilyAdjustment, averaged
from gpformula.samplers.target.target import Target, evaluation_seconds

# Where an evaluation takes more nominal seconds than this, blocks are narrowed before any draw.
_COSTLY_SECONDS = 5e-4
# The draws over which the likelihood's expansion is averaged: fewer, if they would hold more than
# so many numbers.
_AVERAGED_DRAWS, _FEWEST_AVERAGED, _MOST_AVERAGED_ENTRIES = 48, 8, 5_000_000

# The choice of a sampler needs a pilot's first surrogate, and so does each sampler after it.
_FIRST: WeakKeyDictionary[Pilot, tuple[Surrogate, tuple[str, ...]]] = WeakKeyDictionary()


def _unnarrowed(pilot: Pilot) -> Narrowed:
    return Narrowed(pilot.marginal, pilot.marginal, pilot.training, pilot.working, pilot.modes)


def first_surrogate(pilot: Pilot, settings: Settings) -> tuple[Surrogate, tuple[str, ...]]:
    """From the pilot alone; and a note if emulation had to be given up."""
    if pilot not in _FIRST:
        found: Surrogate | None = _unnarrowed(pilot)
        if emulator := Emulator.of(pilot.marginal, pilot.modes, settings.workers):
            found = first_that_holds(emulator, None, settings.workers, np.random.default_rng(0))
        elif (
            pilot.design.space.dimension
            and evaluation_seconds(pilot.marginal.solver) > _COSTLY_SECONDS
        ):
            found = next(_unnarrowed(pilot).refinements(None))[0]
        note = "No emulator of the field was accurate enough, so each factorisation was computed."
        _FIRST[pilot] = (
            (found, ()) if found else (_unnarrowed(pilot), (say(note, settings.progress),))
        )
    return _FIRST[pilot]


class LearnedTarget:
    """`target` is the present one."""

    def __init__(self, pilot: Pilot, settings: Settings, rng: np.random.Generator) -> None:
        self._pilot, self._settings, self._rng = pilot, settings, rng
        self.surrogate, self._notes = first_surrogate(pilot, settings)
        self._build(pilot.working, None, pilot.modes[0])

    def _build(self, working: Working | None, eta: Array | None, centre: Mode) -> None:
        marginal = self.surrogate.marginal
        self._plain = Target(marginal.solver)
        if working is not None:
            rowwise = Rowwise(marginal.design, self._pilot.training.observations)
            eta = rowwise.eta(marginal.conditional(self._pilot.values).mean) if eta is None else eta
            adjustment = FamilyAdjustment(
                marginal.design, rowwise.observations, working, eta, centre
            )
            self._plain = Target(
                rowwise.solver(adjustment.working), remainder_of(rowwise, adjustment)
            )
        self.target = interpolated(self._plain, centre, self._settings.workers, self._rng)

    def _around(self, points: Array) -> Mode:
        """No narrower than half the pilot's mode, since a few draws may have hardly moved."""
        gaps = points - points.mean(axis=0)
        covariance = 0.75 * gaps.T @ gaps / len(gaps) + 0.25 * self._pilot.modes[0].covariance
        return Mode(points.mean(axis=0), 0.0, covariance)

    def recentre(self, points: Array) -> None:
        self.target = interpolated(
            self._plain, self._around(points), self._settings.workers, self._rng
        )

    def refit(self, points: Array, weights: Parts, failed: bool = False) -> None:
        """To these draws of the present target. The surrogate is made finer if it has `failed`."""
        working, eta = None, None
        if remainder := self.target.remainder:
            most = max(_MOST_AVERAGED_ENTRIES // remainder.rowwise.count, _FEWEST_AVERAGED)
            some = np.linspace(0, len(points) - 1, min(len(points), _AVERAGED_DRAWS, most)).astype(
                int
            )
            drawn = remainder.rowwise.predictors(Parts(*(each[some] for each in weights)))
            working, eta = averaged(remainder.rowwise, points[some], drawn), drawn.mean(axis=1)
        if points.size and (start := self.surrogate.to_refine(failed)):
            found = first_that_holds(start, points, self._settings.workers, self._rng)
            self.surrogate = found or _unnarrowed(self._pilot)
        self._build(working, eta, self._around(points))

    def posterior(self, method: str, points: Array, weights: Parts) -> Posterior:
        """These draws on the design's own weights, with what is known of the surrogate's error."""
        target, settings, notes = self.target, self._settings, self._notes
        problems: tuple[str, ...] = ()
        values, joined = target.design.space.values(points), target.layout.join(*weights)
        joined = restored(target.design, values, joined, self._rng, settings.workers)
        strategy = ("collapsed" if target.exact else "transport") + target.layout.description
        posterior = Posterior(values, joined, settings, method, strategy)
        off = error(self.surrogate, points, settings.workers, self._rng)
        if what := self.surrogate.description:
            posterior = replace(posterior, strategy=f"{strategy}, with the field emulated")
            notes += (
                f"{what}, so the draws are not exact: their log density is off by about {off:.2g}.",
            )
        if off > MOST_ERROR:
            problems = (
                f"The draws are of an approximation whose log density is off by {off:.2g}; it "
                f'should be below {MOST_ERROR}. Use method="nuts".',
            )
        return replace(posterior, notes=notes, problems=problems)
