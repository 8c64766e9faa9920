import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gpformula import DataError, ModelWarning
from gpformula.columns import Need, Role, read_training
from gpformula.columns.types import cells
from tests.columns.helpers import again, labels, needs, train

DATES = pd.to_datetime(["2024-03-01", "2024-01-01"])


@pytest.mark.parametrize(
    ("values", "linear", "by"),
    [
        ([1, 2], False, False),
        ([Decimal(1), 2.5], False, False),
        (DATES, False, False),
        (DATES.date, False, False),
        (DATES.to_period("M"), False, False),
        (["001", "002"], False, True),
        (["2024-01-01", "2024-01-02"], False, True),
        (["a", "b", "1"], True, True),
        (["NA", "EU"], True, True),
        (["5 mg", "10 mg"] * 3, True, True),
        ([f"s{number}" for number in range(40)], True, True),
        ([True, False], True, True),
        (pd.Series([True, False], dtype=object), True, True),
        (pd.Categorical([1, 2]), True, True),
    ],
)
def test_what_is_a_factor(values, linear, by):
    roles = (Role.FACTOR, Role.LINEAR, Role.BY)
    schema, _ = read_training({"x": values}, [Need("x", role, "x") for role in roles])
    assert schema.is_factor("x", Role.FACTOR)
    assert not schema.is_factor("x", Role.NUMBER)
    assert schema.is_factor("x", Role.LINEAR) == linear
    assert schema.is_factor("x", Role.BY) == by
    assert ("x" in schema.numbers) == (not linear)


@pytest.mark.parametrize(
    ("values", "levels", "shown"),
    [
        (["b", "a", "10", "9"], ("10", "9", "a", "b"), None),
        (["001", "1"], ("001", "1"), None),
        (["none", "NA", "right"], ("NA", "none", "right"), None),
        ([10, 9, -1], ("-1", "9", "10"), [-1, 9, 10]),
        ([10.0, 9.0], ("9", "10"), [9, 10]),
        (pd.array([10, 9], "Int64"), ("9", "10"), [9, 10]),
        ([Decimal("10.0"), Decimal("0.50")], ("0.5", "10"), [0.5, 10.0]),
        (np.array([0.1, 2], np.float32), ("0.1", "2"), [0.1, 2.0]),
        ([2**60 + 1, 2**60], (str(2**60), str(2**60 + 1)), [2**60, 2**60 + 1]),
        ([1, "1", "a"], ("1", "a"), None),
        ([True, False], ("False", "True"), [False, True]),
        (pd.Categorical(["lo", "hi"], ["lo", "mid", "hi"]), ("lo", "hi"), None),
        (pd.Categorical([1, 2], [2, 1]), ("2", "1"), [2, 1]),
        (pd.cut([7, 20], [5, 10, 30]), ("(5, 10]", "(10, 30]"), None),
        (DATES, ("2024-01-01", "2024-03-01"), sorted(DATES)),
        (DATES.to_period("M"), ("2024-01", "2024-03"), None),
    ],
)
def test_levels(values, levels, shown):
    schema, rows = train(values, Role.FACTOR)
    factor = schema.factors["x"]
    assert factor.levels == rows.levels["x"] == levels
    assert repr(factor.display(levels)) == repr(shown or list(levels))
    assert labels(rows) == [factor.label(value) for value in values]
    assert [factor.label(level) for level in levels] == list(levels)
    assert labels(again(schema, values)) == labels(rows)


def test_ordered_and_numeric():
    factor = train(pd.Categorical([2, 1], ordered=True))[0].factors["x"]
    assert factor.ordered and factor.numeric
    factor = train(["2", "1"], Role.FACTOR)[0].factors["x"]
    assert not factor.ordered and not factor.numeric


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_blanks_are_missing(dtype):
    values = pd.Series(["a", None, np.nan, pd.NA, "", " \u00a0", "b"], dtype=dtype)
    with pytest.warns(ModelWarning, match="5 in 'x'"):
        schema, rows = train(values)
    assert schema.factors["x"].levels == ("a", "b")
    assert list(rows.index) == [0, 6]


def test_levels_are_learned_after_dropping():
    with pytest.warns(ModelWarning):
        schema, _ = read_training(
            {"g": ["a", "b"], "y": [None, 1]}, needs(g=Role.BY, y=Role.NUMBER)
        )
    assert schema.factors["g"].levels == ("b",)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["Oslo", "oslo ", "Bergen"], "'Oslo', 'oslo '"),
        (["\u00e9", "e\u0301"], "differ only"),
        (["a", "#REF!"], "spreadsheet errors"),
        ([f"{number}.5" for number in range(30)], "varying coefficient"),
    ],
)
def test_suspect_levels_are_kept_with_a_warning(values, message):
    with pytest.warns(ModelWarning, match=message):
        assert labels(train(values, Role.BY)[1]) == values


def test_numbers_with_strays_do_not_become_levels_in_by():
    with pytest.warns(ModelWarning, match="n/a"):
        assert train([1.5, "n/a", 2.5], Role.BY)[1].numbers["x"].tolist() == [1.5, 2.5]
    with pytest.raises(DataError, match="'high'"):
        train([1.5, "high", 2.5], Role.BY)


def test_limit_on_levels():
    assert len(train(np.arange(50_000), Role.FACTOR)[0].factors["x"].levels) == 50_000
    with pytest.raises(DataError, match="limit is 50,000"):
        train(np.arange(50_001), Role.FACTOR)


def test_unseen_labels_follow_the_training_levels():
    rows = again(train(["b", "c"])[0], pd.Categorical(["a", "c", "a"], ["z", "c", "a"]))
    assert rows.levels["x"] == ("b", "c", "a")
    assert rows.codes["x"].tolist() == [2, 1, 2]


@pytest.mark.parametrize(
    ("trained", "new", "expected"),
    [
        ([1, 2], [2.0, "1", "2.0", "other"], ["2", "1", "2", "other"]),
        (["1", "2"], [2.0], ["2"]),
        ([True, False], [1, "false"], ["True", "False"]),
        (DATES, ["2024-01-01 00:00", dt.date(2024, 3, 1)], ["2024-01-01", "2024-03-01"]),
        (DATES.tz_localize("CET"), ["2023-12-31T23:00Z"], ["2024-01-01T00:00:00+01:00"]),
    ],
)
def test_new_values_of_another_type_find_their_level(trained, new, expected):
    assert labels(again(train(trained, Role.FACTOR)[0], new)) == expected


def test_an_id_that_lost_its_zeros_is_not_a_new_level():
    with pytest.raises(DataError, match=r"'001'.*dtype"):
        again(train(["001", "002"], Role.BY)[0], [1])


def test_a_final_full_stop_draws_the_warning_and_its_advice_merges_the_levels():
    data = pd.DataFrame({"x": ["Acme Inc", "Acme  Inc.", "acme inc. ", "1.5", "15"]})
    with pytest.warns(ModelWarning, match="final full stop") as seen:
        assert len(train(data["x"])[0].factors["x"].levels) == 5
    merged = eval(str(seen[0].message).partition(" use ")[2].removesuffix("."))
    assert train(merged, Role.FACTOR)[0].factors["x"].levels == ("1.5", "15", "acme inc")


def test_identifiers_are_refused_without_being_parsed(monkeypatch):
    parsed, read_values = [], cells.read_values
    monkeypatch.setattr(cells, "read_values", lambda x: parsed.append(len(x)) or read_values(x))
    with pytest.raises(DataError, match="120,000 levels"):
        train([f"id{number:x}" for number in range(120_000)])
    assert sum(parsed) < 2_000
