"""A Dask frame gives what the same rows give in memory."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from gpformula.columns import dask_source
from tests.exact import table
from tests.models import marginal_of, near_start

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

ROWS, NEW = table(300).sort_values("id"), table(9, seed=1)
FORMULA = (
    "y | weights(w) ~ g * scale(u) + gp(log(dose), by=v, k=5, c=2) + gp(date, k=6, c=2):zs(id)"
    " + (1 + v || id:h) + offset(s)"
)


def assert_same_model(formula):
    models = [gpf.Model(formula, data) for data in (ROWS, dd.from_pandas(ROWS, npartitions=3))]
    pd.testing.assert_frame_equal(models[0].priors, models[1].priors)
    marginals = (marginal_of(m._design, m._source) for m in models)
    points = near_start(models[0]._design)
    np.testing.assert_allclose(*(each.densities(points) for each in marginals), rtol=1e-9)


def test_the_solver_come_from_all_rows_and_not_from_the_sample(monkeypatch):
    monkeypatch.setattr(dask_source, "SAMPLE_ROWS", 40)
    with dask.config.set(scheduler="threads"):
        assert_same_model(FORMULA)


def test_splines():
    assert_same_model("y ~ poly(x, 2) + bs(u, df=4)")


def test_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, **options) as cluster, distributed.Client(cluster):
        assert_same_model(FORMULA)


def test_the_fit_is_the_same():
    priors = {"sdgp": "constant(2)", "lscale": "constant(1.5)", "sigma": "constant(0.5)"}
    memory, parted = (
        gpf.fit("y ~ g + gp(x)", data, priors=priors, draws=100, seed=1, progress=False)
        for data in (ROWS, dd.from_pandas(ROWS, npartitions=3))
    )
    pd.testing.assert_frame_equal(memory.predict(NEW), parted.predict(NEW), rtol=1e-6)
    with pytest.raises(gpf.DataError, match="Pass the rows"):
        parted.predict()


@pytest.mark.parametrize(
    ("formula", "family"), [("count ~ x", "poisson"), (["y ~ x", "sigma ~ x"], "gaussian")]
)
def test_other_models_need_their_rows_in_memory(formula, family):
    with pytest.raises(gpf.DataError, match=r"fit in memory: pass data.compute\(\)"):
        gpf.Model(formula, dd.from_pandas(ROWS, npartitions=2), family)


@pytest.mark.parametrize("spline", ["bs(abs(u), df=5)", "cr(u**2, df=4)", "bs(u * v, df=4)"])
def test_a_spline_of_a_transform_reaches_rows_outside_the_sample(spline, monkeypatch):
    monkeypatch.setattr(dask_source, "SAMPLE_ROWS", 20)
    formula, options = f"y ~ {spline}", {"priors": {"sigma": "constant(1)"}, "draws": 10}
    fit = gpf.fit(formula, dd.from_pandas(ROWS, npartitions=3), progress=False, seed=1, **options)
    assert np.isfinite(fit.predict(ROWS)["estimate"]).all()
    learned = fit.model._design.inputs["linear terms of mu"].interactions[1].atoms[0]
    assert (learned.state["lower_bound"], learned.state["upper_bound"]) == learned.ranges[0]
