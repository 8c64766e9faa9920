"""Riutort-Mayol et al. (2019 draft): support for same-sex marriage by age, a binomial model."""

import time

import arviz
import numpy as np
from scipy.interpolate import make_smoothing_spline
from scipy.special import expit, logit

from benchmarks.baselines.priors import Priors
from benchmarks.baselines.programs import load
from benchmarks.markdown import say, show
from benchmarks.papers.common import band, checks, panels, save
from benchmarks.problems import Problem, rmse

FORMULA = "yes | trials(n) ~ gp(age, k=20, c=1.5)"


def _empirical(train):
    """The logits of the observed shares, and their approximate precisions."""
    share = ((train.yes + 0.5) / (train.n + 1)).to_numpy()
    return logit(share), train.n.to_numpy() * share * (1 - share)


def _exact(options, data, seen, priors):
    start, length = time.perf_counter(), options.size(400, 20)
    logits, precision = _empirical(data[seen])
    given = {
        "logits": logits,
        "precision": precision,
        "N": len(data),
        "S": int(seen.sum()),
        "x": data.age.to_numpy(float),
        "seen": np.flatnonzero(seen) + 1,
        "count": data.yes[seen].to_numpy(),
        "trials": data.n[seen].to_numpy(),
        "intercept_prior": priors.arguments("normal", "Intercept"),
        "sdgp_prior": priors.arguments("student_t", "sdgp[gp(age)]"),
        "lscale_prior": priors.arguments("lognormal", "lscale[gp(age)]"),
    }
    fit = load("exact_binomial", given).sample(
        chains=2, seed=options.seed, warmup=length, samples=length, delta=0.9, refresh=0
    )
    seconds, hypers = time.perf_counter() - start, ("sdgp", "lscale")
    facts = {
        "Seconds": seconds,
        "R-hat": f"{max(float(arviz.rhat(fit.draws(name))) for name in hypers):.3f}",
        "Divergences": int(np.sum(fit.divergences)),
    }
    return expit(fit.draws("eta")).mean(axis=(0, 1)), facts


def _spline(train, age):
    logits, precision = _empirical(train)
    return expit(make_smoothing_spline(train.age, logits, precision / precision.mean())(age))


def run(options):
    data = options.table("marriage").sort_values("age")
    seen, share = np.arange(len(data)) % 5 != 2, (data.yes / data.n).to_numpy()
    fit, seconds = Problem(FORMULA, data[seen], "binomial").fit(options)
    ours = fit.predict(data.assign(n=1))
    exact, facts = _exact(options, data, seen, Priors(fit.model))
    models = {
        "gpformula": (ours.estimate.to_numpy(), checks(fit, seconds)),
        "exact GP": (exact, facts),
        "spline": (_spline(data[seen], data.age), {}),
    }
    say(
        f"`{FORMULA}`; {options.origin('marriage')}. Every fifth age is held out, and errors are "
        "in the share. The exact GP has the same priors, and 2 chains of 400 draws. The spline is "
        "fitted to weighted empirical logits, with its penalty chosen by GCV."
    )
    show(
        [
            {
                "Model": name,
                "RMSE, fitted ages": rmse(mean[seen], share[seen]),
                "RMSE, held-out ages": rmse(mean[~seen], share[~seen]),
                "RMSE to exact GP": rmse(mean, exact),
            }
            | more
            for name, (mean, more) in models.items()
        ]
    )
    figure, (ax,) = panels(1, 1)
    ax.plot(data.age, share, ".", color="0.7")
    band(ax, data.age, ours, "gpformula")
    for name in ("exact GP", "spline"):
        ax.plot(data.age, models[name][0], "--", lw=1, label=name)
    ax.set(xlabel="age", ylabel="share in support")
    ax.legend()
    save(options, "marriage", figure)
