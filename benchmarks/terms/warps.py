"""A warped curve beside a stationary one: its error and its time."""

import time

import numpy as np

import gpformula as gpf
from benchmarks.markdown import say, show


def _stationary(rng):
    waves, phases = rng.normal(size=200) / 0.12, rng.uniform(0, 2 * np.pi, 200)
    return lambda x: np.cos(np.outer(x, waves) + phases).sum(axis=1) / 10


CURVES = {
    "stationary GP": _stationary,
    "sine": lambda rng: lambda x: np.sin(12 * x),
    "chirp": lambda rng: lambda x: np.sin(4 / (x + 0.15)),
    "step": lambda rng: lambda x: np.tanh(60 * (x - 0.4)) + x,
    "bump": lambda rng: lambda x: np.sin(4 * x) + 2 * np.exp(-(((x - 0.6) / 0.03) ** 2)),
}
_GRID = np.linspace(0.01, 0.99, 200)


def _measured(formula, table, truth, seed):
    start = time.process_time()
    fit = gpf.fit(formula, table, seed=seed, cores=1, progress=False)
    seconds, found = time.process_time() - start, fit.predict({"x": _GRID})
    covered = (found["lower"] < truth) & (truth < found["upper"])
    return seconds, np.mean((found["estimate"] - truth) ** 2), covered.mean()


def curves(options):
    rng, count, repeats, rows = options.rng(), options.size(1000, 100), options.size(8, 1), []
    say(f"{repeats} tables of {count} rows for each curve. Ratios are of warp=True to gp(x).")
    for name in options.size(list(CURVES), ["step"]):
        found = []
        for _ in range(repeats):
            curve, x = CURVES[name](rng), rng.random(count)
            table = {"x": x, "y": rng.normal(curve(x), 0.2)}
            formulas = "y ~ gp(x)", "y ~ gp(x, warp=True)"
            found.append([_measured(f, table, curve(_GRID), options.seed) for f in formulas])
        seconds, squares, cover = np.transpose(found)
        times, errors = seconds[1] / seconds[0], np.sqrt(squares.mean(axis=1))
        rows.append(
            {"curve": name, "error ratio": errors[1] / errors[0], "cover": cover[1].mean()}
            | {"median time ratio": np.median(times), "largest": times.max()}
        )
    show(rows)
