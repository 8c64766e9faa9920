"""The pilot: a quick, deterministic fit in NumPy at the hyperparameters' modes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Source
from gpformula.design import Design, KernelPosition
from gpformula.design.repeats import explain_repeats, heavy_weights
from gpformula.errors import DataError, NoiselessError
from gpformula.gaussian.expansion.newton import newton
from gpformula.gaussian.expansion.observations import Working
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.partial import Partial
from gpformula.gaussian.training import Training
from gpformula.pilot.collapse import refuse_collapse, refuse_heavy_weights
from gpformula.pilot.family_step import step_family
from gpformula.pilot.lscales import lscale_ends, search
from gpformula.pilot.modes import first_guess, maximise, plausible, with_curvature

# Rounds of expanding the likelihood, and the longest step that a family parameter always has.
_MOST_ROUNDS = 30
_LEAST_FAMILY_STEP = 0.6
# Further modes are sought only where an evaluation takes fewer nominal seconds than this.
_MOST_SEARCH_SECONDS = 0.04
# A mode with less than this share of the best one's mass is dropped.
_LEAST_MASS = 0.02
# Past this many hyperparameters, their joint curvature is computed only for a sampler that asks.
_MOST_CURVED_TOGETHER = 10
LEAST_NOISE = 1e-5
"""Below this share of the response's sd, sums of squares no longer resolve the residuals."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """`modes` are best first. `marginal` is on the design's compressed blocks.

    A likelihood that is not Gaussian is frozen as `working`.
    """

    training: Training
    design: Design
    marginal: Marginal
    modes: list[Mode]
    working: Working | None = None

    @property
    def source(self) -> Source:
        return self.training.source

    @property
    def values(self) -> dict[str, Array]:
        return self.design.space.values(self.modes[0].point)

    def jointly_curved(self) -> "Pilot":
        """With the curvature between terms too."""
        if len(self.design.space.free) <= _MOST_CURVED_TOGETHER:
            return self
        return replace(self, modes=[with_curvature(self.marginal, mode) for mode in self.modes])

    @cached_property
    def uncompressed(self) -> Marginal:
        """The same least-squares problem on the design's own weights, as Stan has them."""
        if self.marginal.design.blocks == self.design.blocks:
            return self.marginal
        return self.training.marginal(self.design, self.working)

    @cached_property
    def ends(self) -> dict[KernelPosition, list[Array]]:
        """Per kernel, points at the plausible ends of its length-scales, about every mode."""
        factors = {place: self.design.factor_at(place) for place in self.design.sized_kernels}
        return {
            place: [end for mode in self.modes for end in lscale_ends(self.marginal, mode, factor)]
            for place, factor in factors.items()
        }


def _find_modes(
    design: Design, marginal: Marginal, starts: list[Mode], explore: bool
) -> list[Mode]:
    modes = plausible([maximise(marginal, start) for start in starts])
    if explore and marginal.layout.seconds < _MOST_SEARCH_SECONDS:
        return search(design, marginal, modes)
    return modes


def _refuse_noiseless(design: Design, source: Source, mode: Mode) -> None:
    if design.noise and design.space.values(mode.point)[design.noise] < LEAST_NOISE:
        if repeats := explain_repeats(design, source) or heavy_weights(design, source.rows):
            raise DataError(repeats)
        least = 10 * LEAST_NOISE * design.space.by_name[design.noise].scale.unit
        error = NoiselessError(
            f"{design.outcome.text} has next to no noise: sigma is below {LEAST_NOISE:g} of its "
            "sd, which floating point cannot resolve. To interpolate such data, fix the noise: "
            f'priors={{"sigma": "constant({least:.1g})"}}.'
        )
        error.sigma = least
        raise error


def _gaussian_pilot(design: Design, training: Training, starts: list[Mode], explore: bool) -> Pilot:
    marginal = training.marginal(training.compressed(design), None)
    guess = first_guess(marginal)
    _refuse_noiseless(design, training.source, guess)
    usable = [start for start in starts if np.isfinite(marginal.densities(start.point[None])[0])]
    modes = _find_modes(design, marginal, usable or [guess], explore)
    _refuse_noiseless(design, training.source, modes[0])
    return Pilot(training, design, marginal, _with_mass(marginal, modes))


def _reranked(
    rowwise: Rowwise, marginal: Marginal, modes: list[Mode], weights: Array
) -> list[Mode]:
    """An expansion misjudges modes far from its own, so each is weighed by an expansion at it."""
    if len(modes) == 1:
        return modes
    heights = []
    for mode in modes:
        values, prior = rowwise.design.space.evaluate(mode.point)
        expanded = newton(rowwise, values, [weights, marginal.conditional(values).mean])
        error = rowwise.observations.log_likelihood(
            expanded.eta, values
        ) - expanded.working.log_likelihood(expanded.eta)
        heights.append(float(prior + error) + expanded.marginal.log_marginal(values)[0])
    level = modes[int(np.argmax(heights))].density - max(heights)
    return plausible([replace(m, density=h + level) for m, h in zip(modes, heights, strict=True)])


def _curved_by_term(marginal: Marginal, mode: Mode) -> Mode:
    """With each term's own curvature, as if the terms were independent."""
    design, values = marginal.design, marginal.design.space.values(mode.point)
    curved = Mode(mode.point, mode.density, np.diag(mode.covariance.diagonal()))
    for at, block in enumerate(design.blocks):
        if len(own := design.space.coordinates([*block.hyperparameters, design.noise or ""])):
            partial = Partial(marginal, at, values)
            found = with_curvature(partial.marginal, mode.part(partial.coordinates))
            curved = curved.with_part(own, found.part(np.searchsorted(partial.coordinates, own)))
    return replace(curved, density=mode.density)


def _with_mass(marginal: Marginal, modes: list[Mode]) -> list[Mode]:
    """With their curvature, and without those that hold a negligible share of the posterior."""
    many = len(marginal.design.space.free) > _MOST_CURVED_TOGETHER
    modes = [(_curved_by_term if many else with_curvature)(marginal, mode) for mode in modes]
    return [mode for mode in modes if mode.log_mass >= modes[0].log_mass + np.log(_LEAST_MASS)]


def _damped(rounds: list[tuple[Array, Array]], sd: Array) -> Array:
    """Where the last round ended; or, if it undid the one before, where the two cancel (Anderson).

    A round is where it started and where it ended.
    """
    if len(rounds) > 1:
        earlier, last = ((end - start) / sd for start, end in rounds[-2:])
        if earlier @ last < 0:
            share = last @ (last - earlier) / np.square(last - earlier).sum()
            return (1 - share) * rounds[-1][1] + share * rounds[-2][1]
    return rounds[-1][1]


def _iterated_pilot(
    design: Design, training: Training, earlier: Pilot | None, explore: bool
) -> Pilot:
    """Alternates between expanding the likelihood and fitting hyperparameters to the expansion."""
    rowwise, space = Rowwise(training.compressed(design), training.observations), design.space
    marginals = [Marginal(rowwise.solver(training.observations.flat()))]
    if earlier and earlier.working and earlier.training is training:
        marginals.append(Marginal(rowwise.solver(earlier.working)))
    mode, *others = earlier.modes if earlier else [first_guess(marginals[0])]
    conditionals = (marginal.log_marginal(space.values(mode.point))[1] for marginal in marginals)
    starts = [each.mean for each in conditionals if each] + [np.zeros(rowwise.design.size)]
    step, steady = np.zeros(space.dimension), True
    rounds: list[tuple[Array, Array]] = []
    for round_ in range(_MOST_ROUNDS):
        expanded = newton(rowwise, space.values(mode.point), starts, steps=4 if round_ else 30)
        # Shorter steps in later rounds settle an alternation that would otherwise circle,
        # but a parameter that keeps to one direction is not held back.
        family = step_family(
            rowwise, expanded, mode, longest=max(0.8**round_, _LEAST_FAMILY_STEP * steady)
        )
        marginal, before = expanded.marginal, mode.point
        step, last = family.mode.point - before, step
        steady = bool(step @ last > 0)
        mode = plausible([maximise(marginal, family.mode, steps=12)])[0]
        sd = np.sqrt(mode.covariance.diagonal())
        settled = (np.abs(mode.point - before) <= np.minimum(0.1 * sd, 0.05)).all()
        if settled or round_ == _MOST_ROUNDS // 2:
            inherited = [np.where(marginal.movable, other.point, mode.point) for other in others]
            found = [mode, *(replace(mode, point=point) for point in inherited)]
            found = _find_modes(design, marginal, found, explore)
            best, *others = _reranked(rowwise, marginal, found, expanded.weights)
            settled &= not best.apart_from(mode)
            mode, explore, rounds = best, False, []
        elif round_ < _MOST_ROUNDS - 1:
            rounds.append((before, mode.point))
            mode = replace(mode, point=_damped(rounds, sd))
        if settled:
            break
        ahead = marginal.log_marginal(space.values(mode.point))[1]
        starts = [expanded.weights, np.zeros(rowwise.design.size)]
        if ahead:
            follow = family.response @ (mode.point - before)[~marginal.movable]
            starts += [ahead.mean + follow]
    modes = _with_mass(marginal, [mode, *others])
    return Pilot(training, design, marginal, modes, expanded.working)


def rough_pilot(design: Design, training: Training, point: Array | None = None) -> Pilot:
    """At this point, or at the hyperparameters' starting values."""
    point = design.space.start() if point is None else point
    compressed, working = training.compressed(design), None
    if training.exact:
        marginal = training.marginal(compressed, None)
    else:
        rowwise, values = (
            Rowwise(compressed, training.observations),
            design.space.values(point),
        )
        flat = Marginal(rowwise.solver(training.observations.flat())).log_marginal(values)[1]
        expanded = newton(
            rowwise, values, [np.zeros(compressed.size), *([flat.mean] if flat else [])]
        )
        marginal, working = expanded.marginal, expanded.working
    return Pilot(training, design, marginal, [replace(first_guess(marginal), point=point)], working)


def run_pilot(
    design: Design, training: Training, earlier: Pilot | None = None, explore: bool = False
) -> Pilot:
    """`earlier` is a pilot on another basis to start from; `explore` looks for further modes."""
    if training.exact:
        pilot = _gaussian_pilot(design, training, earlier.modes if earlier else [], explore)
    else:
        pilot = _iterated_pilot(design, training, earlier, explore)
    refuse_collapse(design, training.source, pilot.values, pilot.working)
    refuse_heavy_weights(training, pilot.marginal, pilot.modes[0].point, pilot.working)
    return pilot
