"""Large formulas are read, or refused quickly."""

import time

import pytest

from gpformula import FormulaError
from gpformula.formula import parse, show_formula
from gpformula.formula.limits import MAX_DEPTH, MAX_LENGTH, MAX_NESTING, MAX_TERMS


def joined(count, operator="+", stem="x"):
    return operator.join(f"{stem}{i}" for i in range(count))


ACCEPTED = {
    "sum": joined(MAX_TERMS),
    "kernels": "+".join(f"gp(x{i})" for i in range(MAX_TERMS)),
    "pairs": f"({joined(44)})**2",
    "repeats": ":".join(["x"] * 5000),
    "chain": f"I({joined(MAX_DEPTH)})",
    "brackets": "(" * MAX_NESTING + "x" + ")" * MAX_NESTING,
    "calls": "log(1 + " * MAX_NESTING + "x" + ")" * MAX_NESTING,
    "mixed": "(a + a * a:" * MAX_NESTING + "x" + ")" * MAX_NESTING,
}
REFUSED = {
    "length": ("x" * MAX_LENGTH, "characters"),
    "sum": (joined(MAX_TERMS + 1), "1,000 terms"),
    "crossing": (joined(40, "*"), "1,000 terms"),
    "power": (f"({joined(100)})**50", "1,000 terms"),
    "slopes": (f"({joined(40)} || {joined(40, stem='g')})", "1,000 terms"),
    "factors": (joined(1000, ":"), "factors"),
    "merging": ("+".join([f"({joined(9)})**9"] * 400), "products"),
    "long name": (f"{'z' * 10_000}:({joined(900)})", "characters"),
    "chain": (f"I({joined(2500)})", "operations"),
    "brackets": ("(" * 9000 + "x" + ")" * 9000, "nested"),
    "signs": ("-" * 10_000 + "x", "nested"),
    "powers": (f"I({joined(2500, '**')})", "nested"),
    "open quote": ("'" + "\\'" * 9000, "never closed"),
    "digits": ("1" * 19_000 + "x.", "not a number"),
    "late": ("x+" * 9900, "ends"),
}


@pytest.mark.parametrize("text", ACCEPTED.values(), ids=ACCEPTED)
def test_largest_formulas_print_hash_and_compare(text):
    tree = parse(f"y ~ {text}")
    again = parse(show_formula(tree))
    assert again == tree
    assert hash(again) == hash(tree)


@pytest.mark.parametrize(("text", "advice"), REFUSED.values(), ids=REFUSED)
def test_refused_within_a_second(text, advice):
    start = time.thread_time()
    with pytest.raises(FormulaError, match=advice):
        parse(f"y ~ {text}")
    assert time.thread_time() - start < 1
