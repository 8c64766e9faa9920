"""Failures, interrupts and fits that run at the same time."""

import os
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from gpformula.errors import SamplingError
from tests.engines.support import DATA, assert_same, endless_run, make_run, run_script, start

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and fork")


@pytest.fixture
def leaves_nothing(engine, tmp_path, monkeypatch):
    engine.check()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = {*threading.enumerate(), *psutil.Process().children(recursive=True)}
    yield
    assert {*threading.enumerate(), *psutil.Process().children(recursive=True)} <= before
    assert not list(tmp_path.iterdir())


def test_success_leaves_nothing_behind(engine, leaves_nothing):
    environment, folder = dict(os.environ), os.getcwd()
    engine.sample(make_run(), lambda n: None)
    assert (dict(os.environ), os.getcwd()) == (environment, folder)


@pytest.mark.parametrize(
    ("rate", "said"), [(-1.0, "Lower bounded"), (0.0, ""), (2000.0, "rate is out of reach")]
)
def test_a_bad_initial_point_stops_every_chain(engine, leaves_nothing, rate, said, capfd):
    with pytest.raises(SamplingError, match=f"(?s)Chain 2 failed.*initial point.*{said}"):
        engine.sample(endless_run(inits=(start(1.0), start(rate))), None)
    assert capfd.readouterr() == ("", "")


def test_an_improper_posterior_is_named(engine, leaves_nothing):
    # The metric holds `rate` still, so that every direction that moves is flat.
    run = make_run(data={**DATA, "proper": 0}, inv_metric=np.array([1e-30, 1, 1]))
    with pytest.raises(SamplingError, match="leave a parameter unbounded"):
        engine.sample(run, None)


def test_a_bad_metric_is_named(engine, leaves_nothing):
    with pytest.raises(SamplingError, match="curvature"):
        engine.sample(make_run(inv_metric=-make_run().inv_metric), None)


def test_missing_data_are_named(engine, leaves_nothing):
    data = {name: value for name, value in DATA.items() if name != "table"}
    with pytest.raises(SamplingError, match="table"):
        engine.sample(make_run(data=data), None)


def test_a_mistake_in_the_program_is_shown(engine, leaves_nothing):
    with pytest.raises(SamplingError, match="no_such_function"):
        engine.sample(make_run(code="model { target += no_such_function(1); }"), None)


def test_an_error_in_advance_comes_through(engine, leaves_nothing):
    with pytest.raises(ZeroDivisionError):
        engine.sample(make_run(), lambda n: n / 0)


def test_two_threads_keep_their_own_draws_progress_and_prints(engine, capsys):
    runs = [make_run(seed=1, draws=300), make_run(seed=2, draws=700)]
    both_sampling = threading.Barrier(2, timeout=300)

    def fit(run):
        steps = []

        def advance(n):
            if not steps:
                both_sampling.wait()
                sys.stdout.write("mine\n")
            steps.append(n)

        return engine.sample(run, advance), sum(steps)

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(fit, runs))
    for run, (chains, steps) in zip(runs, results, strict=True):
        assert_same(chains, engine.sample(run, None))
        assert steps == 4 * (run.warmup + run.draws)
    assert capsys.readouterr() == ("mine\nmine\n", "")


INTERRUPT = """
import os, signal, sys, threading, psutil
from tests.engines.support import endless_run, make_engine, make_run

signal.signal(signal.SIGINT, signal.default_int_handler)
engine = make_engine(*sys.argv[1:3])
engine.sample(make_run(), None)
timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
try:
    timer.start()
    engine.sample(endless_run(), (lambda n: None) if sys.argv[3] == "True" else None)
except KeyboardInterrupt:
    timer.join()
    print("interrupted", threading.active_count(), psutil.Process().children())
engine.sample(make_run(), None)
"""


@posix
@pytest.mark.parametrize("progress", [False, True])
def test_ctrl_c_stops_a_fit_and_the_next_one_runs(backend, cache, tmp_path, progress):
    assert run_script(INTERRUPT, tmp_path, backend, cache, progress) == "interrupted 1 []\n"
    assert not list(tmp_path.iterdir())


WORKERS = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
from tests.engines.support import assert_same, make_engine, make_run

engine = make_engine(*sys.argv[1:3])
runs = [make_run(seed=seed) for seed in range(3)]
for _ in ("before this process has sampled", "and after"):
    with ProcessPoolExecutor(2, multiprocessing.get_context(sys.argv[3])) as pool:
        results = list(pool.map(engine.sample, runs, [None] * 3))
    for run, chains in zip(runs, results):
        assert_same(chains, engine.sample(run, None))
"""


@pytest.mark.parametrize("method", [pytest.param("fork", marks=posix), "spawn"])
def test_worker_processes_give_the_same_draws(backend, cache, tmp_path, method):
    run_script(WORKERS, tmp_path, backend, cache, method)
    assert not list(tmp_path.iterdir())
