"""A censored response is counted, and a miscoded one is named with a cure that works."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf


def table():
    rng = np.random.default_rng(0)
    life, leaving = 300 * rng.weibull(1.4, 200), rng.uniform(100, 900, 200)
    seen = (life < leaving).astype(int)
    data = pd.DataFrame({"time": np.minimum(life, leaving), "event": seen, "status": seen + 1})
    data = data.assign(dead=seen > 0, censored=1 - seen, c=-seen, k=seen + 1, cens=seen, always=1)
    data = data.assign(three=np.where(np.arange(200) < 9, 1, 2 * seen))
    data = data.assign(ended=np.minimum(life, 400), flag=life < 400)
    data = data.assign(dose=np.maximum(life, 100), below=life < 100)
    return data.assign(words=np.where(seen, "left", "none"))


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("time | cens(1 - status)", r"left-censored\. That looks shifted.*cens\(2 - status\)"),
        ("time | cens(k - 2)", r"shifted.*cens\(2 - k\)"),
        ("time | cens(1 - three)", "shifted.*1 unless three is 2"),
        ("time | cens(event - 1)", r"shifted.*cens\(1 - event\)"),
        ("time | cens(c)", "shifted"),
        ("time | cens(event)", r"reversed.*cens\(1 - event\)"),
        ("time | cens(dead)", r"reversed.*cens\(1 - dead\)"),
        ("time | cens(status - 1)", r"reversed.*cens\(2 - status\)"),
        ("time | cens(1 - censored)", r"reversed.*cens\(censored\)"),
        ("ended | cens(flag)", "reversed: .* share the largest value"),
        ("ended | cens(flag - 1)", "left-censored rows hold the largest"),
        ("dose | cens(below)", "left-censoring is -1"),
        ("time | cens(always)", "0 events, 200 right-censored. With no event"),
    ],
)
def test_a_miscoding_is_named(left, message):
    with pytest.warns(gpf.ModelWarning, match=message):
        model = gpf.Model(f"{left} ~ 1", table(), "weibull")
    assert "Warning: cens(" in repr(model)


@pytest.mark.parametrize(
    "left",
    [
        *(
            f"time | cens({x})"
            for x in ("2 - status", "1 - event", "1 - dead", "censored", "1 - cens")
        ),
        *("time | cens(words)", "ended | cens(1 - flag)", "dose | cens(-below)"),
    ],
)
def test_a_sound_coding_passes(left):
    assert "Warning" not in repr(gpf.Model(f"{left} ~ 1", table(), "weibull"))


def test_the_coding_of_r_is_refused_with_its_cure():
    with pytest.raises(gpf.DataError, match=r"cens\(2 - status\)"):
        gpf.Model("time | cens(status) ~ 1", table(), "weibull")


def test_the_summary_counts_each_kind(tmp_path):
    data = table().assign(c=np.repeat([0, 1, -1, 2], [140, 30, 20, 10]))
    fit = gpf.fit("time | cens(c, 2 * time) ~ 1", data, "weibull", seed=1, cores=1, progress=False)
    fit.save(tmp_path / "fit.gpf")
    counts = "200 (140 events, 30 right-censored, 20 left-censored, 10 interval-censored)"
    for each in (fit, fit.model, gpf.load(tmp_path / "fit.gpf")):
        assert counts in repr(each) and counts in each._repr_html_()
