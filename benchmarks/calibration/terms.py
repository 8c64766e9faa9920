"""Terms drawn from their exact priors. Each returns its formula and its value at every row."""

import numpy as np
import pandas as pd
from scipy import integrate, interpolate, special, stats

from benchmarks.calibration.simulate import LEVELS, ROWS

AMPLITUDE = ("lognormal", -0.5, 0.6)
SERIES = "ar(visit, gr=id)"
_EARTH_KM, _DEGREES = 6371.0, np.arange(200)


def linear(sim):
    return "z", sim.linear("", ("normal", 0.5, 0.5), z=("normal", 0, 0.3))


def saturation(sim):
    """A non-linear formula, whose parameters' own formulas go to `sim.parameters`."""
    top = sim.linear("top_", ("normal", 2, 0.5), z=("normal", 0, 0.2))
    groups = sim.rng.normal(0, sim.parameter("sd[half_1|id]", *AMPLITUDE), LEVELS)
    half = np.exp(sim.parameter("half_Intercept", "normal", 0.5, 0.7) + groups[sim["id"]])
    sim.parameters = ("top ~ z", "log(half) ~ (1 | id)")
    return "top * x / (half + x)", top * sim["x"] / (half + sim["x"])


def other_priors(sim):
    slopes = {"z": ("double_exponential", 0, 0.2), "w": ("gamma", 2, 8)}
    return "z + w", sim.linear("", ("student_t", 5, 0.5, 0.3), **slopes)


def _lags(sim, column):
    return np.abs(sim[column][:, None] - sim[column])


def _scaled(sim, column, label, log_median=0.9):
    return _lags(sim, column) / sim.parameter(label, "lognormal", log_median, 0.4)


def _exp_quad(r):
    return np.exp(-(r**2) / 2)


def _matern(r, nu):
    u = np.sqrt(2 * nu) * np.maximum(r, 1e-12)
    return 2 ** (1 - nu) / special.gamma(nu) * u**nu * special.kv(nu, u)


def _gp(sim, name, correlation):
    return sim.parameter(f"sdgp[{name}]", *AMPLITUDE) * sim.normal(correlation)


def curve(sim):
    return 'gp(x, name="f")', _gp(sim, "f", _exp_quad(_scaled(sim, "x", "lscale[f]")))


def onset(sim):
    """From x = 3 on, for two levels in three; the others have no time."""
    sim.table["since"] = np.where(sim["id"] % 3, sim["x"] - 3, np.nan)
    times, lscale = (
        np.r_[0, np.fmax(sim["since"], 0)],
        sim.parameter("lscale[o]", "lognormal", 0.9, 0.4),
    )
    values = _gp(sim, "o", _exp_quad((times[:, None] - times) / lscale))
    return 'gp(since, onset=0, name="o")', values[1:] - values[0]


def warped(sim):
    """The input is evenly spaced, so its five stretches are two long each."""
    sim.table["u"], grid = sim.rng.permutation(np.linspace(0, 10, ROWS)), np.linspace(0, 10, 1001)
    steps = [sim.parameter(f"warp[w, {j}]", "normal", 0, 0.5) for j in range(1, 6)]
    logs = np.interp(grid, np.arange(0, 11, 2), np.r_[0, np.cumsum(steps)])
    lscales = sim.parameter("lscale[w]", "lognormal", 0.6, 0.4) * np.exp(logs - logs[::25].mean())
    u = np.interp(sim["u"], grid, integrate.cumulative_trapezoid(1 / lscales, grid, initial=0))
    return 'gp(u, warp=True, name="w")', _gp(sim, "w", _exp_quad(u[:, None] - u))


def level_curves(sim):
    between = np.where(_lags(sim, "id") == 0, 1, -1 / (LEVELS - 1))
    correlation = _exp_quad(_scaled(sim, "x", "lscale[g]")) * between
    return 'gp(x, by=zs(id), name="g")', _gp(sim, "g", correlation)


def matern(sim, nu, options=""):
    correlation = _matern(_scaled(sim, "x", "lscale[m]"), nu)
    return f'gp(x, cov="matern", nu={nu}, name="m"{options})', _gp(sim, "m", correlation)


def _cycle(sim, column, label, period):
    lscale = sim.parameter(label, "lognormal", 0.2, 0.4)
    return np.exp(-2 * (np.sin(np.pi * _lags(sim, column) / period) / lscale) ** 2)


def periodic(sim):
    text = 'gp(v, cov="periodic", period=3, name="p")'
    return text, _gp(sim, "p", _cycle(sim, "v", "lscale[p]", 3))


def product(sim):
    """A cycle whose shape drifts."""
    drift = _exp_quad(_scaled(sim, "x", "lscale[q, x]", 1.6))
    text = 'gp(x, name="q"):gp(v, cov="periodic", period=3)'
    return text, _gp(sim, "q", drift * _cycle(sim, "v", "lscale[q, v]", 3))


def space_time(sim, nu):
    """Six irregular times, with other places at each."""
    sim.table["t"] = sim.rng.choice([0, 1, 1.5, 4, 5, 8], ROWS)
    in_space = _exp_quad(_scaled(sim, "x", "lscale[m, x]", 1.2))
    text = f'gp(x, name="m"):gp(t, cov="matern", nu={nu}, approx="markov")'
    return text, _gp(sim, "m", in_space * _matern(_scaled(sim, "t", "lscale[m, t]"), nu))


def surface(sim, options=""):
    r = np.hypot(*(_scaled(sim, column, f"lscale[s, {column}]", 1.4) for column in "xv"))
    return f'gp(x, v, name="s"{options})', _gp(sim, "s", _exp_quad(r))


def sphere(sim):
    """The covariance is a Legendre series, with the plane's spectral density at each degree."""
    lon, lat = sim.rng.uniform(-np.pi, np.pi, ROWS), np.arcsin(sim.rng.uniform(-1, 1, ROWS))
    sim.table["lon"], sim.table["lat"] = np.degrees(lon), np.degrees(lat)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    angle = sim.parameter("lscale[e]", "lognormal", 8.5, 0.3) / _EARTH_KM
    power = (2 * _DEGREES + 1) * _exp_quad(angle * np.sqrt(_DEGREES * (_DEGREES + 1)))
    correlation = np.polynomial.legendre.legval(points @ points.T, power / power.sum())
    return 'gp(lon, lat, domain="sphere", name="e")', _gp(sim, "e", correlation)


def intercepts(sim):
    sd = sim.parameter("sd[1|id]", "lognormal", 0, 0.6)
    return "(1 | id)", sim.rng.normal(0, sd, LEVELS)[sim["id"]]


def student_intercepts(sim):
    sd = sim.parameter("sd[1|id]", "lognormal", -1, 0.5)
    nu = sim.parameter("nu[1|id]", "uniform", 3, 12)
    return '(1 | gr(id, dist="student"))', sd * sim.rng.standard_t(nu, LEVELS)[sim["id"]]


def correlated_slopes(sim):
    """In two dimensions, lkj(2) is beta(2, 2) on (-1, 1)."""
    sds = [sim.parameter(f"sd[{effect}|id]", *AMPLITUDE) for effect in "1z"]
    sim.priors["cor"] = "lkj(2)"
    cor = sim.truth["cor[1, z|id]"] = 2 * sim.rng.beta(2, 2) - 1
    own = sds * sim.rng.multivariate_normal([0, 0], [[1, cor], [cor, 1]], LEVELS)[sim["id"]]
    return "(1 + z | id)", own[:, 0] + own[:, 1] * sim["z"]


def monotonic(sim):
    step, shares = sim.parameter("mo(visit)", "normal", 0, 0.4), sim.rng.dirichlet([2, 1, 1])
    sim.priors["simo"] = "dirichlet(2, 1, 1)"
    sim.truth |= {f"simo[mo(visit), {j}]": share for j, share in enumerate(shares, start=1)}
    return "mo(visit)", step * len(shares) * np.r_[0, shares.cumsum()][sim["visit"]]


def monotone(sim):
    """Its slope at ten knots is a softplus of a Matérn 3/2 cosine series, and linear between."""
    x, place = sim["x"], np.linspace(0, 1, 10)
    knots = np.interp(place, ((x - x[0]) / np.ptp(x) + np.linspace(0, 1, ROWS)) / 2, x)
    waves = np.pi * np.arange(10)
    power = (3 + (waves * sim.parameter("lscale[u]", "lognormal", 0.9, 0.4) / np.ptp(x)) ** 2) ** -2
    weights = np.sqrt(power / power.sum() * np.where(waves, 2, 1)) * sim.rng.normal(size=10)
    slopes = np.logaddexp(0, 6 * np.cos(np.outer(place, waves)) @ weights - 2)
    values = interpolate.make_interp_spline(knots, slopes, k=1).antiderivative()(x)
    text = 'gp(x, monotone="increasing", k=10, name="u")'
    return text, sim.parameter("sdgp[u]", *AMPLITUDE) * stats.zscore(values)


def series(sim):
    """The covariance of `SERIES` with innovations of sd 1."""
    ar = sim.parameter("ar[1]", "uniform", -0.5, 0.8)
    return (_lags(sim, "id") == 0) * ar ** _lags(sim, "visit") / (1 - ar**2)


def latent_series(sim):
    return SERIES, sim.parameter("sderr", *AMPLITUDE) * sim.normal(series(sim))


def areas(sim, kind):
    """The levels of `id` lie on a grid that is three wide."""
    row, column = np.divmod(np.arange(LEVELS), 3)
    neighbours = 1.0 * (np.hypot(row[:, None] - row, column[:, None] - column) == 1)
    sim.data2["W"], degree = pd.DataFrame(neighbours), np.diag(neighbours.sum(axis=1))
    sd, rho = sim.parameter("sdcar", *AMPLITUDE), sim.parameter("rhocar", "beta", 2, 2)
    if kind == "escar":
        covariance = np.linalg.inv(degree - rho * neighbours)
    else:
        intrinsic = np.linalg.pinv(degree - neighbours, 1e-10)
        intrinsic /= stats.gmean(intrinsic.diagonal())
        covariance = rho * intrinsic + (1 - rho) * np.eye(LEVELS)
    return f'car(W, gr=id, type="{kind}")', sd * sim.normal(covariance)[sim["id"]]
