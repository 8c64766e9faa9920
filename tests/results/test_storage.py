"""Saving and loading: the same results afterwards, and clear errors for bad files."""

import io
import json
import os
import pickle
import stat
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import gpformula as gpf
from gpformula.families import FAMILIES
from tests.exact import CASES, MATRICES, table
from tests.results.saved.make import Laplace

pytestmark = pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")

QUICK = {"chains": 2, "draws": 20, "warmup": 30, "seed": 1, "progress": False}
ROWS = table().assign(share=lambda t: t["y"] / 12, n=40, late=lambda t: t["y"] > 7)
RESPONSES = {
    "beta": "share",
    "ordered_beta": "share",
    "zero_one_inflated_beta": "share",
    "bernoulli": "h",
    "cumulative": "grade",
    "categorical": "pick",
    "weibull": "y | cens(late)",
    "student": "y | se(s, sigma=True)",
    **{name: "count | trials(n)" for name in FAMILIES if name.endswith("binomial")},
    **{name: "count" for name in FAMILIES if name.endswith(("poisson", "negbinomial"))},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.gpf"


@pytest.fixture(scope="module")
def fit():
    rows = ROWS.set_index(["id", "date"], drop=False)
    return gpf.fit("y ~ gp(x) + poly(u, 2) + (1 | g)", rows, **QUICK)


def assert_survives(fit, path, **family):
    fit.save(path)
    loaded = gpf.load(path, **family)
    assert_frame_equal(loaded.summary(), fit.summary())
    assert_frame_equal(loaded.predict(), fit.predict())
    assert_frame_equal(loaded.predict(ROWS[:5]), fit.predict(ROWS[:5]))
    assert_frame_equal(loaded.conditional_effects().data, fit.conditional_effects().data)
    np.testing.assert_allclose(loaded.log_likelihood(), fit.log_likelihood(), rtol=1e-10)
    assert repr(loaded) == repr(fit)
    return loaded


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(family, path):
    formula = f"{RESPONSES.get(family, 'y')} ~ gp(x, k=5, c=1.5) + g"
    fit = gpf.fit(formula, ROWS, family, max_treedepth=4, **QUICK)
    relevance = assert_survives(fit, path).relevance()
    assert_frame_equal(relevance, fit.relevance())
    assert relevance["estimate"].sum() == pytest.approx(1)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_kernel(case, path):
    model = gpf.Model(f"y ~ w + {case.terms}", ROWS, priors=case.priors, data2=MATRICES)
    assert_survives(model.sample(prior_only=True, chains=1, draws=4, seed=1), path)


def test_splines_and_other_formulas(path):
    formulas = [
        "y ~ bs(x, df=5) + cr(u, df=3):h + te(v, w, df=3) + offset(s)",
        "sigma ~ poly(x, 2)",
    ]
    assert_survives(gpf.fit(formulas, ROWS, max_treedepth=4, **QUICK), path)


def test_a_fresh_process_needs_only_the_file(fit, path):
    fit.save(path)
    program = (
        "import json, sys, gpformula as gpf; fit = gpf.load(sys.argv[1]);"
        "assert not {'arviz', 'matplotlib'} & set(sys.modules);"
        "tables = fit.summary(), fit.predict(), fit.conditional_effects('x').data;"
        "print(json.dumps([list(table['estimate']) for table in tables]))"
    )
    run = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert not run.returncode, run.stderr
    tables = fit.summary(), fit.predict(), fit.conditional_effects("x").data
    for found, expected in zip(json.loads(run.stdout), tables, strict=True):
        np.testing.assert_allclose(found, expected["estimate"], rtol=1e-10)


def test_a_loaded_model_prints_and_samples_again(fit, path):
    loaded = assert_survives(fit, path)
    assert repr(loaded.model) == repr(fit.model)
    assert_frame_equal(loaded.model.priors, fit.model.priors)
    assert loaded.model.stan_code == fit.model.stan_code
    assert loaded.loo().elpd == pytest.approx(fit.loo().elpd)
    again = loaded.model.sample(**QUICK)
    assert_frame_equal(*(x.diagnostics().approximation[["k", "c"]] for x in (again, fit)))
    np.testing.assert_allclose(again.predict()["estimate"], fit.predict()["estimate"], atol=0.3)


def test_a_fit_pickles_with_all_that_it_has_cached(fit):
    text, elpd = repr(fit), fit.loo().elpd
    copy = pickle.loads(pickle.dumps(fit))
    assert (repr(copy), copy.loo().elpd) == (text, elpd)
    assert_frame_equal(copy.predict(), fit.predict())


def test_a_dask_fit_keeps_a_sample_and_the_count(path):
    frame = pytest.importorskip("dask.dataframe").from_pandas(ROWS, npartitions=2)
    fit = gpf.fit("y ~ x + g", frame, **QUICK)
    fit.save(path)
    gpf.load(path).save(path)
    loaded = gpf.load(path)
    assert repr(loaded) == repr(fit)
    assert_frame_equal(loaded.predict(ROWS), fit.predict(ROWS))
    assert_frame_equal(loaded.relevance(), fit.relevance())
    for needs_rows in (loaded.predict, loaded.loo, loaded.kfold, loaded.model.sample):
        with pytest.raises(gpf.DataError, match="Dask"):
            needs_rows()
    with pytest.warns(gpf.ModelWarning, match="leaves out the log likelihood"):
        assert not hasattr(loaded.to_arviz(), "observed_data")


class Tuned(Laplace):
    def __init__(self, power):
        self.power = power


def test_an_own_family_is_asked_for_again(path):
    fit = gpf.fit("y ~ x", ROWS, Laplace, **QUICK)
    assert_survives(fit, path, family=Laplace)
    assert_survives(fit, path, family=Laplace())
    wrong = {
        "holds no code": None,
        "name 'double_exponential'.*'other'": type("Other", (Laplace,), {"name": "other"}),
        "parameters.*sigma": type("Bare", (Laplace,), {"auxiliary": ()}),
        "Pass an instance": Tuned,
        "attributes.*power": Tuned(2),
    }
    for message, family in wrong.items():
        with pytest.raises(gpf.Error, match=message):
            gpf.load(path, family=family)


def test_a_built_in_family_is_not_replaced(fit, path):
    fit.save(path)
    with pytest.raises(gpf.Error, match="built-in family 'gaussian'"):
        gpf.load(path, family=Laplace)


@pytest.mark.parametrize("step", ["numpy.lib.format.write_array", "os.fsync", "os.replace"])
@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file_alone(fit, path, monkeypatch, step, error):
    def fail(*_, **__):
        raise error

    path.write_text("earlier")
    monkeypatch.setattr(step, fail)
    with pytest.raises(type(error)):
        fit.save(path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["earlier"]


@pytest.mark.skipif(os.name != "posix", reason="needs permission bits and links")
def test_saving_behaves_like_writing_any_file(fit, path):
    plain, link = path.with_name("plain"), path.with_name("link")
    plain.touch()
    fit.save(path)
    first = path.read_bytes()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o600)
    link.symlink_to(path)
    fit.save(str(link))
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert path.read_bytes() == first
    assert len(list(path.parent.iterdir())) == 3


def test_missing_files_and_folders(fit, path):
    with pytest.raises(FileNotFoundError, match=r"model\.gpf"):
        gpf.load(path)
    with pytest.raises(FileNotFoundError, match=r"inner\.gpf"):
        fit.save(path / "inner.gpf")


def test_a_cut_file(fit, path):
    fit.save(path)
    whole = path.read_bytes()
    for size in (0, 3, 35, 200, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(gpf.Error, match="damaged or cut short"):
            gpf.load(path)


def test_a_changed_byte_is_noticed_or_harmless(fit, path):
    fit.save(path)
    whole, refused = path.read_bytes(), 0
    for at in np.linspace(0, len(whole) - 1, 80).astype(int):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            gpf.load(path).save(path)
        except gpf.Error:
            refused += 1
        else:
            assert path.read_bytes() == whole
    assert refused > 50


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_pickle, "npz"])
def test_a_foreign_file(path, write):
    with open(path, "wb") as file:
        np.savez(file, x=[1]) if write == "npz" else write(ROWS, file)
    with pytest.raises(gpf.Error, match="not a fit saved by gpformula"):
        gpf.load(path)


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name == member else content)


@pytest.mark.parametrize(
    ("member", "old", "new", "message"),
    [
        ("header.json", b'"format": 3', b'"format": 99', "newer gpformula.*format 99"),
        ("fit.json", b'"hilbert"', b'"wavelet"', "newer gpformula.*wavelet"),
        ("fit.json", b'"unit"', b'"colour"', "newer gpformula.*colour"),
        ("fit.json", b'"draws":20', b'"draws":21', "damaged.*do not match"),
    ],
)
def test_contents_that_this_version_did_not_write(fit, path, member, old, new, message):
    fit.save(path)
    rewrite(path, member, lambda content: content.replace(old, new))
    with pytest.raises(gpf.Error, match=message):
        gpf.load(path)


def test_an_array_is_never_unpickled(fit, path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([None]), allow_pickle=True)
    fit.save(path)
    rewrite(path, "arrays/0.npy", lambda _: pickled.getvalue())
    with pytest.raises(gpf.Error, match="allow_pickle"):
        gpf.load(path)


def test_a_read_only_file_is_not_replaced(tmp_path):
    fit = gpf.fit("y ~ 1", {"y": np.arange(9.0)}, method="laplace", seed=1, progress=False)
    path = tmp_path / "kept.gpf"
    path.write_text("kept")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only.*kept\.gpf"):
        fit.save(path)
    assert path.read_text() == "kept" and list(tmp_path.iterdir()) == [path]
