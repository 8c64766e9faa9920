"""Solin and Särkkä (2020): held-out error and time as the basis grows, on a plane and a sphere."""

import numpy as np

from benchmarks.baselines.scikit_gp import exact_gp
from benchmarks.markdown import say, show
from benchmarks.papers.common import checks, save
from benchmarks.problems import Problem, rmse, split

_STEPS = 3


def _study(options, table, rows, formula, sizes, coordinates, **kernel):
    response = formula.split()[0]
    train, test = split(options, table, rows)
    found = []
    for k in sizes:
        fit, seconds = Problem(formula.format(k=k), train).fit(options, method="laplace", draws=250)
        error = rmse(fit.predict(test).estimate, test[response])
        found.append({"Model": f"k={k}", "Held-out RMSE": error} | checks(fit, seconds))
    regressor, seconds = exact_gp(coordinates(train), train[response], steps=_STEPS, **kernel)
    error = rmse(regressor.predict(coordinates(test)), test[response])
    say(
        f"`{formula}`, by Laplace; {options.origin(table)}, {len(train):,} rows fitted and "
        f"{len(test):,} held out. The exact GP is optimised on at most 1,500 rows, then for only "
        f"{_STEPS} steps on all, so its time is a lower bound. The source gives no figure."
    )
    show([*found, {"Model": "exact GP", "Held-out RMSE": error, "Seconds": seconds}])
    save(options, table, fit.conditional_effects("lon:lat").plot())


def _degrees(data):
    return data[["lon", "lat"]].to_numpy()


def _unit_vectors(data):
    lon, lat = np.radians(_degrees(data)).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def precipitation(options):
    formula = "precipitation ~ gp(lon, lat, k={k}, c=1.2)"
    sizes = options.size([(16, 8), (32, 16), (60, 30)], [(6, 3)])
    _study(options, "precipitation", 5200, formula, sizes, _degrees, lscale=[2.0, 1.0])


def sphere(options):
    formula = 'temperature ~ gp(lon, lat, domain="sphere", cov="matern32", k={k})'
    say("These are not the source's data. The exact GP uses chordal distance: a close kernel only.")
    sizes = options.size([8, 16, 32], [4])
    _study(options, "global_temperature", 5000, formula, sizes, _unit_vectors, lscale=0.3, nu=1.5)
