"""The export to whichever ArviZ is installed."""

import sys
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from gpformula.results.storage import export
from gpformula.results.storage.export import import_arviz
from tests.exact import MATRICES, table

pytestmark = pytest.mark.filterwarnings("ignore:This fit should not be trusted")

ROWS = table().rename(index="row {}".format).assign(draw=lambda t: t["u"], code=np.arange(48) % 4)


def fitted(formula, rows=ROWS, family="gaussian", **options):
    return gpf.fit(formula, rows, family, chains=2, draws=100, seed=1, progress=False, **options)


@pytest.fixture(scope="module")
def fit():
    return fitted("y | weights(w) ~ gp(x, k=8, c=1.5) + h + I(v / 2) + draw + (1 | id)")


@pytest.mark.parametrize(
    ("error", "cure"),
    [
        ("NotADirectoryError(20, 'Not a directory')", "cache folder.*XDG_CACHE_HOME"),
        ("AttributeError('no attribute core')", r"no attribute core.*matplotlib<3\.11"),
        ("ModuleNotFoundError('gone', name='arviz')", "pip install arviz"),
    ],
)
def test_a_failed_import_of_arviz_is_explained(fit, error, cure, tmp_path, monkeypatch):
    (tmp_path / "arviz.py").write_text(f"raise {error}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "arviz", raising=False)
    before = list(warnings.filters)
    with pytest.raises(gpf.Error, match=f"needs ArviZ.*{cure}"):
        fit.to_arviz()
    assert warnings.filters == before


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@pytest.mark.parametrize("method", ["auto", "laplace"])
@pytest.mark.parametrize("draws", [1, 2])
def test_one_or_two_draws_can_be_scored_and_exported(draws, method):
    options = {"chains": 1, "draws": draws, "method": method, "seed": 1, "progress": False}
    fit = gpf.fit("count ~ x", ROWS, "poisson", **options)
    assert np.isfinite(fit.loo().elpd)
    np.testing.assert_array_equal(fit.to_arviz().posterior["x"], [fit.draws()["x"]])


def test_the_groups_hold_what_the_fit_gives(fit):
    data, draws = fit.to_arviz(), fit.draws()
    renamed = {"I(v / 2)": "I(v ÷ 2)", "draw": "draw_"}
    for label in draws:
        found = data.posterior[renamed.get(label, label)]
        np.testing.assert_array_equal(found.values.ravel(), draws[label])
    effects = fit.group_effects().set_index("level")["estimate"]
    assert data.posterior["1|id"].sel(id="r").mean().item() == pytest.approx(effects["r"])
    assert data.sample_stats["diverging"].dtype == bool
    assert data.sample_stats["energy"].shape == (2, 100)
    np.testing.assert_allclose(
        data.log_likelihood["y"].values.reshape(200, -1), fit.log_likelihood()
    )
    assert data.observed_data["y"].sel(row="row 7").item() == ROWS.loc["row 7", "y"]
    np.testing.assert_array_equal(data.observed_data["w"], ROWS["w"])


def test_changing_the_export_leaves_the_fit_alone(fit):
    before, data = (repr(fit), fit.log_likelihood().sum()), fit.to_arviz()
    for group in (data.posterior, data.sample_stats, data.observed_data):
        for variable in group.data_vars.values():
            variable.values[...] = 1
    assert (repr(fit), fit.log_likelihood().sum()) == before


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_summarises_scores_and_plots_it(fit):
    matplotlib.use("agg")
    from matplotlib import pyplot

    az, data = import_arviz(), fit.to_arviz()
    summary = az.summary(data, round_to=6)
    for label in ("sdgp[gp(x)]", "h[T.yes]", "sd[1|id]"):
        expected = fit.summary().loc[label, "estimate"]
        assert float(summary.loc[label, "mean"]) == pytest.approx(expected, abs=1e-4)
    assert "1|id[p]" in summary.index
    assert az.loo(data, pointwise=True).pareto_k.shape == (48,)
    az.plot_trace(data, var_names=["sdgp[gp(x)]", "1|id"])
    pyplot.close("all")


def test_it_can_be_written_as_netcdf(fit, tmp_path):
    data, path = fit.to_arviz(), str(tmp_path / "fit.nc")
    data.to_netcdf(path)
    assert import_arviz().from_netcdf(path).posterior.equals(data.posterior)


def test_dimensions_keep_clear_of_labels_and_of_each_other():
    formula = "y ~ code + (1 | code) + (1 | g) + (0 + x || gr(g, cov=A))"
    posterior = fitted(formula, data2=MATRICES, prior_only=True).to_arviz().prior
    sizes = {name: size for name, size in posterior.sizes.items() if name not in ("chain", "draw")}
    assert sizes == {"code_": 4, "g": 3, "g_": 4}


def test_classes_without_chains_under_an_index_of_several_levels():
    rows = ROWS.set_index(pd.MultiIndex.from_frame(ROWS[["g", "h"]]))
    data = fitted("pick ~ x", rows, "categorical", method="laplace").to_arviz()
    assert not hasattr(data, "sample_stats")
    assert list(data.observed_data["row"]) == list(range(48))
    np.testing.assert_array_equal(data.observed_data["pick"], pd.Categorical(ROWS["pick"]).codes)


def test_a_huge_log_likelihood_is_left_out(fit, monkeypatch):
    monkeypatch.setattr(export, "MOST_LOG_LIKELIHOODS", 1000)
    with pytest.warns(gpf.ModelWarning, match="leaves out the log likelihood"):
        data = fit.to_arviz()
    assert hasattr(data, "observed_data") and not hasattr(data, "log_likelihood")
