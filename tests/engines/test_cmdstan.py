import inspect
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import gpformula as gpf
from gpformula.errors import SamplingError
from gpformula.families import FAMILIES
from gpformula.samplers.nuts.engines import choose_engine
from gpformula.samplers.nuts.engines.cmdstan import CmdStanEngine
from gpformula.samplers.nuts.engines.cmdstan.cache import compiled
from gpformula.samplers.nuts.engines.cmdstan.engine import _read_outputs
from gpformula.samplers.nuts.engines.cmdstan.installation import Installation, find_cmdstan
from tests.engines.support import DATA, MEAN, endless_run, make_run, run_script
from tests.results.saved import make
from tests.results.test_storage import RESPONSES, ROWS

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def programs(cache):
    return {path.name: path.stat().st_mtime_ns for path in cache.iterdir() if path.name != "lock"}


def test_cmdstanpy_and_arviz_are_not_imported_for_the_default_back_end(tmp_path):
    script = (
        "import sys; from tests.engines.support import *;"
        "choose_engine('stanli').sample(make_run(), None);"
        "print({'cmdstanpy', 'arviz'} & set(sys.modules))"
    )
    assert run_script(script, tmp_path) == "set()\n"


def test_without_cmdstan_the_error_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    with pytest.raises(SamplingError, match=r"CMDSTAN points.*install_cmdstan.*needs no CmdStan"):
        choose_engine("cmdstan").check()


def test_an_old_version_is_refused(tmp_path, monkeypatch):
    (tmp_path / "makefile").write_text("CMDSTAN_VERSION := 2.26.1\n")
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    with pytest.raises(SamplingError, match=r"2\.35 or later.*holds 2\.26.*install_cmdstan"):
        choose_engine("cmdstan").check()


def test_version_and_build_options_are_part_of_the_cache_key(tmp_path):
    (tmp_path / "make").mkdir()
    identities = set()
    for name, text in [
        ("makefile", "CMDSTAN_VERSION := 2.35.0"),
        ("makefile", "CMDSTAN_VERSION := 2.35.1"),
        ("make/local", "STAN_THREADS=true"),
    ]:
        (tmp_path / name).write_text(text)
        identities.add(Installation(tmp_path).identity())
    assert len(identities) == 3


@posix
@pytest.mark.parametrize("program", ["false", "no-such-make"])
@pytest.mark.parametrize(
    ("conda", "active", "blamed"),
    [(True, None, True), (True, "other", True), (True, "env", False), (False, None, False)],
)
def test_a_failed_build_names_an_inactive_conda_environment(
    tmp_path, monkeypatch, program, conda, active, blamed
):
    home = tmp_path.resolve() / "env"
    folder = home / "bin" / "cmdstan"
    folder.mkdir(parents=True)
    if conda:
        (home / "conda-meta").mkdir()
    monkeypatch.setenv("MAKE", program)
    monkeypatch.delenv("CONDA_PREFIX", raising=False)
    if active:
        monkeypatch.setenv("CONDA_PREFIX", str(tmp_path / active))
    with pytest.raises(SamplingError) as caught:
        compiled("parameters { real x; }", Installation(folder), tmp_path / "cache")
    assert (f"`conda activate {home}`" in str(caught.value)) == blamed


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A folder with a space in its name, which holds the temporary folder too."""
    home = tmp_path.resolve() / "a user"
    (home / "temporary files").mkdir(parents=True)
    (home / "cmdstan 2").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(home / "temporary files"))
    return home


@posix
@pytest.mark.parametrize("cache", ["cache", "my cache", "cache$(1)", "a:b"])
def test_make_is_given_a_path_that_it_can_read(home, cache, monkeypatch):
    script = home / "make"
    script.write_text('#!/bin/sh\ntest -f "$2.stan" && printf %s "$2" > "$2"\n')
    script.chmod(0o755)
    monkeypatch.setenv("MAKE", str(script))
    given = compiled("model { }", Installation(home / "cmdstan 2"), home / cache).read_text()
    assert given.endswith("/model") and not set(given) & set(" $():")


@posix
def test_spaces_in_the_installation_the_cache_and_the_temporary_folder(cmdstan, home, monkeypatch):
    for entry in find_cmdstan().folder.iterdir():
        (home / "cmdstan 2" / entry.name).symlink_to(entry)
    monkeypatch.setenv("CMDSTAN", str(home / "cmdstan 2"))
    x = CmdStanEngine(home / "cache").sample(make_run(), None).variables["x"]
    np.testing.assert_allclose(x.mean(axis=(0, 1)), MEAN, atol=0.3)


@pytest.mark.parametrize("draws", [1, 2])
def test_output_is_read_by_columns_and_a_cut_file_is_named(tmp_path, draws):
    stats = "lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__"
    text = f"# method = sample\n{stats},m.1.1,m.2.1,m.1.2,m.2.2,other\n# Step size = 1\n"
    text += "-1,1,1,2,3,0,4,11,21,12,22,0\n" * draws
    file, run = tmp_path / "draws.csv", make_run(keep=("m",), draws=draws)
    file.write_text(text)
    chains = _read_outputs(run, [file, file])
    assert chains.variables["m"].tolist() == [[[[11, 12], [21, 22]]] * draws] * 2
    assert chains.stats["n_steps"].tolist() == [[3] * draws] * 2
    file.write_text(text[:-9])
    with pytest.raises(SamplingError, match="incomplete"):
        _read_outputs(run, [file])


def test_the_back_ends_agree_in_distribution(cmdstan):
    run = make_run(warmup=1000, draws=4000)
    ours, theirs = choose_engine("stanli").sample(run, None), cmdstan.sample(run, None)
    for name, values in (ours.variables | ours.stats).items():
        other = (theirs.variables | theirs.stats)[name]
        np.testing.assert_allclose(other.mean(), values.mean(), rtol=0.15, atol=0.05)
        assert (other.dtype, other.shape) == (values.dtype, values.shape)


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@pytest.mark.parametrize("name", [*make.MODELS, *FAMILIES])
def test_its_compiler_accepts_every_family_and_kind_of_term(cmdstan, name, tmp_path):
    if name in make.MODELS:
        known = inspect.signature(gpf.Model).parameters
        model = gpf.Model(**{key: x for key, x in make.arguments_of(name).items() if key in known})
    else:
        model = gpf.Model(f"{RESPONSES.get(name, 'y')} ~ gp(x, k=5, c=1.5) + g", ROWS, name)
    (tmp_path / "model.stan").write_text(model.stan_code, encoding="utf-8")
    stanc = find_cmdstan().folder / "bin" / "stanc"
    done = subprocess.run([stanc, "model.stan"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_new_data_need_no_compiler(cmdstan, monkeypatch):
    cmdstan.sample(make_run(), None)
    before = programs(cmdstan.cache)
    monkeypatch.setenv("MAKE", "no-such-make")
    chains = cmdstan.sample(make_run(data={**DATA, "mean": MEAN + 10}), None)
    np.testing.assert_allclose(chains.variables["x"].mean(axis=(0, 1)), MEAN + 10, atol=0.3)
    with pytest.raises(SamplingError, match="make could not be run"):
        cmdstan.sample(make_run(code="parameters { real x; }"), None)
    assert programs(cmdstan.cache) == before


def test_a_cache_that_cannot_be_written_is_named(cmdstan, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SamplingError, match=r"write and run programs in .*file"):
        CmdStanEngine(tmp_path / "file" / "cache").sample(make_run(), None)


def test_threads_and_processes_compile_a_program_once(cmdstan, tmp_path, monkeypatch):
    cache, temporary = tmp_path / "a user's cache", tmp_path / "temporary"
    temporary.mkdir()
    abandoned = cache / "gpformula-abandoned"
    abandoned.mkdir(parents=True)
    os.utime(abandoned, (0, 0))
    script = """
import sys
from tests.engines.support import make_engine, make_run

sys.addaudithook(lambda event, args: event == "subprocess.Popen" and print(args[1][-1]))
make_engine("cmdstan", sys.argv[1]).sample(make_run(), None)
"""
    started, popen = [], subprocess.Popen

    def watched(command, **options):
        started.append(command[-1])
        return popen(command, **options)

    monkeypatch.setattr(subprocess, "Popen", watched)
    with ThreadPoolExecutor(4) as pool:
        processes = [pool.submit(run_script, script, temporary, cache) for _ in range(2)]
        threads = [pool.submit(CmdStanEngine(cache).sample, make_run(), None) for _ in range(2)]
    assert all(thread.result().variables for thread in threads)
    started += [line for process in processes for line in process.result().splitlines()]
    assert sum(line.endswith(("/model", "/model.exe")) for line in started) == 1
    assert len(programs(cache)) == 1
    assert not list(temporary.iterdir())


@posix
def test_a_killed_chain_stops_the_others(cmdstan):
    before = set(psutil.Process().children())
    killed = []

    def advance(n):
        if not killed:
            killed.append((set(psutil.Process().children()) - before).pop())
            killed[0].kill()

    with pytest.raises(SamplingError, match=r"(?s)out of memory.*signal 9"):
        cmdstan.sample(endless_run(), advance)
    assert set(psutil.Process().children()) <= before


INTERRUPT_COMPILER = """
import os, signal, sys, threading, time, psutil
from tests.engines.support import make_engine, make_run

signal.signal(signal.SIGINT, signal.default_int_handler)
seen = set()

def interrupt_the_compiler():
    while True:
        time.sleep(0.05)
        seen.update(psutil.Process().children(recursive=True))
        if any(name.endswith(".hpp") for *_, names in os.walk(sys.argv[1]) for name in names):
            time.sleep(1)
            seen.update(psutil.Process().children(recursive=True))
            return os.kill(os.getpid(), signal.SIGINT)

def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

threading.Thread(target=interrupt_the_compiler, daemon=True).start()
try:
    make_engine("cmdstan", sys.argv[1]).sample(make_run(), None)
except KeyboardInterrupt:
    psutil.wait_procs(seen, timeout=3)
    print("interrupted", len(seen) > 1, list(filter(alive, seen)))
"""


@posix
def test_ctrl_c_stops_the_compiler(cmdstan, tmp_path_factory):
    cache, temporary = tmp_path_factory.mktemp("cache"), tmp_path_factory.mktemp("temporary")
    assert run_script(INTERRUPT_COMPILER, temporary, cache) == "interrupted True []\n"
    assert (programs(cache), os.listdir(temporary)) == ({}, [])
