"""Times to an event with delayed entry, drawn from an exact hazard on a fine grid."""

import numpy as np
from scipy import special, stats
from scipy.integrate import cumulative_trapezoid

from benchmarks.calibration.responses import Response
from benchmarks.calibration.terms import AMPLITUDE, _exp_quad, _matern

_END, _LEFT = 1.0, "Surv(entry, y, event)"
_GRID = _END * np.linspace(0, 1, 301) ** 2


def _entries(sim):
    """Half of the rows enter late."""
    rows = len(sim.table)
    sim.table["entry"] = sim.rng.uniform(0, _END / 2, rows) * (np.arange(rows) % 2)
    return sim["entry"]


def _curve(sim, name, amplitude=AMPLITUDE):
    lags = abs(_GRID[:, None] - _GRID) / sim.parameter(f"lscale[{name}]", "lognormal", -0.7, 0.4)
    return sim.parameter(f"sdgp[{name}]", *amplitude) * sim.normal(_exp_quad(lags))


def _times(sim, log_hazard, eta, terms):
    """`log_hazard` is rows × grid. What the fit predicts is the log hazard ratio alone."""
    entry, y, density = _entries(sim), [], []
    cumulative = cumulative_trapezoid(np.exp(log_hazard), _GRID, initial=0)
    for start, own, curve in zip(entry, cumulative, log_hazard, strict=True):
        before = np.interp(start, _GRID, own)
        y.append(time := np.interp(before + sim.rng.exponential(), own, _GRID))
        at_event = np.interp(time, _GRID, curve) * (time < _END)
        density.append(at_event - np.interp(time, _GRID, own) + before)
    sim.table["event"] = (y := np.array(y)) < _END
    return Response("cox", y, np.array(density), _LEFT, terms=terms, predictor=eta)


def cox(sim, eta):
    """With two strata. Any other terms must be varying ones, which the reference row lacks."""
    sim.table["half"] = half = sim["visit"] % 2
    lags = abs(np.subtract.outer(*[np.sqrt(_GRID)] * 2))
    lags /= sim.parameter("lscale[baseline hazard]", "lognormal", -0.7, 0.4)
    size = sim.parameter("sdgp[baseline hazard]", *AMPLITUDE)
    baselines = size * np.array([sim.normal(_matern(lags, 2.5)) for _ in range(2)])
    ratio = eta - sim.truth["Intercept"] - sim.truth["z"] * sim["z"].mean()
    return _times(sim, eta[:, None] + baselines[half], ratio, ("strata(half)",))


def cox_over_time(sim, eta):
    """With a baseline of one's own, and an effect of w that changes."""
    w = sim["w"] - sim["w"].mean()
    baseline = _curve(sim, "b")
    effect = _curve(sim, "e", ("lognormal", -1, 0.4))
    terms = 'gp(y, name="b")', 'gp(y, by=w, name="e")'
    found = _times(sim, eta[:, None] + baseline + np.outer(w, effect), None, terms)
    ratio = sim.truth["z"] * (sim["z"] - sim["z"].mean()) + w * np.interp(found.y, _GRID, effect)
    return found._replace(predictor=ratio)


def weibull(sim, eta):
    shape, entry = sim.parameter("shape", "lognormal", 0.3, 0.3), _entries(sim)
    law = stats.weibull_min(shape, scale=np.exp(eta) / special.gamma(1 + 1 / shape))
    y = np.minimum(law.isf(law.sf(entry) * sim.rng.random(len(eta))), 3 * _END)
    sim.table["event"] = event = y < 3 * _END
    density = np.where(event, law.logpdf(y), law.logsf(y)) - law.logsf(entry)
    return Response("weibull", y, density, _LEFT)
