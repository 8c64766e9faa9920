"""Correlated varying slopes."""

import time

import numpy as np
import pandas as pd

import gpformula as gpf
from benchmarks.baselines.priors import Priors
from benchmarks.markdown import say, show
from gpformula.samplers.diagnostics.convergence import convergence

FORMULA = "Reaction ~ Days + (1 + Days | Subject)"
LABELS = ["Intercept", "Days", "sd[1|Subject]", "sd[Days|Subject]", "cor[1, Days|Subject]", "sigma"]


def _timed(function, *arguments, **keywords):
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def _pymc(data, priors, options):
    """Non-centred, with the package's priors; in two dimensions lkj(1) is uniform."""
    import nutpie
    import pymc as pm

    subject, days = pd.factorize(data["Subject"])[0], data["Days"].to_numpy(float)
    with pm.Model() as model:
        centre, slope = (pm.Normal(x, *priors.arguments("normal", x)) for x in LABELS[:2])
        first, second, sigma = (
            pm.HalfStudentT(name, nu=3, sigma=priors.arguments("student_t", label)[2])
            for name, label in zip(("a", "b", "sigma"), (*LABELS[2:4], "sigma"), strict=True)
        )
        cor, z = pm.Uniform("cor", -1, 1), pm.Normal("z", shape=(2, subject.max() + 1))
        slopes = second * (cor * z[0] + pm.math.sqrt(1 - cor**2) * z[1])
        mean = (
            centre + slope * (days - days.mean()) + first * z[0, subject] + slopes[subject] * days
        )
        pm.Normal("y", mean, sigma, observed=data["Reaction"].to_numpy())
    compiled, compiling = _timed(nutpie.compile_pymc_model, model)
    settings = {"chains": 4, "draws": options.size(1000, 50), "tune": options.size(1000, 50)}
    trace, sampling = _timed(
        nutpie.sample, compiled, seed=options.seed, progress_bar=False, **settings
    )
    names = ("Intercept", "Days", "a", "b", "cor", "sigma")
    draws = np.stack([trace.posterior[name].to_numpy() for name in names], axis=-1)
    draws[..., 0] -= days.mean() * draws[..., 1]
    return draws, compiling, sampling


def sleepstudy(options):
    data = options.table("sleepstudy")
    say(f"{FORMULA}, on {options.origin('sleepstudy')}. ESS is the least of six parameters.")
    fit, seconds = _timed(gpf.fit, FORMULA, data, seed=options.seed, progress=False)
    ours = fit.draws()[LABELS].to_numpy().reshape(4, -1, len(LABELS))
    theirs, compiling, sampling = _pymc(data, Priors(fit.model), options)
    runs = [
        ("gpformula", ours, seconds),
        ("PyMC with nutpie", theirs, compiling + sampling),
        ("The same, without compiling", theirs, sampling),
    ]
    least = [float(convergence(draws)[1].min()) for _, draws, _ in runs]
    show(
        [
            {"": name, "seconds": spent, "ESS": ess, "ESS/s": ess / spent}
            for (name, _, spent), ess in zip(runs, least, strict=True)
        ]
    )
    say(f"The diagnostics of gpformula are {'' if fit.diagnostics().ok else 'NOT '}ok.")
    show(
        [
            {"mean (sd)": label}
            | {name: f"{x[..., at].mean():.4g} ({x[..., at].std():.3g})" for name, x, _ in runs[:2]}
            for at, label in enumerate(LABELS)
        ]
    )


def groups(options):
    say("y ~ x + (1 + x | g), with 2 to 18 rows a group, each at its own x. The true cor is 0.5.")
    rows = []
    for family, count in options.size(
        [(f, n) for f in ("gaussian", "poisson") for n in (250, 1000)], [("gaussian", 30)]
    ):
        rng = options.rng()
        g = np.repeat(np.arange(count), rng.integers(2, 19, count))
        x, own = (
            rng.normal(size=len(g)),
            rng.multivariate_normal([0, 0], [[0.36, 0.12], [0.12, 0.16]], count),
        )
        eta = 1 + own[g, 0] + (0.3 + own[g, 1]) * x
        y = rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta))
        data = pd.DataFrame({"y": y, "x": x, "g": g})
        fit, seconds = _timed(
            gpf.fit, "y ~ x + (1 + x | g)", data, family, seed=options.seed, progress=False
        )
        summary = fit.summary()
        rows.append(
            {"family": family, "groups": count, "seconds": seconds, "ok": fit.diagnostics().ok}
            | {"ESS": summary["ess_bulk"].min(), "cor": summary.loc["cor[1, x|g]", "estimate"]}
        )
    show(rows)
