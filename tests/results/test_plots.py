import asyncio
import gc
import io
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import gpformula as gpf
from gpformula.results.plots.figures import new_figure
from gpformula.results.plots.surfaces import near_data
from tests.results.effects_support import FAMILIES, NESTED, PLAIN, fitted, quick_fit, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def words(figure):
    """All the text of a figure, once it has been drawn."""
    figure.savefig(BytesIO(), format="png", dpi=30)
    return " ".join(" ".join(each.get_text() for each in figure.findobj(Text)).split())


def scattered(ax):
    found = [each.get_offsets() for each in ax.collections if isinstance(each, PathCollection)]
    return np.concatenate(found) if found else np.empty((0, 2))


def test_curves_bands_points_and_what_was_held():
    effects = fitted(PLAIN).conditional_effects("x", by="g", conditions={"z": 0.25})
    figure = effects.plot(points=True)
    (ax,) = figure.axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "c"]
    bands = [each for each in ax.collections if isinstance(each, PolyCollection)]
    for line, band, (_, data) in zip(ax.lines, bands, effects.data.groupby("g"), strict=True):
        np.testing.assert_array_equal(line.get_xydata(), data[["x", "estimate"]])
        assert set(band.get_paths()[0].vertices[:, 1]) == {*data["lower"], *data["upper"]}
    assert sorted(scattered(ax)[:, 1]) == sorted(table()["y"])
    assert "z = 0.25, h = False" in words(figure)


def test_points_are_on_the_scale_of_the_curve_or_absent():
    fit = fitted(*FAMILIES[2][:2], link="probit")
    figure = fit.conditional_effects("x", conditions={"g": "b"}).plot(points=True)
    own = table().query("g == 'b'")
    np.testing.assert_allclose(scattered(figure.axes[0])[:, 1], own["yes"] / own["n"])
    assert "trials = 1" in words(figure)
    for effects in (fit.conditional_effects("x", kind="linear"), fit.slopes("x")):
        figure = effects.plot(points=True)
        assert not len(scattered(figure.axes[0]))
        assert "No points" in words(figure)


def test_a_factor_gets_points_with_intervals():
    effects = fitted(PLAIN).conditional_effects("g")
    (ax,) = effects.plot().axes
    assert [each.get_text() for each in ax.get_xticklabels()] == ["a", "b", "c"]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), effects.data["estimate"])
    ends = np.array(ax.collections[0].get_segments())[..., 1]
    np.testing.assert_array_equal(ends, effects.data[["lower", "upper"]])


def test_many_levels_become_small_multiples_up_to_a_cap():
    figure = fitted(NESTED).conditional_effects("x", by="station").plot()
    assert [ax.get_title() for ax in figure.axes] == sorted(set(table()["station"]))
    fit = quick_fit("y ~ x + (1 | id)", table().assign(id=np.arange(180) % 90))
    figure = fit.conditional_effects("x", by="id").plot()
    assert len(figure.axes) == 48
    assert "The first 48 of 90" in figure.get_suptitle()


def test_classes_get_a_colour_and_levels_an_axes():
    figure = fitted(*FAMILIES[7][:2], link=None).conditional_effects("x", by="g").plot()
    assert [len(ax.lines) for ax in figure.axes] == [3, 3, 3]
    assert all(each in words(figure) for each in ("g = a", "high", "P(grade)"))


def test_a_surface_has_colour_bars_and_is_blank_far_from_the_data():
    fit = quick_fit("y ~ x * z", table().assign(z=table()["x"] + table()["v"] / 5))
    effects = fit.conditional_effects("x:z")
    figure = effects.plot(points=True)
    assert [ax.get_ylabel() for ax in figure.axes] == ["z", "z", "y", "Posterior sd"]
    assert "Blank far from the data" in words(figure)
    gap, near = (effects.data["z"] - effects.data["x"]).abs(), near_data(effects._panels[0])
    assert near[gap < 0.1].all()
    assert not near[gap > 1.5].any()


def test_dates():
    data = table().assign(date=table()["date"].dt.tz_localize("Asia/Tokyo"))
    (ax,) = quick_fit("y ~ date", data).conditional_effects().plot(points=True).axes
    assert isinstance(ax.xaxis.get_major_formatter(), ConciseDateFormatter)
    assert pd.Timestamp(ax.lines[0].get_xdata()[0]) == table()["date"].min()


def test_names_are_plain_text():
    levels = {"a": "_first", "b": r"$\nonsense$", "c": "$1 to $2^"}
    names = {"x": "$x^$", "g": "_$g^$", "y": "$y^$"}
    data = table().assign(g=table()["g"].map(levels)).rename(columns=names)
    fit = quick_fit("`$y^$` ~ gp(`$x^$`, by=`_$g^$`, k=4, c=2) + `_$g^$`", data)
    text = words(fit.conditional_effects().plot())
    assert all(each in text for each in (*levels.values(), *names.values()))
    assert "_first" in words(fit.conditional_effects("$x^$", by="_$g^$").plot())
    for figure in (fit.components().plot(), fit.plot(), fit.pp_check(), fit.diagnostics().plot()):
        assert "^$" in words(figure)


PLOTS = {
    "curves": lambda fit, **ax: fit.conditional_effects("x", by="g").plot(**ax),
    "surface": lambda fit, **ax: fit.conditional_effects("x:z").plot(**ax),
    "contrasts": lambda fit, **ax: fit.contrasts("g").plot(**ax),
    "replicates": lambda fit, **ax: fit.pp_check(**ax),
    "covariances": lambda fit, **ax: fit.diagnostics().plot(**ax),
}


@pytest.mark.parametrize("draw", PLOTS.values(), ids=PLOTS)
def test_a_given_ax_is_used_and_global_state_is_left_alone(draw):
    mine, (left, right) = pyplot.subplots(1, 2)
    try:
        current = pyplot.figure()
        settings = dict(matplotlib.rcParams)
        assert isinstance(draw(fitted(PLAIN)), Figure)
        before = settings, pyplot.get_fignums()
        assert draw(fitted(PLAIN), ax=left) is mine
        assert (left.has_data(), right.has_data()) == (True, False)
        assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == before
        assert pyplot.gcf() is current
        assert not current.axes
    finally:
        pyplot.close("all")


def test_several_effects_need_several_axes():
    effects, axes = fitted(PLAIN).components(), Figure().subplots(1, 3)
    effects.plot(axes)
    assert [ax.get_ylabel() for ax in axes] == ["z", "h", "gp(x, by=g)"]
    with pytest.raises(gpf.Error, match="3 effects"):
        effects.plot(axes[0])
    with pytest.raises(gpf.Error, match="must be matplotlib Axes"):
        effects.plot(True)


def test_show_hands_the_figure_to_pyplot(monkeypatch):
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure = fitted(PLAIN).pp_check()
    figure.show()
    pyplot.close("all")
    assert shown == [figure]


@pytest.fixture
def agg():
    pyplot.switch_backend("agg")
    pyplot.close("all")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("draw", PLOTS.values(), ids=PLOTS)
def test_pyplot_knows_each_new_figure(draw, agg):
    figures = [draw(fitted(PLAIN)) for _ in range(2)]
    assert pyplot.gcf() is figures[1]
    assert [pyplot.figure(number) for number in pyplot.get_fignums()] == figures


def test_servers_and_worker_threads_leak_no_figure(agg):
    effects = fitted(PLAIN).conditional_effects("z")

    async def handler():
        return weakref.ref(effects.plot())

    with ThreadPoolExecutor(1) as pool:
        drawn = [asyncio.run(handler()), pool.submit(lambda: weakref.ref(effects.plot())).result()]
    gc.collect()
    assert ([each() for each in drawn], pyplot.get_fignums()) == ([None, None], [])
    figures = [new_figure(1, 1) for _ in range(25)]
    assert [pyplot.figure(number) for number in sorted(pyplot.get_fignums())] == figures[-10:]
    figures[0].savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("term", "spans", "aspect"),
    [
        ("gp(a, b, k=3, c=2)", {"a": 3, "b": 2}, "auto"),
        ("gp(a, b, k=3, c=2)", {"a": 60, "b": 6}, "auto"),
        ("gp(a, b, k=3, c=2, iso=True)", {"a": 60, "b": 6}, 1),
        ("gp(site_lon, Lat, k=3, c=2)", {"site_lon": 4, "Lat": 40}, 1),
        ('gp(a, b, k=3, domain="sphere")', {"a": 170, "b": 20}, 1),
        ("gp(x, y, k=3, c=2)", {"x": 1e4, "y": 1}, "auto"),
    ],
)
def test_a_map_has_equal_aspect(term, spans, aspect):
    rng = np.random.default_rng(0)
    data = {name: rng.uniform(0, span, 50) for name, span in (spans | {"v": 1}).items()}
    fit, own = quick_fit(f"v ~ {term}", data, prior_only=True), Figure().subplots()
    fit.components().plot(own)
    maps = [own, *fit.conditional_effects(":".join(spans)).plot().axes[:2]]
    assert [ax.get_aspect() for ax in maps] == [aspect] * 3


def test_importing_the_package_does_not_import_matplotlib():
    code = "import sys, gpformula; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_covariances_agree_only_for_a_large_enough_basis():
    def gap(k):
        priors = {"lscale": "constant(0.3)"}
        (ax,) = (
            quick_fit(f"y ~ gp(x, k={k}, c=2)", table(), priors=priors, prior_only=True)
            .diagnostics()
            .plot()
            .axes
        )
        (distance, exact), (_, approximate) = (line.get_data() for line in ax.lines)
        np.testing.assert_allclose(exact, np.exp(-((distance / 0.3) ** 2) / 2))
        return np.abs(exact - approximate).max()

    assert gap(40) < 0.001 < 0.2 < gap(4)
    fit = fitted("y ~ gp(x, z, k=3, c=2) + gp(lon, lat, domain='sphere', k=2)")
    assert [ax.get_xlabel() for ax in fit.diagnostics().plot().axes][2].endswith("(km)")
    assert len(fit.diagnostics().plot(Figure().subplots()).axes[0].lines) == 6
    with pytest.raises(gpf.Error, match="no gp"):
        fitted("y ~ x + (1 + x || station)").diagnostics().plot()


@pytest.mark.parametrize("method", ["alternating", "nuts"])
def test_parameters_have_traces_only_from_chains(method):
    fit = fitted(PLAIN, method=method)
    density, trace = fit.plot(["sigma"]).axes
    assert density.get_title("left") == "sigma"
    drawn = np.concatenate([line.get_ydata() for line in trace.lines])
    np.testing.assert_array_equal(drawn, fit.draws()["sigma"])
    assert len(fitted(PLAIN, method="laplace").plot().axes) == len(fit.summary())
    with pytest.raises(gpf.Error, match="Did you mean 'sigma'"):
        fit.plot(["sigm"])


def test_parameters_are_capped():
    figure = fitted("count ~ station + x", "negbinomial").plot()
    assert len(figure.axes) == 24
    assert "12 of 14" in figure.get_suptitle()
    assert "shape" in [ax.get_title("left") for ax in figure.axes]


def test_replicates_as_densities():
    first, again = (fitted(PLAIN).pp_check(ndraws=7, seed=3).axes[0] for _ in range(2))
    assert len(first.lines) == 8
    np.testing.assert_array_equal(first.lines[0].get_ydata(), again.lines[0].get_ydata())
    assert np.trapezoid(*first.lines[-1].get_data()[::-1]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("case", "column"), [(0, "count"), (3, "event"), (7, "grade")])
def test_replicates_as_bars(case, column):
    formula, family, link = FAMILIES[case]
    (ax,) = fitted(formula, family, link=link).pp_check(seed=1).axes
    heights = [bar.get_height() for bar in ax.patches if bar.get_height()]
    assert heights == list(table()[column].value_counts().sort_index())


@pytest.mark.parametrize("side", [1, -1])
def test_replicates_of_censored_times(side):
    data = table().assign(censored=side * table()["censored"])
    fit = quick_fit("positive | cens(censored) ~ x", data, "lognormal")
    times, share = fit.pp_check(seed=1).axes[0].lines[-1].get_data()
    sample = stats.CensoredData.right_censored(side * data["positive"], data["censored"] != 0)
    expected = stats.ecdf(sample).sf.evaluate(side * (times[1:] + 1e-9))
    np.testing.assert_allclose(share[1:], expected if side > 0 else 1 - expected, atol=1e-12)


def test_a_second_factor_gets_panels_and_any_factor_on_request():
    fit = fitted(PLAIN)
    axes = fit.conditional_effects("x", by=["g", "h"]).plot().axes
    assert [(ax.get_title(), len(ax.lines)) for ax in axes] == [("h = False", 3), ("h = True", 3)]
    assert len(fit.contrasts("g", "x", by="h").plot().axes) == 2
    curves = fit.conditional_effects("x", by="g")
    assert [ax.get_title() for ax in curves.plot(panels="g").axes] == ["g = a", "g = b", "g = c"]
    with pytest.raises(gpf.Error, match="one of 'g'"):
        curves.plot(panels="h")


def test_an_axis_is_logarithmic_where_the_model_is_or_on_request():
    def scales(effects, **options):
        ax = effects.plot(**options).axes[0]
        return ax.get_xscale()[:3], ax.get_yscale()[:3]

    fit = fitted("count ~ log(x) * log(w) + w + z", "poisson")
    x, w = fit.conditional_effects("x"), fit.conditional_effects("w")
    assert scales(x) == scales(w, log="x") == ("log", "lin")
    assert scales(x, log=False) == scales(w) == ("lin", "lin")
    assert scales(w, log="y") == scales(fit.conditional_effects("w:x")) == ("lin", "log")
    with pytest.raises(gpf.Error, match="above 0, which those of z"):
        fit.conditional_effects("z").plot(log=True)


def test_the_note_says_what_the_band_is_unless_it_is_turned_off():
    curve = fitted(PLAIN).conditional_effects
    assert "95% intervals for the mean" in words(curve("x").plot())
    assert "95% prediction intervals" in words(curve("x", kind="response").plot())
    assert "90% simultaneous bands" in words(curve("x", band="simultaneous", prob=0.9).plot())
    for effects in (curve("x"), curve("x", by=["g", "h"]), curve("x:z")):
        assert "Held" in words(effects.plot()) and "Held" not in words(effects.plot(note=False))


@pytest.mark.parametrize("own", [False, True])
def test_the_legend_hides_no_band(own):
    given = Figure((4, 3)).subplots() if own else None
    figure = fitted(PLAIN).conditional_effects("x", by="g").plot(given)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    box = ax.get_legend().get_window_extent()
    for band in ax.collections:
        assert not box.count_contains(ax.transData.transform(band.get_paths()[0].vertices))


def test_a_subject_is_drawn_with_its_own_covariates():
    rng, subject = np.random.default_rng(0), np.arange(180) % 6
    rows = table().assign(id=subject, base=subject**2.0, mass=subject + rng.normal(0, 0.1, 180))
    fit = quick_fit("y ~ x + z + base + mass + (1 | id)", rows)
    held = fit.conditional_effects("x", by="id").data.groupby("id")[["base", "mass", "z"]].first()
    own = rows.groupby("id")[["base", "mass"]].mean().assign(z=rows["z"].mean())
    np.testing.assert_allclose(held, own)


def test_coefficients_are_drawn_with_the_intervals_of_the_summary():
    fit = fitted(PLAIN)
    for labels, shown in ((None, ["z", "h[T.True]"]), (["sigma", "z"], ["sigma", "z"])):
        (ax,) = fit.plot_coefficients(labels, prob=0.9).axes
        assert [each.get_text() for each in ax.get_yticklabels()] == shown
        ends = np.array(ax.collections[0].get_segments())[..., 0]
        np.testing.assert_allclose(ends, fit.summary(0.9).loc[shown, ["lower", "upper"]])
    with pytest.raises(gpf.Error, match="Did you mean 'sigma'"):
        fit.plot_coefficients(["sigm"])
