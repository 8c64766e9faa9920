"""One fit by each package, timed and scored on the held-out rows."""

import subprocess
import tempfile
import time
import warnings
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import gpformula as gpf
from benchmarks.everyday.models import MODELS
from benchmarks.problems import rmse
from benchmarks.speed.runs import Run
from gpformula.results.checks.diagnostics import Diagnostics
from gpformula.samplers.alternating.sampler import Run as ChainRun

# The methods whose time is shown apart. The rest is the draws.
PHASES = {
    "Design": (gpf.Model, "__init__"),
    "Pilot": (gpf.Model, "_settle"),
    "Warm-up": (ChainRun, "warm_up"),
    "Diagnostics": (Diagnostics, "__init__"),
}


def _timed(seconds, phase):
    method = getattr(*PHASES[phase])

    def timed(*arguments, **keywords):
        start = time.perf_counter()
        try:
            return method(*arguments, **keywords)
        finally:
            seconds[phase] += time.perf_counter() - start

    return patch.object(*PHASES[phase], timed)


def package(options, name):
    model, seconds = MODELS[name], Counter()
    training, held_out = model.split(options)
    short = options.size({}, {"draws": 50, "chains": 2})
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)  # the table shows `ok`
        for phase in PHASES:
            stack.enter_context(_timed(seconds, phase))
        start = time.perf_counter()
        fit = gpf.fit(
            model.formula, training, model.family, seed=options.seed, progress=False, **short
        )
        total = time.perf_counter() - start
        estimate = fit.predict(held_out, new_levels="sample", seed=options.seed)["estimate"]
    phases = {phase: float(seconds[phase]) for phase in PHASES} | {"Draws": total - seconds.total()}
    more = {
        "ESS": fit.summary()["ess_bulk"].min(),
        "RMSE": rmse(estimate, held_out[model.response]),
    }
    checks = fit.diagnostics()
    return Run(fit.method, total, ok=checks.ok, more=more | phases, problems=tuple(checks.problems))


def mgcv(options, name):
    """Its seconds and its RMSE."""
    model = MODELS[name]
    parts = [rows.assign(held_out=at) for at, rows in enumerate(model.split(options))]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(parts).to_csv(table := Path(folder, "rows.csv"), index=False)
        script = Path(__file__).with_name("peer.R")
        printed = subprocess.check_output(["Rscript", script, table, model.mgcv, model.family])
    return tuple(map(float, printed.split()))
