"""Shen's lecture on scalable GPs: a simulated stand-in for its haemoglobin survey."""

import time

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from benchmarks.baselines import integrated_gp
from benchmarks.baselines.priors import Priors
from benchmarks.markdown import say, show
from benchmarks.papers.common import checks, gp_draw, panels, save
from benchmarks.problems import Problem, rmse

COVARIATES = [f"x{i}" for i in range(1, 7)]
FORMULA = (
    'hb ~ gp(east, north, cov="matern32", iso=True, k={k}, c=1.8, name="map") + '
    + " + ".join(COVARIATES)
)
_TRUTH = {"sdgp[map]": 0.6, "lscale[map]": 100.0, "sd[b]": 0.2, "sigma": 1.5}
_GRID = np.stack(np.meshgrid(np.linspace(10, 430, 22), np.linspace(10, 390, 20)), -1).reshape(-1, 2)


def _simulate(rng, rows, count):
    """The covariates are centred, so that the intercept's prior is that of the map's level."""
    sdgp, lscale, ridge, sigma = _TRUTH.values()
    sites, site = rng.uniform(0, (440, 400), (count, 2)), np.arange(rows) % count
    x = rng.normal(size=(rows, len(COVARIATES)))
    x -= x.mean(axis=0)
    mean = 12 + sdgp * gp_draw(rng, sites, lscale, "matern32")[site]
    hb = rng.normal(mean + x @ rng.normal(0, ridge, len(COVARIATES)), sigma)
    east, north = sites[site].T
    return pd.DataFrame(x, columns=COVARIATES).assign(east=east, north=north, hb=hb), sites, site


def _exact(options, data, sites, site, priors):
    """The latent vector is the coefficients and the map at the sites; the grid is predicted."""
    level, level_sd = priors.arguments("normal", "Intercept")
    places = np.vstack([sites, _GRID])
    distance = np.sqrt(3) * cdist(places, places)

    def covariance(sdgp, lscale, ridge):
        surface = level_sd**2 + sdgp**2 * (1 + distance / lscale) * np.exp(-distance / lscale)
        return block_diag(ridge**2 * np.eye(len(COVARIATES)), surface)

    found = integrated_gp.posterior(
        np.column_stack([data[COVARIATES], np.eye(len(sites))[site]]),
        data.hb.to_numpy() - level,
        covariance,
        [priors.distribution(label) for label in _TRUTH],
        options.size(400, 30),
        options.rng(),
    )
    mean, sd = found.moments(found.means, found.variances)
    return found, {"estimate": level + mean, "sd": sd}


def _figure(maps):
    figure, axes = panels(2, 2)
    for pair, column in zip(axes.reshape(2, 2), ("estimate", "sd"), strict=True):
        both = np.array([each[column] for each in maps.values()])
        for ax, name, values in zip(pair, maps, both, strict=True):
            shape = (-1, len(np.unique(_GRID[:, 0])))
            mesh = ax.pcolormesh(
                *(each.reshape(shape) for each in (*_GRID.T, values)),
                vmin=both.min(),
                vmax=both.max(),
            )
            ax.set(title=f"{name}: {column}", xlabel="east, km", ylabel="north, km")
        figure.colorbar(mesh, ax=list(pair))
    return figure


def run(options):
    data, sites, site = _simulate(options.rng(), *options.size((8600, 500), (600, 40)))
    formula = FORMULA.format(k=options.size(30, 8))
    problem = Problem(formula, data, priors={"b": "ridge(student_t(3, 0, 1))"})
    fit, seconds = problem.fit(options, method="laplace")
    grid = pd.DataFrame(_GRID, columns=["east", "north"]).assign(**dict.fromkeys(COVARIATES, 0.0))
    ours, start = fit.predict(grid, terms=["Intercept", "map"]), time.perf_counter()
    found, exact = _exact(options, data, sites, site, Priors(fit.model))
    say(
        f"`{formula}`, with a ridge prior, by Laplace; {len(data):,} simulated rows at "
        f"{len(sites)} sites, and {len(grid)} grid points. The exact GP works on the sites, with "
        f"the same priors (importance ESS {found.ess:.0f}, {time.perf_counter() - start:.0f} s)."
    )
    row = {
        "Mean map's RMSE to exact GP": rmse(ours.estimate, exact["estimate"]),
        "Largest gap, in posterior sd": np.abs(
            (ours.estimate - exact["estimate"]) / exact["sd"]
        ).max(),
        "sd over exact GP's": "{:.2f} to {:.2f}".format(*(ours.sd / exact["sd"]).quantile([0, 1])),
    }
    show([row | checks(fit, seconds)])
    summary = fit.summary()
    show(
        [
            {
                "Mean (sd)": label,
                "Truth": _TRUTH[label],
                "gpformula": f"{summary.estimate[label]:.3g} ({summary.sd[label]:.2g})",
                "Exact GP": f"{mean:.3g} ({sd:.2g})",
            }
            for label, mean, sd in zip(_TRUTH, *found.moments(found.hypers), strict=True)
        ]
    )
    save(options, "survey", _figure({"gpformula": ours, "exact GP": exact}))
