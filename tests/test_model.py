"""The whole way, as a user takes it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpformula as gpf
from gpformula.samplers.nuts.engines import choose_engine
from tests.samplers.support import QUIET, assert_same_posterior, wave

CURVE = "gp(x, k=14, c=1.6)"


def test_the_report_names_the_strategy_the_parameters_and_the_basis():
    fit = gpf.fit(f"y ~ {CURVE}", wave(), **QUIET)
    for wanted in ("alternating (collapsed)", "lscale[gp(x)]", "k_needed", "No problems found"):
        assert wanted in repr(fit)
    assert fit.draws().shape == (4000, 4)
    assert fit.draws().index.names == ["chain", "draw"]
    np.testing.assert_allclose(fit.draws().mean(), fit.summary()["estimate"])
    np.testing.assert_allclose(fit.draws().quantile(0.1), fit.summary(0.8)["lower"])


def test_progress_is_a_few_lines_or_nothing(capfd):
    model = gpf.Model(f"y ~ {CURVE}", wave())
    model.sample(**QUIET)
    assert capfd.readouterr() == ("", "")
    model.sample(seed=1, target_accept=0.95)
    out, err = capfd.readouterr()
    assert "Sampling" in err
    assert err.startswith("Sampling: started\n")
    assert err.splitlines()[-1].startswith("Sampling: 100%")
    assert not out


def test_short_chains_warn_once_and_say_what_to_change():
    with pytest.warns(gpf.ModelWarning, match="Set draws=") as caught:
        fit = gpf.fit(f"y ~ {CURVE}", wave(), draws=50, **QUIET)
    assert [each.filename for each in caught] == [__file__]
    assert not fit.diagnostics().ok


def test_divergences_are_a_problem_and_a_given_target_accept_is_kept():
    with pytest.warns(gpf.ModelWarning, match="divergence.*target_accept"):
        fit = gpf.fit(f"count ~ {CURVE}", wave(), "poisson", target_accept=0.05, **QUIET)
    assert fit.diagnostics().sampler["divergences"] > 0
    assert not any("repeated" in note for note in fit.diagnostics().notes)


@pytest.mark.parametrize(
    "wrong",
    [
        {"chains": 0},
        {"draws": 2.5},
        {"warmup": -1},
        {"seed": "a"},
        {"cores": 0},
        {"target_accept": 1},
        {"max_treedepth": 99},
        {"method": "lapalce"},
        {"backend": "rstan"},
    ],
)
def test_a_wrong_setting_is_refused_by_name_before_any_work(wrong):
    model = gpf.Model("y ~ gp(x)", wave())
    with pytest.raises(gpf.Error, match=next(iter(wrong))):
        model.sample(**wrong)
    assert "_basis" not in vars(model)


def test_two_fits_in_threads_give_what_each_gives_alone():
    def draws(family):
        response = "y" if family == "gaussian" else "count"
        return gpf.fit(f"{response} ~ gp(x)", wave(), family, **QUIET).predict_draws()

    families = ["gaussian", "poisson"]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(draws, families))
    for family, found in zip(families, together, strict=True):
        np.testing.assert_array_equal(found, draws(family))


LONE_CHAIN = """
from concurrent.futures import ThreadPoolExecutor
import gpformula as gpf
from tests.samplers.support import QUIET, wave

def draws(options):
    return gpf.fit("count ~ gp(x)", wave(), "poisson", **QUIET, **options).draws()

for options in ({"chains": 1}, {"cores": 1}):
    here = draws(options)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(draws, options).result().equals(here)
"""


def test_one_chain_or_one_core_works_in_any_thread(request):
    """In a process of its own, since the failure would be a crash."""
    subprocess.run([sys.executable, "-c", LONE_CHAIN], check=True, cwd=request.config.rootpath)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (f"count ~ {CURVE}", "poisson"),
        (f"y ~ {CURVE} + gp(x, by=zs(id), k=14, c=1.6)", "gaussian"),
    ],
)
def test_cmdstan_gives_the_same_posterior(formula, family):
    try:
        choose_engine("cmdstan").check()
    except gpf.SamplingError:
        pytest.skip("CmdStan is not installed")
    rows = wave(240).assign(id=np.arange(240) % 12)
    rows["y"] += np.cos(rows["id"]) * np.sin(9 * rows["x"])
    model = gpf.Model(formula, rows, family)
    assert_same_posterior(model.sample(backend="cmdstan", **QUIET), model.sample(**QUIET), 400)


@pytest.mark.parametrize(("theirs", "ours"), [("prior", "priors"), ("iter", "draws")])
def test_another_packages_keyword_gets_ours_as_a_suggestion(theirs, ours):
    with pytest.raises(gpf.Error, match=f"no argument '{theirs}'. Did you mean '{ours}'"):
        gpf.fit("y ~ x", wave(), **{theirs: 10})


def outlying_level(method, **options):
    """By quadrature, 94% of the first level's posterior is near its response, the rest near 0."""
    y = np.random.default_rng(0).normal(0, 1, 60)
    y[0] = 6.5
    priors = {"nu[1|g]": "constant(4)", "sigma": "constant(1)", "sd": "constant(0.05)"}
    formula, rows = 'y ~ (1 | gr(g, dist="student"))', {"y": y, "g": range(60)}
    return gpf.fit(formula, rows, priors=priors, method=method, **options | QUIET)


def test_student_levels_that_switch_modes_are_seen_by_the_diagnostics():
    with pytest.warns(gpf.ModelWarning, match=r"the weights of 1\|g"):
        outlying_level("nuts")


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
def test_some_chains_start_at_an_outlying_levels_own_data():
    first = outlying_level("alternating", draws=20).predict_draws()[:, 0].reshape(4, -1)
    assert (first > 2).mean(axis=1).max() > 0.9


def test_laplace_claims_no_more_effective_draws_than_it_has():
    with pytest.warns(gpf.ModelWarning, match="importance ESS is 5,"):
        fit = gpf.fit(f"y ~ {CURVE}", wave(), method="laplace", chains=1, draws=5, **QUIET)
    assert (fit.summary()["ess_bulk"] == 5).all()
