"""Rows that are in a Dask sample for being extreme stay out of its statistics."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from gpformula.columns import dask_source
from tests.results.effects_support import quick_fit

dd = pytest.importorskip("dask.dataframe")


@pytest.fixture(scope="module", params=["fitted", "loaded"])
def fit(request, tmp_path_factory):
    x, z, noise = np.random.default_rng(0).normal(size=(3, 40_000))
    rows = pd.DataFrame({"x": x, "z": z, "y": x + noise})
    rows.loc[7, "y"], rows.loc[9, "z"] = 100, 1000
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dask_source, "SAMPLE_ROWS", 2_000)
        fit = quick_fit("y ~ x + z", dd.from_pandas(rows, npartitions=3), method="laplace")
    if request.param == "fitted":
        return fit
    fit.save(path := tmp_path_factory.mktemp("saved") / "fit.gpf")
    return gpf.load(path)


def test_relevance_is_that_of_ordinary_rows(fit):
    assert fit.relevance().loc["x", "estimate"] == pytest.approx(0.5, abs=0.05)


def test_effects_hold_a_column_at_its_mean_but_span_its_range(fit):
    assert fit.conditional_effects("x").data["z"].iloc[0] == pytest.approx(0, abs=0.1)
    assert fit.conditional_effects("z").data["z"].max() == 1000


def test_replicates_are_set_against_ordinary_rows(fit):
    assert fit.pp_check(seed=1).axes[0].get_xlim()[1] < 20
