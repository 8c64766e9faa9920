"""The ways to give car() its neighbours, and labels that do not match."""

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from tests.dependent import AREAS, PAIRS, W, panel

ROWS, TABLE = panel(), pd.DataFrame([(AREAS[a], AREAS[b]) for a, b in PAIRS])
WEIGHTED = W * np.add.outer(np.arange(16), np.arange(16))


def model_of(given, rows=ROWS):
    return gpf.Model("y ~ car(W, gr=g)", rows, data2={"W": given})


def by_area(entry):
    return {a: {b: entry(x) for b, x in row.items() if x} for a, row in WEIGHTED.items()}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (WEIGHTED.to_dict(), WEIGHTED),
        (WEIGHTED.to_dict("series"), WEIGHTED),
        ((W > 0).to_dict(), W),
        (by_area(float), WEIGHTED),
        (by_area(lambda x: {"weight": x}), WEIGHTED),
        (by_area(lambda x: {}), W),
        ({area: pd.Series(W.columns[W[area] > 0]) for area in AREAS}, W),
    ],
)
def test_the_values_of_a_dict_are_weights_also_when_fitted_again(given, expected):
    design = model_of(given)._design
    for each in (design, model_of(design.request.data2["W"])._design):
        np.testing.assert_array_equal(each.blocks[1].graph.adjacency.toarray(), expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((-W).to_dict(), "positive weight"),
        (by_area(lambda x: "near"), "positive weight"),
        (TABLE.replace({"a03": " A03"}), "2 of the 15 areas.*a03.*instead.*A03.*Spell"),
        (TABLE.replace({area: f"county {area}" for area in AREAS[:12]}), "Spell the areas alike"),
    ],
)
def test_neighbours_that_cannot_be_meant_are_refused(given, message):
    with pytest.raises(gpf.DataError, match=message):
        model_of(given)


def test_areas_counted_from_another_number_are_refused():
    rows = ROWS.assign(g=1 + np.arange(len(ROWS)) % 15)
    with pytest.raises(gpf.DataError, match="from the same number"):
        model_of(pd.DataFrame(PAIRS), rows)


@pytest.mark.parametrize("given", [TABLE[:3], TABLE.replace({"a00": "x", "a01": "y", "a02": "z"})])
def test_many_areas_in_no_pair_are_pointed_out(given):
    with pytest.warns(gpf.ModelWarning, match="in no pair of W.*independent"):
        model_of(given)
