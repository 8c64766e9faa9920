"""Riutort-Mayol et al. (2023): survival with leukemia, censored and log-normal."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import gpformula as gpf
from benchmarks.markdown import say, show
from benchmarks.papers.common import band, checks, panels, save
from benchmarks.problems import Problem

FORMULA = 'time | cens(censored) ~ age + sex + log(wbc + 1) + tpi + {G} + {G}:mask(sex, ["male"])'
G = "gp(scale(age), scale(log(wbc + 1)), scale(tpi), iso=True, k={k}, c={c})"


def _fit(options, k, c, **sampling):
    """The fit, and its row of the table."""
    data = options.table("leukemia").head(options.size(None, 150))
    problem = Problem(FORMULA.format(G=G.format(k=k, c=c)), data, "lognormal")
    fit, seconds = problem.fit(options, **sampling)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)
        loo = fit.loo()
    row = {"k": k, "c": c, "elpd": f"{loo.elpd:.1f}", "se": loo.se}
    row["Rows with Pareto k > 0.7"] = int(np.sum(loo.pareto_k > 0.7))
    return fit, row | checks(fit, seconds)


def _introduce(options, method):
    say(f"`{FORMULA}`, with G = `{G}`; {options.origin('leukemia')}. {method}; elpd by PSIS-LOO.")


def _at(data, **varied):
    """Rows with all but `varied` at the means of the model's inputs."""
    held = {"age": data.age.mean(), "wbc": np.expm1(np.log1p(data.wbc).mean())}
    return pd.DataFrame(held | {"tpi": data.tpi.mean(), "sex": "female"} | varied)


def _interaction(fit, data):
    """The change in log time from a low to a high wbc, at a low and at a high tpi."""
    wbc, changes = data.wbc.quantile([0.1, 0.9]).to_numpy(), {}
    for tpi in data.tpi.quantile([0.1, 0.9]):
        ends = [_at(data, wbc=wbc, tpi=tpi, sex=sex) for sex in ("female", "male")]
        draws = np.mean([fit.predict_draws(rows, kind="linear") for rows in ends], axis=0)
        changes[f"at tpi {tpi:.1f}"] = draws[:, 1] - draws[:, 0]
    low, high = changes.values()
    return [
        {
            f"Change in log time, wbc {wbc[0]:.0f} to {wbc[1]:.0f}, mean of the sexes": name,
            "Mean": draws.mean(),
            "95% interval": "{:.2f} to {:.2f}".format(*np.quantile(draws, [0.025, 0.975])),
            "P(> 0)": np.mean(draws > 0),
        }
        for name, draws in (changes | {"difference": high - low}).items()
    ]


def _figure(fit, data):
    figure, axes = panels(2, 2)
    sexes, tpis = ("sex", ["female", "male"]), ("tpi", data.tpi.quantile([0.1, 0.9]).round(1))
    plan = [("age", sexes), ("tpi", sexes), ("wbc", sexes), ("wbc", tpis)]
    for ax, (x, (by, levels)) in zip(axes, plan, strict=True):
        grid = data[x].quantile(np.linspace(0.01, 0.99, 60)).to_numpy()
        for level in levels:
            rows = _at(data, **{x: grid, by: level})
            median = np.exp(fit.predict(rows, kind="linear"))
            band(ax, grid + (x == "wbc"), median, f"{by} = {level}")
        ax.set(ylabel="median survival, days", yscale="log")
        ax.set(xlabel="wbc + 1" if x == "wbc" else x, xscale="log" if x == "wbc" else "linear")
        ax.legend()
    return figure


def effects(options):
    fit, row = _fit(options, options.size(10, 2), 3, draws=500)
    data = options.table("leukemia").head(options.size(None, 150))
    _introduce(options, "NUTS, with 500 draws per chain")
    show([row])
    say("The source, at k=10 and c=3, finds that the effect of wbc depends on tpi.")
    show(_interaction(fit, data))
    save(options, "leukemia", _figure(fit, data))


def sweep(options):
    sizes = options.size(list(product((2, 4, 6), (1.2, 3))), [(2, 1.2)])
    _introduce(options, "By Laplace")
    show([_fit(options, k, c, method="laplace", draws=500)[1] for k, c in sizes])
