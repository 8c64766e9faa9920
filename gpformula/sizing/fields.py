"""Fitting a field: where its length-scales start, and how many neighbours it needs."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gpformula.arrays import Array
from gpformula.design import Design
from gpformula.design.fields import FieldBlock, with_neighbours
from gpformula.design.fields.forms import FIRST_NEIGHBOURS, fields_of, obstacle, with_field
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.training import Training
from gpformula.kernels import Periodic
from gpformula.pilot.modes import maximise, plausible
from gpformula.pilot.pilot import Pilot, rough_pilot, run_pilot
from gpformula.sizing.probes import Probes
from gpformula.sizing.stability import Curve, PosteriorShift, Trial

# A scan multiplies the length-scales by this at a time. It tries each with these multiples of the
# amplitude's and the noise's starting values: a field that explains half, and nearly all.
_SCAN_FACTOR, _SPLITS = 2.5, ((1.0, 1.0), (2.0, 0.25))
# The best peaks of a scan are followed, if within this much log density a site of the highest.
_MOST_PEAKS, _PEAK_GAP = 2, 0.3
_PROBES = 100
# Neighbours are doubled while the fit moves by more than this `PosteriorShift.size`, or the
# hyperparameters by more than this many sds; in nominal seconds of a whole fit, up to the first
# number, or the second if the move is harmful.
_SETTLED_SIZE, _SETTLED_SDS = 2.5, 1.0
_CHEAP_SECONDS, _MOST_SECONDS = 15.0, 600.0
# Neighbours are found again if one length-scale has moved against another by this factor.
_METRIC_DRIFT = 1.5


def shortest_lscales(design: Design, names: list[str]) -> dict[str, float]:
    """Their priors' 1% points, which follow the spacing of the inputs and ignore their gaps."""
    return {name: float(design.space.by_name[name].quantile(0.01)) for name in names}


def _scan(marginal: Marginal, field: FieldBlock, guess: Mode) -> list[Mode]:
    """Starts at the best peaks along the length-scales, from the sites' spacing upwards."""
    design, term = marginal.design, field.term
    space, values = design.space, design.space.values(guess.point)
    factors = [k for k in field.factors if not isinstance(k, Periodic)] or field.factors
    shortest = shortest_lscales(design, [term.names_of(n)[0] for k in factors for n in k.lscales])
    units = {name: shortest[term.names_of(name)[0]] for k in factors for name in k.lscales}
    places = np.hstack(
        [k.points(field.inputs) / [units[n] for n in k.point_lscales] for k in factors]
    )
    places = np.unique(places, axis=0)
    gaps = KDTree(places).query(places[:: len(places) // 2000 + 1], [min(2, len(places))])[0]
    low, high = max(np.median(gaps), 1e-9), max(np.ptp(places, axis=0).max(), 1e-8)
    grid = np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(_SCAN_FACTOR)))
    shape = len(_SPLITS), len(grid)
    tried = {name: np.tile(x, (*shape, *[1] * np.ndim(x))) for name, x in values.items()}
    amplitude, noise = np.transpose(_SPLITS)[..., None]
    wanted = {each: unit * grid for name, unit in units.items() for each in term.names_of(name)}
    wanted |= {name: amplitude * values[name] for name in field.amplitudes}
    wanted |= {design.noise: noise * values[design.noise]} if design.noise else {}
    for name in wanted.keys() & space.position.keys():
        hyper = space.by_name[name]
        tried[name][:] = np.clip(wanted[name], 1.02 * hyper.lower, 0.98 * hyper.upper)
    points = space.point(tried)
    densities = marginal.densities(points.reshape(np.prod(shape), -1)).reshape(shape)
    best = np.r_[-np.inf, densities.max(axis=0), -np.inf]
    peaks = np.flatnonzero((best[1:-1] >= best[:-2]) & (best[1:-1] > best[2:]))
    peaks = peaks[best[peaks + 1] > best.max() - _PEAK_GAP * field.count]
    peaks = peaks[np.argsort(-best[peaks + 1])][:_MOST_PEAKS]
    return [replace(guess, point=points[densities[:, at].argmax(), at]) for at in peaks] or [guess]


def first_pilot(design: Design, training: Training) -> Pilot:
    """A pilot that starts where scans along the fields' length-scales lead."""
    rough = rough_pilot(design, training)
    marginal, modes = rough.marginal, rough.modes
    for field in fields_of(design).values() if design.space.dimension else ():
        starts = _scan(marginal, field, modes[0])
        modes = plausible([maximise(marginal, start, tolerance=0.05) for start in starts])
    return run_pilot(design, training, replace(rough, modes=modes))


def finds_finer(rival: Pilot, design: Design, training: Training, at: int) -> bool:
    """Whether a scan from the rival's mode peaks at a length-scale that its basis does not hold.

    At any other, the field `at` is what that basis already is.
    """
    rough = rough_pilot(design, training, design.space.point(rival.values))
    peaks = _scan(rough.marginal, fields_of(design)[at], rough.modes[0])
    values = design.space.values(np.array([peak.point for peak in peaks]))
    factors = (
        rival.design.factor_at(site) for site in rival.design.sized_kernels if site.block == at
    )
    return any(
        values[name].min() < shortest
        for factor in factors
        for axis, shortest in enumerate(factor.kernel.shortest())
        for name in factor.lscales(axis)
    )


def _curve(pilot: Pilot, marginal: Marginal, point: Array) -> Curve:
    """At some training rows. Kriging leaves out each one's own site, as if the row were new."""
    rows = pilot.source.rows
    chosen = np.random.default_rng(0).choice(len(rows), min(len(rows), _PROBES), replace=False)
    features, values = pilot.design.features(rows.take(chosen)), pilot.design.space.values(point)
    return Trial(marginal, Probes(features, len(chosen), skip=1)).curve(values)


def _doubling(pilot: Pilot, at: int, finer: FieldBlock) -> tuple[PosteriorShift, float]:
    """How far the fit moves with `finer`; and its hyperparameters, in posterior sds."""
    mode = pilot.modes[0]
    marginal = pilot.training.marginal(pilot.marginal.design.with_block(at, finer), pilot.working)
    gradient = marginal.density_and_gradient(mode.point)[1]
    step = mode.covariance @ gradient
    sds = float(np.sqrt(max(step @ gradient, 0)))
    step /= max(np.abs(step).max(initial=0), 1)
    curve = _curve(pilot, pilot.marginal, mode.point)
    return curve.against(_curve(pilot, marginal, mode.point + step)), sds


def _refitted(pilot: Pilot, at: int, field: FieldBlock) -> Pilot:
    return run_pilot(pilot.design.with_block(at, field), pilot.training, pilot)


def _remeasured(pilot: Pilot, at: int) -> Pilot:
    """With neighbours that are nearest at the pilot's own length-scales."""
    field = fields_of(pilot.design)[at]
    own = field.term.by_copy(pilot.values)
    drift = np.log([np.median(own[name]) / used for name, used in field.metric.items()])
    if field.in_line or np.ptp(drift) < np.log(_METRIC_DRIFT):
        return pilot
    again = with_field(
        pilot.design, pilot.source, at, field.neighbours, pilot.values, field.latent
    ).blocks[at]
    assert isinstance(again, FieldBlock)
    return _refitted(pilot, at, replace(again, auto_neighbours=field.auto_neighbours))


def settle_neighbours(pilot: Pilot, at: int, may_be_exact: bool) -> Pilot:
    """Doubles a field's neighbours until the fit stays put, and records how far it still moves."""
    pilot = _remeasured(pilot, at)
    while True:
        field, columns = fields_of(pilot.design)[at], pilot.marginal.design.size
        assert field.neighbours is not None
        finer = with_neighbours(field, max(2 * field.neighbours, FIRST_NEIGHBOURS))
        if field.neighbours >= field.count - 1:
            return pilot
        if obstacle(pilot.design.with_block(at, finer), at):
            return pilot
        moved, sds = _doubling(pilot, at, finer)
        allowed = _MOST_SECONDS if moved.harmful else _CHEAP_SECONDS
        if field.auto_neighbours and (moved.size > _SETTLED_SIZE or sds > _SETTLED_SDS):
            exact = with_neighbours(field, None)
            options = [finer] + [exact] * may_be_exact
            options = [each for each in options if each.fit_seconds(columns) < allowed]
            if options:
                better = min(options, key=lambda each: each.fit_seconds(columns))
                pilot = _refitted(pilot, at, better)
                if better is exact:
                    return pilot
                continue
        field = field.judged(moved.shift, moved.stretch)
        marginal = pilot.training.marginal(
            pilot.marginal.design.with_block(at, field), pilot.working
        )
        return replace(pilot, design=pilot.design.with_block(at, field), marginal=marginal)
