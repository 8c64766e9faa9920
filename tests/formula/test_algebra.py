"""Term expansion, against tables and against formulaic."""

import formulaic
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpformula.formula import parse, show
from tests.formula.strategies import seeded


@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("1", "1"),
        ("0", "0"),
        ("1 + a + a", "a"),
        ("a - 1", "0 + a"),
        ("-1 + a", "0 + a"),
        ("a + -1", "0 + a"),
        ("0 + a + 1", "a"),
        ("a:b + b:a + a:a", "a:b + a"),
        ("a*b - a", "b + a:b"),
        ("a/b/c", "a + a:b + a:b:c"),
        ("(a + b)/c", "a + b + a:b:c"),
        ("(1 + a):b", "b + a:b"),
        ("(a + b + c)^2", "a + b + c + a:b + a:c + b:c"),
        ("(a + b)**1000000", "a + b + a:b"),
        ("gp(x) * g", "gp(x) + g + gp(x):g"),
        ("gp(x)*a + gp(x)*b", "gp(x) + a + gp(x):a + b + gp(x):b"),
        ("(gp(x) + gp(z))**2", "gp(x) + gp(z) + gp(x):gp(z)"),
        ("(1 | a/b) + (1 | a/c)", "(1 | a) + (1 | a:b) + (1 | a:c)"),
    ],
)
def test_expansion(text, expanded):
    assert show(parse(f"y ~ {text}").right) == expanded


def _compound(inner):
    operators = st.sampled_from([" + ", ":", " * ", " / "])
    joined = st.tuples(inner, operators, inner).map("".join)
    power = st.tuples(inner, st.integers(1, 3)).map(lambda pair: "(({} + p + q)**{})".format(*pair))
    return joined | joined.map("({})".format) | power


_terms = st.recursive(st.sampled_from("abcde"), _compound, max_leaves=6)


@seeded
@given(st.sampled_from(["", "0 + ", "1 + ", "-1 + "]), _terms, st.none() | _terms)
def test_expansion_agrees_with_formulaic(start, added, removed):
    text = start + added + (f" - ({removed})" if removed else "")
    right = parse(f"y ~ {text}").right
    ours = [["1"]] * right.intercept + [sorted(map(show, term.atoms)) for term in right.terms]
    theirs = [sorted(map(str, term.factors)) for term in formulaic.Formula(text)]
    assert sorted(ours) == sorted(theirs)
    if "**" not in text:
        assert sorted(ours, key=len) == theirs
