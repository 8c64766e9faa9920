"""One small program with a known posterior, so that CmdStan compiles only once."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpformula.samplers.nuts.engines import Run, choose_engine
from gpformula.samplers.nuts.engines.cmdstan import CmdStanEngine

CODE = """
data {
  int proper, none;
  vector[2] mean;
  matrix[2, 2] cov;
  matrix[2, 3] table;
}
parameters {
  real<lower=0> rate;
  vector[2] x;
  vector[none] nothing;
}
transformed parameters {
  matrix[2, 3] scaled = rate * table;
  vector[1] single = x[1:1];
}
model {
  rate ~ gamma(3, 2);
  if (proper) {
    x ~ multi_normal(mean, cov);
  }
  if (rate > 1000) {
    reject("rate is out of reach");
  }
}
"""
MEAN = np.array([1.0, -2.0])
COV = np.array([[4.0, 1.8], [1.8, 1.0]])
TABLE = np.arange(1.0, 7.0).reshape(2, 3) / 7
DATA = {"proper": 1, "none": np.int64(0), "mean": MEAN, "cov": COV, "table": TABLE}
DENSE = np.array([[0.4, 0, 0], [0, *COV[0]], [0, *COV[1]]])


def start(rate):
    return {"rate": rate, "x": MEAN + rate, "nothing": np.empty(0)}


def make_run(**changes):
    run = Run(
        code=CODE,
        data=DATA,
        keep=("rate", "x"),
        inits=tuple(start(rate) for rate in (0.5, 1.0, 1.5, 2.0)),
        inv_metric=DENSE,
        step_size=0.5,
        warmup=200,
        draws=500,
        cores=2,
        seed=1,
        target_accept=0.8,
        max_treedepth=10,
    )
    return replace(run, **changes)


def endless_run(**changes):
    return make_run(**{"warmup": 10**9, **changes})


def make_engine(name, cache):
    return CmdStanEngine(Path(cache)) if name == "cmdstan" else choose_engine(name)


def assert_same(first, second):
    np.testing.assert_equal(first.variables, second.variables)
    np.testing.assert_equal(first.stats, second.stats)


def run_script(script, temporary, *arguments):
    """Run `script` in a new Python whose temporary folder is `temporary`. Return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "TMPDIR": str(temporary)},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr
