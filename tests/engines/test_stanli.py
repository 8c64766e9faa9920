import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import stanli

from gpformula.errors import SamplingError
from gpformula.samplers.nuts.engines import choose_engine
from tests.engines.support import CODE, DATA, endless_run, make_run, run_script


def test_an_unsupported_function_points_to_cmdstan():
    code = "parameters { real x; } model { target += hypergeometric_2F1(1, 2, 3, x); }"
    with pytest.raises(SamplingError, match=r'backend="cmdstan".*hypergeometric_2F1'):
        choose_engine("stanli").sample(make_run(code=code), None)


def test_a_missing_stanli_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "stanli", None)
    with pytest.raises(SamplingError, match="pip install"):
        choose_engine("stanli").check()


def test_the_users_own_stanli_still_prints_during_and_after_a_fit(capsys):
    def own_fit():
        stanli.Model(stan_code=CODE, data=DATA).sample(chains=1, warmup=20, samples=10)

    meanwhile = threading.Thread(target=own_fit)

    def advance(n):
        if meanwhile.ident is None:
            meanwhile.start()
            meanwhile.join()

    choose_engine("stanli").sample(make_run(), advance)
    own_fit()
    printed = capsys.readouterr().out
    assert printed.count("30 / 30") == printed.count("Elapsed Time") == 2


@pytest.mark.parametrize("changed", [None, lambda chain, fraction: None], ids=["gone", "other"])
@pytest.mark.parametrize("name", ["_print_sample_progress", "_print_sample_reports"])
def test_a_change_in_how_stanli_prints_is_explained_and_the_cure_works(name, changed, monkeypatch):
    monkeypatch.setattr(stanli, name, changed)
    with pytest.raises(SamplingError, match=f"changed {name}.*progress=False"):
        choose_engine("stanli").sample(make_run(), lambda n: None)
    assert choose_engine("stanli").sample(make_run(), None).variables["rate"].shape == (4, 500)


def in_a_thread(*arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(choose_engine("stanli").sample, *arguments).result()


@pytest.mark.parametrize("child", [True, False])
@pytest.mark.parametrize(("chains", "cores"), [(1, 2), (4, 1)])
def test_one_chain_at_a_time_in_a_worker_thread(chains, cores, child, monkeypatch, capfd):
    # The gradient of this term needs Stan's own tape, without which the process would crash.
    code = CODE.replace("rate ~", "target += gamma_lcdf(9 | rate, 2); rate ~")
    expected = choose_engine("stanli").sample(make_run(code=code), None)
    in_process, steps, sample = [], [], stanli.Model.sample

    def watched(model, **options):
        in_process.append(options["samples"])
        return sample(model, **options)

    monkeypatch.setattr(stanli.Model, "sample", watched)
    if not child:
        monkeypatch.setattr(sys, "executable", "/usr/bin/uwsgi")
    run = make_run(code=code, inits=make_run().inits[:chains], cores=cores)
    found = in_a_thread(run, steps.append)
    np.testing.assert_array_equal(found.variables["x"], expected.variables["x"][:chains])
    np.testing.assert_array_equal(found.stats["energy"], expected.stats["energy"][:chains])
    assert any(in_process) != child
    assert sum(steps) == chains * (run.warmup + run.draws)
    assert capfd.readouterr() == ("", "")


def test_a_child_process_reports_its_failure_and_is_stopped_by_ours():
    before = set(psutil.Process().children())
    improper = make_run(data={**DATA, "proper": 0}, inv_metric=np.array([1e-30, 1, 1]), cores=1)
    with pytest.raises(SamplingError, match="leave a parameter unbounded"):
        in_a_thread(improper, None)
    with pytest.raises(ZeroDivisionError):
        in_a_thread(endless_run(cores=1), lambda n: n / 0)
    assert set(psutil.Process().children()) <= before


FORK_WHILE_LOADING = """
import os, signal, threading, time
from gpformula.samplers.nuts.engines import choose_engine
from tests.engines.support import make_run

engine, run, done = choose_engine("stanli"), make_run(warmup=0, draws=1), threading.Event()
engine.sample(run, None)

def load():
    while not done.is_set():
        engine.sample(run, None)

threads = [threading.Thread(target=load) for _ in range(3)]
for thread in threads:
    thread.start()
try:
    for _ in range(20):
        time.sleep(0.01)
        child = os.fork()
        if child == 0:
            signal.alarm(60)
            engine.sample(run, None)
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0
finally:
    done.set()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_process_forked_while_threads_load_programs_can_sample(tmp_path):
    run_script(FORK_WHILE_LOADING, tmp_path)
