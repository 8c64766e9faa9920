"""Along a term's length-scales: their plausible ends, and further modes."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Design, GpFactor
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.partial import Partial
from gpformula.pilot.modes import first_guess, maximise, plausible

# An end lies this many sds from the mode: the last at which the log density is within the drop.
_END_SDS = (1.28, 1.8, 2.5)
_END_DROP = 1.5
# The amplitudes that are tried there, in sds from the one that the curvature gives.
_AMPLITUDE_STEPS = np.array([0.0, 0.7, -0.7])
_FURTHEST_END = np.log(4)
# The step of a scan in the log length-scale, and how far below the mode a peak is still followed.
_SCAN_STEP = 0.7
_LOWEST_PEAK = 25.0
_SEARCH_ROUNDS = 3
# The noise has run away if it has shrunk by this factor on the way from a peak.
_RUNAWAY = 0.05


def lscale_ends(marginal: Marginal, mode: Mode, factor: GpFactor) -> Iterator[Array]:
    """Points at which this kernel's length-scales are at their plausible ends.

    The curvature gives the direction; a skewed posterior is followed further along it, with the
    amplitude that suits each point best.
    """
    amplitude = np.zeros(len(mode.point))
    own = marginal.design.space.coordinates(factor.amplitudes)
    amplitude[own] = np.sqrt(mode.covariance.diagonal()[own])
    for axis in factor.kernel.distinct_axes:
        positions = marginal.design.space.coordinates(factor.lscales(axis))
        for sign in (-1, 1) if len(positions) else ():
            at = positions[np.argmax(sign * mode.point[positions])]
            move = sign * mode.covariance[at] / mode.covariance[at, at] ** 0.5
            longest = min(_FURTHEST_END / abs(move[at]), 2 / np.abs(move).max())
            ends = mode.point + np.minimum(_END_SDS, longest)[:, None] * move
            # A sharp length-scale's ends hardly differ from its mode.
            if abs(move[at]) <= 0.1:
                yield ends[0]
                continue
            tried = ends[:, None] + _AMPLITUDE_STEPS[:, None] * amplitude
            densities = marginal.densities(tried.reshape(-1, len(move))).reshape(tried.shape[:2])
            last = np.cumprod(densities.max(axis=1)[1:] >= mode.density - _END_DROP).sum()
            yield tried[last, densities[last].argmax()]


def peaks(
    marginal: Marginal, mode: Mode, factor: GpFactor, longest: Array | None = None
) -> Iterator[Mode]:
    """Starts at the local peaks along each length-scale, away from the mode.

    With `longest`, only those shorter than that, per axis, however near the mode.
    """
    space, kernel = marginal.design.space, factor.kernel
    values = space.values(mode.point)
    amplitudes = [name for name in factor.amplitudes if name in space.position]
    free = np.outer(marginal.movable, marginal.movable)
    covariance = np.where(free, first_guess(marginal).covariance, mode.covariance)
    for axis in kernel.distinct_axes:
        names = [name for name in factor.lscales(axis) if name in space.position]
        if not names:
            continue
        hyper = space.by_name[names[0]]
        high = float(hyper.quantile(0.95))
        high = high if longest is None else min(high, longest[axis] * np.exp(_SCAN_STEP))
        low = max(min(kernel.shortest()[axis], high / 2), hyper.lower)
        if low >= high:
            continue
        grid = np.geomspace(low, high, 3 + int(np.log(high / low) / _SCAN_STEP))
        tried = {name: np.tile(x, (2, len(grid), *[1] * np.ndim(x))) for name, x in values.items()}
        for name in names:
            tried[name][:] = grid
        # A term that was switched off, or blown up to fake a fast signal, needs a fresh size.
        for name in amplitudes:
            tried[name][1] = space.by_name[name].start
        # A signal that was taken for noise shows its worth only once the noise may shrink.
        rescaled = marginal.rescaled(space.point(tried).reshape(-1, space.dimension))
        densities, factors = (each.reshape(2, -1) for each in rescaled)
        for name in {*amplitudes, marginal.design.noise or ""} & space.position.keys():
            bounded = space.by_name[name]
            scaled = tried[name] * factors
            inside = (bounded.lower < scaled) & (scaled < bounded.upper)
            tried[name] = np.where(inside, scaled, tried[name])
        points = space.point(tried)
        best = np.r_[-np.inf, densities.max(axis=0), -np.inf]
        found = best[1:-1] > np.maximum(
            np.maximum(best[:-2], best[2:]), mode.density - _LOWEST_PEAK
        )
        if longest is None:
            found &= np.abs(np.log(grid / values[names[0]])) > _SCAN_STEP
        else:
            found[-1] = False
        for at in np.flatnonzero(found):
            yield Mode(points[densities[:, at].argmax(), at], -np.inf, covariance)


def modes_from(marginal: Marginal, starts: Iterable[Mode], tolerance: float) -> Iterator[Mode]:
    """Those that are reached from these peaks.

    Weights that count rows more than once reward a curve through every row without limit. That is
    no mode, and no sign of data without noise.
    """
    solver, values = marginal.solver, marginal.design.space.values
    for start in starts:
        mode = maximise(marginal, start, tolerance=tolerance)
        runaway = marginal.noise(values(mode.point)) < _RUNAWAY * marginal.noise(
            values(start.point)
        )
        if not (runaway and solver.count > solver.layout.rows):
            yield mode


def _other_modes(design: Design, marginal: Marginal, best: Mode) -> Iterator[Mode]:
    """Each term is searched alone, and only what stays apart is then tried in the whole model."""
    values = design.space.values(best.point)
    for place in design.sized_kernels:
        partial = Partial(marginal, place.block, values)
        alone, here = partial.marginal, best.part(partial.coordinates)
        here = Mode(here.point, alone.densities(here.point[None])[0], here.covariance)
        for found in modes_from(alone, peaks(alone, here, design.factor_at(place)), 1e-3):
            if found.apart_from(here):
                yield maximise(marginal, best.with_part(partial.coordinates, found))


def search(design: Design, marginal: Marginal, modes: list[Mode]) -> list[Mode]:
    """Adds the modes reached by moving one length-scale at a time away from the best."""
    for _ in range(_SEARCH_ROUNDS):
        best = modes[0]
        modes = plausible([*modes, *_other_modes(design, marginal, best)])
        if modes[0].density < best.density + 1:
            break
    return modes
