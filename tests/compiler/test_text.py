"""What a program's text may and may not depend on."""

import re

import numpy as np
import pytest

from gpformula.compiler import rowwise_program
from gpformula.gaussian.solvers.layout import Layout
from tests.compiler.support import check_collapsed, check_latent
from tests.exact import table
from tests.models import by_level, marginal_of, model_of
from tests.stanc import STANC, assert_nothing_deprecated

ROWS = table()
HOSTILE = [
    "*/ x /*",
    "a\nb",
    "a\rb",
    "back\\",
    "#include <x>",
    "größe 年",
    "1b",
    "dose mg",
    "}",
    '"',
]
NAMES = [*HOSTILE, "sigma", "Intercept", "b", "gp", "target", "x" * 300 + "\\"]


def statements(program):
    assert program.code.isascii() and not re.search(r"\\\n|/\*|\*/|#include|\r", program.code)
    return re.sub(r"//.*", "", program.code)


def programs(model):
    design, source = model._design, model._source
    collapsed = (marginal_of(design, source, choose).solver for choose in (Layout, by_level))
    return [*(each.program() for each in collapsed), rowwise_program(design, source.rows)]


def test_other_data_sizes_and_priors_give_the_same_text():
    formula = 'y ~ v + g + gp(x, k=K, c=2):compsym(g) + gp(u, cov="periodic", period=K, k=K):zs(id)'
    other = table(150, seed=1)
    other = other.assign(y=other["y"] * 50, g=other["g"] + other["h"], id=other["id"] + other["h"])
    first = model_of(formula.replace("K", "4"), ROWS, sigma="gamma(2, 1)", b="normal(0, 1)")
    second = model_of(formula.replace("K", "7"), other, sigma="gamma(3, 0.1)", b="normal(1, 9)")
    for a, b in zip(programs(first), programs(second), strict=True):
        assert statements(a) == statements(b)


@pytest.mark.parametrize("name", NAMES, ids=lambda name: ascii(name[:12]))
def test_names_and_levels_stay_in_comments(name):
    def build(column, levels):
        rows = ROWS.rename(columns={"x": column})
        rows["h"] = np.where(rows["h"] == "no", *levels)
        terms = f"`{column}` + h + gp(`{column}`, by=h, share=False, k=3, c=2)"
        return model_of(f"y ~ {terms}", rows, b="student_t(3, 0, 1)")

    hostile, plain = build(name, (f"a{name}", f"z{name}")), build("x", "az")
    for a, b in zip(programs(hostile), programs(plain), strict=True):
        assert statements(a) == statements(b)
    assert f"h[T.z{name}]" in hostile.priors.index
    check_collapsed(hostile)
    check_latent(hostile)


def test_a_density_added_in_transformed_parameters_fails_the_tests():
    with pytest.raises(AssertionError, match="deprecated"):
        assert_nothing_deprecated("transformed parameters {\n  real y = f_lp(x);\n}\n")


@pytest.mark.skipif(not STANC, reason="needs Stan's compiler (set STANC or CMDSTAN)")
def test_a_deprecation_that_only_stanc_knows_fails_the_tests():
    density = "lkj_cov_lpdf(s | [0, 0]', [1, 1]', 1)"
    with pytest.raises(AssertionError, match="deprecated"):
        assert_nothing_deprecated(f"parameters {{cov_matrix[2] s;}} model {{target += {density};}}")
