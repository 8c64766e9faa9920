"""Riutort-Mayol et al. (2023): a Matérn 3/2 function, beside the exact GP and a spline."""

import numpy as np
import pandas as pd
from scipy.interpolate import make_smoothing_spline

from benchmarks.baselines.scikit_gp import exact_gp
from benchmarks.markdown import say, show
from benchmarks.papers.common import band, checks, gp_draw, panels, save
from benchmarks.problems import Problem, rmse

FORMULA = 'y ~ gp(x, cov="matern32", k={k}, c=1.2, bounds=(-1, 1))'


def _simulate(rng):
    x = np.sort(rng.uniform(-1, 1, 250))
    f = gp_draw(rng, x, 0.2, "matern32")
    part = np.where(np.arange(250) % 5 == 2, "between", "train")
    part = np.where(np.abs(x) > 0.85, "beyond", part)
    return pd.DataFrame({"x": x, "f": f, "y": rng.normal(f, 0.2), "part": part})


def _spline(train, x):
    """A cubic smoothing spline is linear beyond its knots; SciPy would continue the cubic."""
    spline = make_smoothing_spline(train.x, train.y)
    edge = np.clip(x, train.x.min(), train.x.max())
    return spline(edge) + spline(edge, 1) * (x - edge)


def _errors(data, mean, exact):
    train, between, beyond = (data.part == each for each in ("train", "between", "beyond"))
    return {
        "RMSE to exact GP": rmse(mean[train], exact[train]),
        "Interpolation RMSE": rmse(mean[between], data.f[between]),
        "Extrapolation RMSE": rmse(mean[beyond], data.f[beyond]),
    }


def run(options):
    rng, rows, sets = options.rng(), [], options.size(10, 1)
    for _ in range(sets):
        data = _simulate(rng)
        train = data[data.part == "train"]
        regressor, seconds = exact_gp(train[["x"]], train.y, 0.2, nu=1.5)
        exact, spline = regressor.predict(data[["x"]].to_numpy()), _spline(train, data.x.to_numpy())
        for k in options.size((10, 20, 40, 80), (40,)):
            fit, took = Problem(FORMULA.format(k=k), train).fit(options, method="laplace")
            ours = fit.predict(data)
            rows.append(
                {"Model": f"k={k}"} | _errors(data, ours.estimate, exact) | checks(fit, took)
            )
        rows.append({"Model": "exact GP", "Seconds": seconds} | _errors(data, exact, exact))
        rows.append({"Model": "spline"} | _errors(data, spline, exact))
    means = pd.DataFrame(rows).set_index("Model").astype(float).groupby("Model", sort=False).mean()
    means = means.rename(columns=lambda name: name.replace(" ok", " ok, share"))
    means["Source's RMSE to exact GP"] = pd.Series({"k=40": 0.01})
    say(
        f"`{FORMULA}`, by Laplace; means over {sets} simulated sets of 250 points. Held out: every "
        "fifth point, and all beyond ±0.85; their errors are against the true function. The exact "
        "GP's hyperparameters are optimised, and the spline's penalty is chosen by GCV."
    )
    show([{"Model": name, **row.dropna()} for name, row in means.iterrows()])

    figure, (ax,) = panels(1, 1)
    ax.plot(train.x, train.y, ".", color="0.7")
    band(ax, data.x, ours, f"k={k}")
    for label, curve in {"exact GP": exact, "spline": spline, "truth": data.f}.items():
        ax.plot(data.x, curve, "--", lw=1, label=label)
    ax.legend()
    save(options, "one_input", figure)
