"""The exact Gaussian process, from closed forms, and a table of terms with their covariances.

A covariance is a function of two tables of rows. Nothing here uses the package's mathematics.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legval
from scipy.stats import multivariate_normal

EARTH_KM = 6371.0088
CORRELATIONS = {
    "exp_quad": lambda r: np.exp(-(r**2) / 2),
    "matern12": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}
PLANAR_SPECTRA = {
    "exp_quad": lambda q: np.exp(-q / 2),
    "matern12": lambda q: (1 + q) ** -1.5,
    "matern32": lambda q: (3 + q) ** -2.5,
    "matern52": lambda q: (5 + q) ** -3.5,
}


def _gaps(a, b, name):
    return a[name].to_numpy()[:, None] - b[name].to_numpy()


def stationary(cov="exp_quad", **lscales):
    def covariance(a, b):
        squares = sum((_gaps(a, b, name) / lscale) ** 2 for name, lscale in lscales.items())
        return CORRELATIONS[cov](np.sqrt(squares))

    return covariance


def periodic(name, period, lscale):
    return lambda a, b: np.exp(-2 * (np.sin(np.pi * _gaps(a, b, name) / period) / lscale) ** 2)


def sphere(cov, km):
    n = np.arange(2e6 if cov == "matern12" else 2e4)
    series = (2 * n + 1) * PLANAR_SPECTRA[cov]((km / EARTH_KM) ** 2 * n * (n + 1))
    series = series[:1500] / series.sum()

    def directions(rows):
        lon, lat = np.radians(rows[["lon", "lat"]].to_numpy().T)
        return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    return lambda a, b: legval(np.clip(directions(a).T @ directions(b), -1, 1), series)


def same(name, between=0.0):
    return lambda a, b: np.where(a[name].to_numpy()[:, None] == b[name].to_numpy(), 1.0, between)


def given(name, matrix):
    return lambda a, b: matrix.loc[a[name], b[name]].to_numpy()


def linear(name):
    return lambda a, b: np.outer(a[name], b[name])


def mask(name, *levels):
    return lambda a, b: np.outer(a[name].isin(levels), b[name].isin(levels)).astype(float)


def times(*factors, sd=1.0):
    return lambda a, b: sd**2 * prod((f(a, b) for f in factors), start=np.ones((len(a), len(b))))


def plus(*terms):
    return lambda a, b: sum(term(a, b) for term in terms)


def posterior(covariance, rows, y, noise_variance, new):
    """The mean and sd of a zero-mean process at `new`."""
    total = covariance(rows, rows) + np.diag(np.broadcast_to(noise_variance, len(rows)))
    cross = covariance(new, rows)
    gain = np.linalg.solve(total, cross.T).T
    variance = np.diag(covariance(new, new)) - (gain * cross).sum(axis=1)
    return gain @ np.asarray(y), np.sqrt(np.maximum(variance, 0))


def log_evidence(covariance, rows, y, noise_variance):
    total = covariance(rows, rows) + np.diag(np.broadcast_to(noise_variance, len(rows)))
    return multivariate_normal.logpdf(np.asarray(y), cov=total)


def table(n=48, seed=0):
    """Rows with a column of every kind. The first two hold the ends of each range."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.r_[low, high, rng.uniform(low, high, n - 2)]

    def levels(names):
        return rng.permutation(np.resize(list(names), n))

    rows = pd.DataFrame(
        {
            "x": spread(0, 10),
            "u": spread(2, 8),
            "z": spread(1e6, 5e6),
            "v": spread(-20, 60),
            "dose": np.exp(spread(0, 4)),
            "day": spread(0, 1000).round(),
            "lon": spread(-180, 180),
            "lat": spread(-89, 89),
            "w": spread(0.5, 3),
            "s": spread(0.2, 0.9),
            "g": levels("abc"),
            "h": levels(["no", "yes"]),
            "id": levels("pqrstu"),
        }
    )
    rows["date"] = pd.Timestamp("2001-03-04") + pd.to_timedelta(rows["day"], unit="D")
    rows["log_dose"] = np.log(rows["dose"])
    rows["y"] = 5 + 2 * np.sin(rows["x"]) + (rows["g"] == "b") + 0.5 * rng.standard_normal(n)
    rows["count"] = rng.poisson(np.exp(rows["y"] / 3))
    rows["grade"] = np.digitize(rows["y"] + rng.logistic(size=n), [4, 5.5, 7]) + 1
    rows["pick"] = np.array(list("ABBC"))[rows["grade"] - 1]
    return rows


def _matrices():
    """Both have a level without data, and rows and columns in orders of their own."""
    rng, labels = np.random.default_rng(1), ["c", "d", "a", "b"]
    roots = {"A": 3 * rng.standard_normal((4, 6)), "Low": rng.standard_normal((4, 2))}
    return {
        name: pd.DataFrame(root @ root.T, index=labels, columns=labels)[["b", "a", "d", "c"]]
        for name, root in roots.items()
    }


MATRICES = _matrices()
SDGP = 1.7


@dataclass(frozen=True)
class Case:
    """`error` bounds the truncation error of the covariance, relative to the largest variance."""

    terms: str
    correlation: Callable
    constants: dict[str, float] = field(default_factory=dict)
    error: float = 1e-6

    @property
    def covariance(self):
        return times(self.correlation, sd=SDGP)

    @property
    def priors(self):
        amplitude = "sd" if "|" in self.terms else "sdgp"
        return {k: f"constant({v!r})" for k, v in ({amplitude: SDGP} | self.constants).items()}


def _cases():
    x, f, two = stationary(x=2), "gp(x, k=26, c=2.2)", {"lscale": 2}
    g, h, ids = same("g"), same("h"), same("id")
    a, low = given("g", MATRICES["A"]), given("g", MATRICES["Low"])
    ring = 'gp(x, cov="periodic", period=3, k=12)'
    cases = {}
    sizes = {
        "exp_quad": (26, 1e-6),
        "matern52": (150, 1e-4),
        "matern32": (250, 2e-4),
        "matern12": (500, 1e-2),
    }
    for cov, (k, error) in sizes.items():
        exact, arguments = stationary(cov, x=2), f'cov="{cov}", k={k}, c=2.3'
        cases[cov] = Case(f"gp(x, {arguments})", exact, two, error)
        cases[f"{cov} by"] = Case(f"gp(x, by=h, {arguments})", times(exact, h), two, error)
    degrees = {"exp_quad": (9, 1e-6), "matern52": (20, 1e-3), "matern32": (22, 3e-3)}
    for cov, (k, error) in (degrees | {"matern12": (24, 6e-2)}).items():
        globe = f'gp(lon, lat, domain="sphere", cov="{cov}", k={k})'
        cases[f"sphere {cov}"] = Case(globe, sphere(cov, 5000), {"lscale": 5000}, error)
    return cases | {
        "sphere by": Case(
            'gp(lon, lat, domain="sphere", by=h, k=9)',
            times(sphere("exp_quad", 5000), h),
            {"lscale": 5000},
        ),
        "periodic": Case(ring, periodic("x", 3, 0.8), {"lscale": 0.8}),
        "periodic by": Case(
            ring.replace("x,", "x, by=g,"), times(periodic("x", 3, 0.8), g), {"lscale": 0.8}
        ),
        "iso": Case("gp(x, u, iso=True, k=(24, 20), c=(2.2, 3))", stationary(x=2, u=2), two),
        "two scales": Case(
            'gp(x, z, k=(24, 20), c=(2.2, 2.5), name="f")',
            stationary(x=2, z=1e6),
            {"lscale[f, x]": 2, "lscale[f, z]": 1e6},
        ),
        "matern plane": Case(
            'gp(x, z, cov="matern52", k=30, c=2.5, name="f")',
            stationary("matern52", x=3, z=1.2e6),
            {"lscale[f, x]": 3, "lscale[f, z]": 1.2e6},
            5e-3,
        ),
        "three inputs": Case(
            'gp(x, u, z, k=10, c=3.4, name="f")',
            stationary(x=5, u=3, z=2e6),
            {"lscale[f, x]": 5, "lscale[f, u]": 3, "lscale[f, z]": 2e6},
            1e-3,
        ),
        "drifting season": Case(
            f'gp(x, k=16, c=3.5, name="f"):{ring}',
            times(stationary(x=4), periodic("x", 3, 0.8)),
            {"lscale[f, x]": 4, "lscale[f, x#2]": 0.8},
        ),
        "gp x gp x zs": Case(
            'gp(x, k=16, c=3.5, name="f"):gp(z, k=14, c=3.8):zs(g)',
            times(stationary(x=4, z=2e6), same("g", -1 / 2)),
            {"lscale[f, x]": 4, "lscale[f, z]": 2e6},
        ),
        "by number": Case("gp(x, by=v, k=26, c=2.2)", times(x, linear("v")), two | {"sdgp": SDGP}),
        "unshared": Case(
            'gp(x, by=h, share=False, k=40, c=3, name="f")',
            plus(times(x, mask("h", "no")), times(stationary(x=3), mask("h", "yes"), sd=2)),
            {"lscale[f, no]": 2, "lscale[f, yes]": 3, "sdgp[f, yes]": 2 * SDGP},
        ),
        "unshared x compsym": Case(
            'gp(x, by=h, share=False, k=26, c=2.2, name="f"):compsym(g)',
            plus(
                times(x, mask("h", "no"), same("g", 0.6)),
                times(x, mask("h", "yes"), same("g", -0.2)),
            ),
            two | {"rho[f, no]": 0.6, "rho[f, yes]": -0.2},
        ),
        "zs": Case("zs(id)", same("id", -1 / 5)),
        "gp x zs": Case(f"{f}:zs(g)", times(x, same("g", -1 / 2)), two),
        "zs x zs": Case("zs(g):zs(h)", times(same("g", -1 / 2), same("h", -1))),
        "compsym": Case(f"{f}:compsym(g)", times(x, same("g", 0.6)), two | {"rho": 0.6}),
        "negative compsym": Case("compsym(g)", same("g", -0.4), {"rho": -0.4}),
        "gr": Case(f"{f}:gr(g, cov=A)", times(x, a), two),
        "singular gr": Case(f"{f}:gr(g, cov=Low)", times(x, low), two),
        "mask": Case(f'{f}:mask(g, ["a", "c"])', times(x, mask("g", "a", "c")), two),
        "gp x zs x mask": Case(
            f'{f}:zs(g):mask(h, ["yes"])', times(x, same("g", -1 / 2), mask("h", "yes")), two
        ),
        "by x compsym": Case(
            "gp(x, by=id, k=26, c=2.2):compsym(h)",
            times(x, ids, same("h", 0.3)),
            two | {"rho": 0.3},
        ),
        "date": Case("gp(date, k=26, c=2.2)", stationary(day=200), {"lscale": 200}),
        "yearly": Case(
            'gp(date, cov="periodic", period=365.25, k=12)',
            periodic("day", 365.25, 0.8),
            {"lscale": 0.8},
        ),
        "transform": Case("gp(log(dose), k=26, c=2.2)", stationary(log_dose=0.8), {"lscale": 0.8}),
        "scale": Case("gp(scale(x), k=26, c=2.2)", x, {"lscale": float(2 / table()["x"].std())}),
        "bounds": Case("gp(x, bounds=(-5, 30), k=44, c=1.2)", x, two),
        "intercepts": Case("(1 | id)", ids),
        "slopes": Case(
            "(1 + v || id)",
            plus(ids, times(ids, linear("v"), sd=0.02)),
            {"sd[v|id]": 0.02 * SDGP},
        ),
        "nested": Case("(1 | g/h)", plus(g, times(g, h, sd=0.5)), {"sd[1|g:h]": SDGP / 2}),
        "related intercepts": Case("(1 | gr(g, cov=A))", a),
    }


CASES = _cases()
