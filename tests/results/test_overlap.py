"""How much of each term the others could reproduce, against regressions done by hand."""

import numpy as np
import pytest

import gpformula as gpf
from tests.results.effects_support import fitted, quick_fit, table
from tests.results.saved.make import HERE


def r2(y, *columns):
    x, y = np.column_stack([np.ones(len(y)), *columns]), y - y.mean(axis=0)
    return 1 - ((y - x @ np.linalg.lstsq(x, y)[0]) ** 2).sum() / (y**2).sum()


def test_linear_and_varying_terms_are_regressed_on_the_others():
    rows = table().assign(
        u=lambda d: d["x"] + d["z"], age=lambda d: d["station"].str[1:].astype(int)
    )
    overlap = quick_fit("y ~ x + u + age + (1 | station)", rows).diagnostics().overlap
    stations = rows["age"].to_numpy()[:, None] == np.arange(12)
    x = rows["x"].to_numpy()
    assert overlap.loc["x"].tolist() == [
        pytest.approx(r2(x, rows["u"], stations), abs=1e-6),
        "u",
        pytest.approx(r2(x, rows["u"]), abs=1e-6),
    ]
    assert overlap.loc["age"].tolist() == [pytest.approx(1), "1|station", pytest.approx(1)]


@pytest.mark.parametrize("term", ["gp({})", "s({})", 'gp({}, approx="exact")'])
def test_curves_of_one_input_in_two_guises_overlap(term):
    rows = table().assign(twin=lambda d: np.sqrt(d["x"]))
    formula = f"y ~ {term.format('x')} + twin + z"
    overlap = quick_fit(formula, rows).diagnostics().overlap
    assert overlap.loc["twin", "share"] > 0.99 and overlap.loc["twin", "most"] == overlap.index[-1]
    assert overlap.loc["z", "share"] < 0.25


@pytest.mark.parametrize(
    "terms, note",
    [
        ("g + gp(x, by=g)", "center=True in that gp(), or see average_effects('g')"),
        ("z + gp(x, by=z)", "See average_effects('z')"),
        ("g + gp(x)", None),
        ("g + s(x, by=g)", None),
        ("x + gp(x):zs(g)", None),
    ],
)
def test_the_summary_notes_a_coefficient_that_a_curve_can_absorb(terms, note):
    notes = [x for x in quick_fit(f"y ~ {terms}", table()).diagnostics().notes if "absorb" in x]
    assert [note in each for each in notes] == [True] * bool(note)


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@pytest.mark.parametrize("path", sorted(set(HERE.glob("*.gpf")) - {HERE / "own_family.gpf"}))
def test_every_kind_of_term_has_a_share(path):
    assert gpf.load(path).diagnostics().overlap["share"].dropna().between(0, 1).all()


def test_a_term_is_held_against_those_of_its_own_predictor():
    overlap = fitted("count ~ x + g; zi ~ x", "zero_inflated_poisson").diagnostics().overlap
    assert overlap.loc["zi_x", "share"] == pytest.approx(0, abs=1e-9)
    assert fitted("y ~ 1").diagnostics().overlap.empty
