from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpformula import DataError, ModelWarning
from gpformula.columns import Need, Role, read_training
from tests.columns.helpers import again, floats, train


@pytest.mark.parametrize("role", [Role.NUMBER, Role.QUANTITY, Role.LINEAR])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["1", " 2.5 ", "-3e2", "+.5", "007"], [1, 2.5, -300, 0.5, 7]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["12,5", "3", "1,234"], [12.5, 3, 1.234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1.5", "2.25", "12,5", "1.234"], [1.5, 2.25, 12.5, 1.234]),
        (["1 200", "1\u00a0200,5", "1'200", "\u22123"], [1200, 1200.5, 1200, -3]),
        (["1,234", "12.5"], [1234, 12.5]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        ([Decimal("1.5"), Fraction(1, 4), 2, "3"], [1.5, 0.25, 2, 3]),
        (pd.Series([1.5, 2.5], dtype=object), [1.5, 2.5]),
        (pd.array([1, 2], "UInt8"), [1, 2]),
        (pd.array(["1", "2"], "string"), [1, 2]),
        (pd.arrays.SparseArray([0.0, 2.0]), [0, 2]),
        (np.array([1, 2], ">i4"), [1, 2]),
        (np.array([b"1", b"2.5"]), [1, 2.5]),
    ],
)
def test_numbers_with_one_reading(values, expected, role):
    assert floats(values, role) == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,234", "900"], "'1,234', which could be 1234 or 1.234"),
        ([1.5, 2.5, "1,234"], "could be 1234"),
        (["0.512", "2.5", "1,234"], "could be 1234"),
        (["1.234", "2.345", "12,5"], "'1.234', which could be"),
        (["1.5", "2,5", "1,234"], "could be 1234"),
        (["1", "2", "three"], r"'three' in 1 row.*C\(x\)"),
        (["1", "2", "none"], "'none'"),
        (["1", "2", "1_000"], "'1_000'"),
        (["1", "2", "10²"], "'10²'"),
        (["1", "2", "3\0"], "in 1 row"),
        (["1", "2", "<0.5"], "bounds are not read"),
        (["1", "x", "2"], "header"),
        (["1", "2", "Total"], "totals"),
        (["1", "2", "2024-01-01"], "2024-01-01"),
        ([f"{value}%" for value in range(30)], "percentages"),
        ([f"${value}.50" for value in range(6)], "currencies"),
        (["low"] * 50 + [str(value) for value in range(30)], "'low' in 50 rows"),
        ([1.0, np.inf, -np.inf], r"infinite in 2 rows \(index 1, 2\)"),
        (["1", "-Inf"], "infinite"),
        (["1", "1e999"], "infinite"),
        ([[1], [2]], "lists"),
    ],
)
def test_numbers_without_one_reading(values, message):
    with pytest.raises(DataError, match=message):
        floats(values)


@pytest.mark.parametrize("word", ["n/a", "NA", "NaN", "None", "-", "#DIV/0!", "#N/A"])
def test_words_for_missing_are_named_in_the_warning(word):
    with pytest.warns(ModelWarning, match=f"Dropped 1 of 3 rows.*1 in 'x'.*{word}"):
        assert floats(["1", word, "2"]) == [1, 2]


def test_booleans_are_quantities_but_not_inputs():
    assert floats([True, False], Role.QUANTITY) == [1, 0]
    assert floats(["TRUE", "false"], Role.QUANTITY) == [1, 0]
    with pytest.raises(DataError, match="boolean"):
        floats([True, False], Role.NUMBER)


@pytest.mark.parametrize("sex", [["m", "f"], pd.Categorical([1, 2]), [1j, 2j]])
def test_a_factor_is_no_input(sex):
    with pytest.raises(DataError, match=r"gp\(sex, by=age\) needs a number.*by=sex"):
        read_training({"sex": sex}, [Need("sex", Role.NUMBER, "gp(sex, by=age)")])


def test_the_decimal_mark_of_training_applies_to_new_rows():
    comma, point, plain = (train(values)[0] for values in (["1,5"], ["1.5"], [1.5]))
    assert again(comma, ["1,234", "1.234"]).numbers["x"].tolist() == [1.234, 1234]
    assert again(point, ["1,234", "1.234"]).numbers["x"].tolist() == [1234, 1.234]
    assert comma.numbers["x"].number(1.234) == 1.234
    for schema, values in [(plain, ["1,234"]), (point, ["1,234", "2,5"])]:
        with pytest.raises(DataError, match="could be"):
            again(schema, values)


def test_booleans_stand_only_for_zeros_and_ones():
    assert train([0, 1])[0].numbers["x"].number(True) == 1
    with pytest.raises(DataError, match="held numbers"):
        train([0, 2])[0].numbers["x"].number(True)


@pytest.mark.parametrize("value", [None, np.nan, np.inf, "abc", "2024-01-01", [1, 2]])
def test_unfit_single_values(value):
    with pytest.raises(DataError, match="'x'"):
        train([1.5, 2])[0].numbers["x"].number(value)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=8),
    st.sampled_from([".", ".,", ". ", ",", ",.", ",'"]),
)
def test_any_convention_with_two_decimals_is_read(cents, marks):
    table = str.maketrans({".": marks[0], ",": marks[1:]})
    texts = [f"{value / 100:,.2f}".translate(table) for value in cents]
    assert floats(texts[:4]) == [value / 100 for value in cents[:4]]


@pytest.mark.filterwarnings("ignore::gpformula.ModelWarning")
@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.text("0129 .,-+/:eETZ'\n\0é٣", max_size=12), min_size=1, max_size=4),
    st.sampled_from(Role),
)
def test_any_text_is_read_or_refused(texts, role):
    try:
        _, rows = train(texts, role)
    except DataError:
        return
    assert all(np.isfinite(values).all() for values in rows.numbers.values())
